"""Other people's text, made safe to read: nothing hidden, and nothing cut without a mark."""

import re
import unicodedata

from bot.domain.approval import CUT

_SUSPECT = re.compile(r"[^ -~]")
# Letters and marks that take no room, though Unicode does not class them as format characters.
_BLANK = re.compile("[\u034f\u115f\u1160\u17b4\u17b5\u2800\u3164\ufe00-\ufe0d\uffa0\U000e0100-\U000e01ef]")


def visible(text: str, *, multiline: bool = False, is_code: bool = False) -> str:
    """Spell out control, bidirectional and other invisible characters; in code, also odd spaces and line ends."""
    if text.isascii() and text.isprintable():
        return text
    if multiline:
        text = text.replace("\r\n", "␍\n" if is_code else "\n")

    def show(match: re.Match[str]) -> str:
        char, at = match[0], match.start()
        if char in "\n\t":
            return char if multiline else {"\n": "↵", "\t": "⇥"}[char]
        if char in "\u200c\u200d" and 0 < at < len(text) - 1 and _joins(text[at - 1]) and _joins(text[at + 1]):
            return char  # emoji sequences, Persian and Indic scripts need these
        kind = unicodedata.category(char)
        hidden = kind in ("Cc", "Cf", "Cs", "Zl", "Zp") or (is_code and kind == "Zs") or _BLANK.match(char)
        return f"⟨U+{ord(char):04X}⟩" if hidden else char

    return _SUSPECT.sub(show, text)


def _joins(char: str) -> bool:
    return ord(char) >= 0x600 and unicodedata.category(char)[0] in "LMS"


def cut(text: str, most: int) -> str:
    """One line of at most `most` UTF-16 units, and a mark if that is not all."""
    whole = visible(text[: most + 1])
    units = whole.encode("utf-16-le")
    return whole if len(units) <= 2 * most else units[: 2 * most].decode("utf-16-le", "ignore") + CUT
