"""Tidying a caller's text: what is too long to keep, and what a terminal has coloured."""

import re

from bot.domain.approval import CUT

COLOUR = re.compile(r"\x1b\[[0-9;]{0,40}m")


def shortened(text: str, most: int) -> str:
    """Between words where it can: half of a secret would no longer be recognised, and masked."""
    if len(text) <= most:
        return text
    kept = text[: most - len(CUT)]
    split_word = re.search(r"(?<=\s)\S{1,200}\Z", kept) if text[len(kept)].strip() else None
    return kept[: split_word.start() if split_word else None] + CUT


def without_colours(text: str) -> tuple[str, bool]:
    """A terminal's colour codes would bury the text. Other control codes stay, to be spelt out."""
    plain, dropped = COLOUR.subn("", text) if "\x1b" in text else (text, 0)
    return plain, bool(dropped)
