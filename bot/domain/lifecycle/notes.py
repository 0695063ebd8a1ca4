"""The note that comes with a vote or a cancellation."""

import unicodedata

from bot.domain.approvals.votes import MAX_NOTE
from bot.domain.common.errors import BadRequest

_BLANK_LETTERS = "\u115f\u1160\u2800\u3164\uffa0"  # fillers that Unicode does not class as spaces


def checked_note(text: str | None, min_length: int = 0) -> str | None:
    """Return the note as it is stored, or None for a blank one. Raises BadRequest if it is too long or too short."""
    note = (text or "").strip().encode(errors="backslashreplace").decode()
    if len(note) > MAX_NOTE:
        raise BadRequest("note", f"write at most {MAX_NOTE} characters; this has {len(note)}")
    length = visible_length(note)
    if length < min_length:
        raise BadRequest("note", f"write at least {min_length} characters, not counting padding; this has {length}")
    return note or None


def visible_length(note: str) -> int:
    """Count characters without combining marks, and with each run of blanks as one."""
    kept = []
    for char in note:
        category = unicodedata.category(char)
        if category[0] in "CZ" or char in _BLANK_LETTERS:
            kept.append(" ")
        elif category != "Mn":
            kept.append(char)
    return len(" ".join("".join(kept).split()))
