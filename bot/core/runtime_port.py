"""What a connector translates to. A gate is one place at which a runtime waits for a person."""

from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, Protocol

from bot.core.ports import BadCredentials, Failure
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.source import Source
from bot.domain.lifecycle.runtime_endings import Outcome
from bot.domain.people.assignees import Assignee


@dataclass(frozen=True)
class Gate:
    key: str  # the same however often the runtime mentions this gate; see also `ASKED_AT` in source.py
    request: Mapping[str, Any]  # as in the body of POST /api/v1/approvals
    address: Mapping[str, str] = field(default_factory=dict)  # whatever `read` and `send` will need
    assignees: tuple[str, ...] = ()  # by the runtime's own names for them
    deadline: datetime | None = None
    distinct: bool = True  # false if the run's next gate could look the same as this one
    anonymous: bool = False  # the key is only a hash of the content, so a new request may well share it
    resume_url: str | None = None  # where the decision will go, if the request chose that
    can_return: bool = False  # once the runtime has withdrawn it, the same key is a new request, as with an alert
    schemas: Mapping[str, Any] = field(default_factory=dict)  # what each editable value may become, by path
    payload_fields: tuple[str, ...] = ()  # the form's fields whose values the runtime adds to the payload


@dataclass(frozen=True)
class GateEnded:
    """A gate no longer waits, and nobody decided. `supersede_key` names the gate only if we do not know `key`."""

    key: str | None
    supersede_key: str | None


@dataclass(frozen=True)
class RunEnded:
    """A run is over, so none of its gates waits any longer."""

    run_id: str
    outcome: Outcome  # for gates of that run that `read` can say nothing better about


class LookAgain:
    """The webhook says only that something changed."""


class Refused(Failure):
    """The runtime would not take the decision, perhaps because the gate no longer waits."""


class Gone(Refused):
    """The runtime would not take the decision, and says that the gate no longer waits."""


def stops_the_poll(failure: Failure) -> bool:
    """True if the failure concerns every call to the runtime, and not only one gate."""
    if isinstance(failure, BadCredentials):
        return True
    return bool(failure.after)


class Connector(Protocol):
    """Our adapter for one runtime. Its methods raise the failures in `ports.py`."""

    lists: bool  # whether `pending` can find gates
    keeps_grants: bool  # whether a lasting grant is passed to the runtime, which then enforces it
    rejects_on_timeout: bool  # whether an expiry here is sent as a no, or left to the runtime's own timeout
    longest_note: int

    def pending(self) -> AsyncIterator[Gate]:
        """Yield the gates that wait. The list may stop short, so a gate that is left out is not taken to have ended."""

    def receive(self, body: bytes, headers: Mapping[str, str]) -> Gate | GateEnded | RunEnded | LookAgain | None:
        """Translate a webhook, or return None if its event is not our business.

        Raises `Unauthorized` unless the webhook is genuine.
        """

    async def check(self) -> None:
        """Try the URL and the credential, changing nothing."""

    async def read(self, source: Source) -> Outcome | None:
        """Return how a gate ended, or None while this very gate still waits."""

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        """Give the runtime the decision: a yes if `approval` is approved, and a no otherwise."""

    def names_request(self, approval: Approval) -> bool:
        """True if the decision on this approval says which request it is for, at an address that runs share."""


@dataclass(frozen=True)
class Runtime:
    """A configured runtime."""

    name: str
    workspace: str
    connector: Connector
    assign_to: tuple[Assignee, ...]
    aliases: Mapping[str, tuple[Assignee, ...]]  # our assignees, by the runtime's name or id for them
    poll: timedelta | None
