"""Comments: a reviewer's questions, and the replies. They change nothing that is approved."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

MAX_COMMENT = 1_000  # characters
MAX_COMMENTS = 20  # on one approval


class CommentKind(StrEnum):
    QUESTION = "question"
    REPLY = "reply"


@dataclass(frozen=True)
class Comment:
    kind: CommentKind
    by: str  # an e-mail, or `key:NAME`
    at: datetime
    via: str
    text: str  # empty once it is erased

    @property
    def is_from_agent(self) -> bool:
        """True for a reply that came with the key that asked, so that a program wrote it."""
        return self.kind is CommentKind.REPLY and self.by.startswith("key:")
