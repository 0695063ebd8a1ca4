"""Other people's text, made safe to keep and to read: nothing hidden, and nothing cut without a mark."""

import re
import unicodedata

CUT = "… [cut]"  # ends any text that was shortened
COLOUR = re.compile(r"\x1b\[[0-9;]{0,40}m")
_SUSPECT = re.compile(r"[^ -~]")
# Letters and marks that take no room, though Unicode does not class them as format characters.
_BLANK = re.compile("[\u034f\u115f\u1160\u17b4\u17b5\u2800\u3164\ufe00-\ufe0d\uffa0\U000e0100-\U000e01ef]")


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


def is_all_visible(text: str) -> bool:
    """An input can mark nothing, so only such a text may fill one."""
    return visible(text, multiline=True) == text.replace("\r\n", "\n")
