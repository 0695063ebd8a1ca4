"""What a caller asks to have approved."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from bot.domain.common.payload import hash_of
from bot.domain.people.assignees import Assignee

MAX_TITLE = 300
MAX_REASON = 10_000
MAX_ASSIGNEES = 50
MAX_LINKS = 5
TOOL_CALL = ("capability", "tool_method", "tool_url")  # RunAgents' words, which are shown and bound like the payload

_HASH_OF_NOTHING = hash_of(None)

Visibility = Literal["team", "org"]


@dataclass(frozen=True)
class Run:
    id: str
    step: str | None = None
    source: str | None = None
    incident: str | None = None


@dataclass(frozen=True)
class Link:
    label: str
    url: str


@dataclass(frozen=True)
class Editable:
    """A value that reviewers may change. An edit replaces just the characters `start:end` of the payload's text."""

    path: str
    steps: tuple[str, ...]
    start: int
    end: int
    schema: str | None = None  # JSON text, from a runtime that limits what the value may become


@dataclass(frozen=True)
class RequestType:
    """The operator's description of one action. A request keeps a copy, so that it reads the same if that changes."""

    name: str
    title: str | None  # with a `{path}` for each value of the payload that it shows
    schema: str  # JSON text; see bot/domain/edits/schemas.py


@dataclass(frozen=True)
class ApprovalRequest:
    """What the caller sent. It never changes, until `keep_payloads` erases part of it."""

    title: str
    payload_hash: str
    payload: str = "null"  # JSON text, as is `context`
    context: str = "null"
    reason: str | None = None
    action: str | None = None
    requester: str | None = None
    agent: str | None = None
    run: Run | None = None
    on_reject: str = "cancel"
    on_timeout: str = "fail"
    callback_url: str | None = None
    links: tuple[Link, ...] = ()
    supersede_key: str | None = None
    editable: tuple[Editable, ...] = ()
    form: str | None = None  # JSON text
    capability: str | None = None
    tool_method: str | None = None
    tool_url: str | None = None
    answers_questions: bool = False
    # A rule may overrule these.
    assign_to: tuple[Assignee, ...] = ()
    quorum: int | None = None
    timeout: timedelta | None = None
    note_min_length: int = 0
    visibility: Visibility | None = None
    duration: timedelta | None = None
    incomplete: tuple[str, ...] = ()  # the fields that came blank, or had to be cut; no rule is judged on them
    type: RequestType | None = None  # not the caller's: it is added once the payload is found to fit it

    @property
    def action_name(self) -> str | None:
        """The action as people are shown it."""
        return self.type.name if self.type else self.action

    @property
    def size(self) -> int:
        """The characters in the payload and the context, which say how long the request takes to read."""
        return len(self.payload) + len(self.context)

    @property
    def tool_call(self) -> dict[str, str]:
        return {name: getattr(self, name) for name in TOOL_CALL if getattr(self, name)}

    @property
    def payload_withheld(self) -> bool:
        """True if only the payload's hash was sent, so that a yes covers something that nobody here has seen."""
        return self.payload == "null" and self.payload_hash != _HASH_OF_NOTHING
