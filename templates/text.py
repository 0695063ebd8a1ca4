"""Other people's text, made safe to read: nothing hidden, and nothing cut without a mark."""

import json
import re
import unicodedata

from bot.domain.approval import CUT

_SUSPECT = re.compile(r"[^ -~]")
# Letters and marks that take no room, though Unicode does not class them as format characters.
_BLANK = re.compile("[\u034f\u115f\u1160\u17b4\u17b5\u2800\u3164\ufe00-\ufe0d\uffa0\U000e0100-\U000e01ef]")


def visible(text: str, *, multiline: bool = False) -> str:
    """Spell out control, bidirectional and other invisible characters."""
    if text.isascii() and text.isprintable():
        return text
    if multiline:
        text = text.replace("\r\n", "\n")

    def show(match: re.Match[str]) -> str:
        char, at = match[0], match.start()
        if char in "\n\t":
            return char if multiline else {"\n": "↵", "\t": "⇥"}[char]
        if char in "\u200c\u200d" and 0 < at < len(text) - 1 and _joins(text[at - 1]) and _joins(text[at + 1]):
            return char  # emoji sequences, Persian and Indic scripts need these
        hidden = unicodedata.category(char) in ("Cc", "Cf", "Cs", "Zl", "Zp") or _BLANK.match(char)
        return f"⟨U+{ord(char):04X}⟩" if hidden else char

    return _SUSPECT.sub(show, text)


def _joins(char: str) -> bool:
    return ord(char) >= 0x600 and unicodedata.category(char)[0] in "LMS"


class Truncator:
    """Cuts text to length, and remembers whether it ever had to."""

    def __init__(self) -> None:
        self.used = False

    def cut(self, text: str, most: int, lines: int = 1) -> str:
        whole = visible(text[: 2 * most + 2], multiline=lines > 1)
        kept = "\n".join(whole[:most].split("\n")[:lines])
        if kept == whole:
            return whole
        self.used = True
        return kept + CUT


def cut(text: str, most: int, lines: int = 1) -> str:
    return Truncator().cut(text, most, lines)


def within(text: str, size: int, lines: int = 1) -> str:
    """Cut to `size` bytes of JSON, where a letter may take twelve."""
    most = size
    while len(json.dumps(shown := cut(text, most, lines))) > size:
        most = min(most, len(shown)) * 7 // 8
    return shown
