"""What is kept of an approval that a runtime owns. Sayso is only its face in chat, and the runtime's record wins."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from bot.domain.approvals.votes import Decision, Status

# The parts of an address that the rules read. The rest are the connector's own. These names are stored.
RESUME_URL = "url"
RESUME_URL_IF_NOT_APPROVED = "url_if_not_approved"
ASKED_AT = "paused"  # when the runtime asked, where one key can stand for several questions in turn


class RelayState(StrEnum):
    """Where things stand between Sayso and the runtime."""

    NONE = "none"  # the approval is pending, or our answer is on its way
    LATE = "late"
    SENT = "sent"
    FAILED = "failed"
    UNCONFIRMED = "unconfirmed"  # our answer may have arrived; there is no way to tell, and no safe way to resend
    LEFT = "left"  # the approval expired here, and the runtime's own timeout is to end it there
    THEIRS = "theirs"  # the approval ended there
    UNKNOWN = "unknown"  # the approval ended there, and the runtime does not say how


@dataclass(frozen=True)
class Overruled:
    """Our ending, which came second to the runtime's."""

    status: Status
    decision: Decision | None


@dataclass(frozen=True)
class Source:
    """The runtime's gate that an approval stands for."""

    runtime: str
    key: str
    address: Mapping[str, str]
    distinct: bool  # false if the run's next gate could look the same as this one
    keeps_grants: bool  # a lasting grant is handed to the runtime, which then enforces it
    unplaced: str | None = None  # why the rules could not place the request
    relay: RelayState = RelayState.NONE
    detail: str | None = None  # what went wrong with the relay
    settled_at: datetime | None = None
    overruled: Overruled | None = None
    edited_there: bool = False  # the runtime's yes was to another payload than ours
    payload_fields: tuple[str, ...] = ()  # the form's fields whose values the runtime adds to the payload
    withdrawn: bool = False  # the runtime has said that the matter is over, as when an alert resolves
    taken_over: bool = False  # a newer request waits at this address, and would take our yes for its own

    @property
    def ended_there(self) -> bool:
        return self.relay in (RelayState.THEIRS, RelayState.UNKNOWN)

    def resume_url(self, *, approved: bool) -> str | None:
        """Return the URL that takes this verdict, if the request named one."""
        if not approved and RESUME_URL_IF_NOT_APPROVED in self.address:
            return self.address[RESUME_URL_IF_NOT_APPROVED]
        return self.address.get(RESUME_URL)

    def shares_address_with(self, other: "Source", *, approved: bool) -> bool:
        """True if this verdict would be sent to the same place for both gates."""
        if self.runtime != other.runtime:
            return False
        if url := self.resume_url(approved=approved):
            return url == other.resume_url(approved=approved)
        return self.address == other.address
