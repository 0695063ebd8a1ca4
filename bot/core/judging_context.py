"""What it takes to judge a request, and to say who may decide it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bot.core.clocks import Clock
from bot.core.identities import Identities
from bot.core.memberships import Memberships
from bot.domain.edits.request_types import Types
from bot.domain.masking.masks import Masks
from bot.domain.people.workspace import Workspace
from bot.domain.rules.matching import Rule


@dataclass(kw_only=True)
class JudgingContext:
    """The configuration, the directories and the time. It has no database, so that `sayso rules test` can make one."""

    workspaces: Mapping[str, Workspace]
    rules: Mapping[str, Sequence[Rule]]  # by workspace; the last of each matches everything, and holds the defaults
    types: Mapping[str, Types] = field(default_factory=dict)  # by workspace
    identities: Identities
    memberships: Memberships
    now: Clock

    def workspace(self, name: str) -> Workspace:
        """Return a workspace, or a stand-in for one that has left the configuration.

        The stand-in has no people, so its approvals can only expire. It masks everything, as its masks are gone.
        """
        return self.workspaces.get(name) or Workspace(name, masks=Masks(hide=("*",), reveal=False), exists=False)

    def types_in(self, workspace: str) -> Types:
        return self.types.get(workspace) or Types()
