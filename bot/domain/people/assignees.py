"""Assignees: the names under which rules and callers say who decides, such as `role:finance`.

To add a kind, add it to `AssigneeKind` and `KINDS`, and word it in the `assignee` macro of templates/words.j2. Then say
who its people are, in one of three places:

- The configuration lists them, as for `role:`: in `Workspace.group_of`.
- They are looked up at each click, as for `oncall:`: there too, and add a `Directory` in members.py.
- The request settles them once, as for `dynamic:`: in `_resolve` of rules/policies.py. The domain makes no calls, so
  `rule_input` in bot/usecases/judging.py looks up whatever that needs.
"""

import unicodedata
from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple, Self

from pydantic_core import core_schema

from bot.domain.people.names import is_email, parse_name

_LONGEST_NAME = 200
MOST_MANAGER_LEVELS = 10


class AssigneeKind(StrEnum):
    ROLE = "role"
    TEAM = "team"
    USER = "user"
    ON_CALL = "oncall"
    MANAGER = "manager"  # the requester's, so many levels up
    DYNAMIC = "dynamic"  # stands for whichever assignees the request's context has at a path


class KindDescription(NamedTuple):
    placeholder: str  # what follows the colon, as error messages write it
    configured_as: str | None  # what the operator must have configured under the name; None if nothing
    resolved_when_asked: bool = False  # others take its place; if an approval holds it, it stands for nobody


KINDS = {
    AssigneeKind.ROLE: KindDescription("NAME", "role"),
    AssigneeKind.TEAM: KindDescription("NAME", "team"),
    AssigneeKind.USER: KindDescription("EMAIL", None),
    AssigneeKind.ON_CALL: KindDescription("NAME", "on-call schedule"),
    AssigneeKind.MANAGER: KindDescription("N", None, resolved_when_asked=True),
    AssigneeKind.DYNAMIC: KindDescription("PATH", None, resolved_when_asked=True),
}
GROUP_PREFIXES = tuple(f"{kind}:" for kind, description in KINDS.items() if description.configured_as)
_KIND_BY_PREFIX = {kind.value: kind for kind in AssigneeKind}


class Assignee(str):
    """An assignee. It is its own text, `kind:name`, so that it is stored, compared and shown as users write it."""

    __slots__ = ()

    @classmethod
    def of(cls, kind: AssigneeKind, name: str) -> Self:
        return cls(f"{kind}:{name}")

    @classmethod
    def user(cls, name: str) -> Self:
        return cls.of(AssigneeKind.USER, name)

    @property
    def kind(self) -> AssigneeKind:
        return _KIND_BY_PREFIX[self.partition(":")[0]]

    @property
    def name(self) -> str:
        return self.partition(":")[2]

    @property
    def in_words(self) -> str:
        """The assignee for a reviewer to read: "the finance role", or a person's address."""
        if self.is_user:
            return self.name
        if self.kind is AssigneeKind.MANAGER:
            return "the requester's manager" + ("" if self.name == "1" else f" {self.name} levels up")
        return f"the {self.name} {'on-call' if self.kind is AssigneeKind.ON_CALL else self.kind}"

    @property
    def is_resolved_when_asked(self) -> bool:
        return KINDS[self.kind].resolved_when_asked

    @property
    def is_user(self) -> bool:
        return self.startswith(AssigneeKind.USER + ":")

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: object) -> core_schema.CoreSchema:
        """Have pydantic read and write an assignee as a JSON string."""
        return core_schema.no_info_after_validator_function(cls, core_schema.str_schema())


def parse_assignee(value: object) -> Assignee:
    """Read an assignee as an operator or a caller wrote it. A bare e-mail address means `user:`."""
    text = value.strip() if isinstance(value, str) else ""
    kind, _, name = text.partition(":")
    kind = kind.strip().lower()
    name = name.strip()
    if kind == AssigneeKind.USER:
        return Assignee.user(parse_name(name))
    if is_email(text):
        return Assignee.user(parse_name(text))
    if kind not in KINDS or not 0 < len(name) <= _LONGEST_NAME or not name.isprintable():
        *others, last = (f"{each}:{description.placeholder}" for each, description in KINDS.items())
        raise ValueError(f"{value!r:.80} is not an assignee; write {', '.join(others)} or {last}")
    if kind == AssigneeKind.MANAGER and name not in map(str, range(1, MOST_MANAGER_LEVELS + 1)):
        raise ValueError(f"write how many levels above the requester, from manager:1 to manager:{MOST_MANAGER_LEVELS}")
    return Assignee.of(AssigneeKind(kind), unicodedata.normalize("NFC", name))


def users_among(assignees: Iterable[Assignee]) -> list[str]:
    """Return the names of the people who are assigned as `user:`."""
    return [assignee.name for assignee in assignees if assignee.is_user]
