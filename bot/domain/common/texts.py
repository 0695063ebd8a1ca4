"""Other people's text, made safe to keep and to read: nothing hidden, and nothing cut without a mark."""

import re
import unicodedata

CUT = "… [cut]"  # ends any text that was shortened
COLOUR = re.compile(r"\x1b\[[0-9;]{0,40}m")  # a terminal's colour code
_NOT_PRINTABLE_ASCII = re.compile(r"[^ -~]")
# Letters and marks that take no room, though Unicode does not class them as format characters.
_BLANK = re.compile("[\u034f\u115f\u1160\u17b4\u17b5\u2800\u3164\ufe00-\ufe0d\uffa0\U000e0100-\U000e01ef]")
# Unicode's controls, format characters, surrogates, and line and paragraph separators.
_INVISIBLE_CATEGORIES = ("Cc", "Cf", "Cs", "Zl", "Zp")
_JOINERS = "\u200c\u200d"  # the zero-width non-joiner and joiner
_MARKS = "\u200e\u200f\u061c"  # left-to-right, right-to-left and Arabic letter marks, which only give a direction
_RIGHT_TO_LEFT = re.compile("[\u05d0-\u061b\u061d-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]")  # Hebrew, Arabic and their like
# An amount as a right-to-left locale writes it. It may hold marks and no letter of such a script.
_CURRENCY = "(?:[A-Z]{0,3}[$\xa2-\xa5\u20a0-\u20cf]|[A-Z]{3})"
_AMOUNT = re.compile(
    f"[{_MARKS}]{{1,3}}[-\u2212]?[0-9][0-9.,]{{0,40}}[\xa0 ][{_MARKS}]{{0,3}}{_CURRENCY}[{_MARKS}]?"
    f"|[{_MARKS}]{{1,3}}[-\u2212]?[{_MARKS}]?{_CURRENCY}[\xa0 ]?[0-9]"
)
_INSIDE_A_NUMBER = re.compile(f"(?<=\\d)[.,]?[{_MARKS}]+[.,]?(?=\\d)")  # where a mark would swap its digits
_WHITESPACE_SYMBOLS = {"\n": "↵", "\t": "⇥"}


def cut_between_words(text: str, most: int) -> str:
    """Return the text in at most `most` characters, ending in `CUT` if it was longer.

    The cut falls between words where it can: half of a secret would no longer be recognised, and masked.
    """
    if len(text) <= most:
        return text
    kept = text[: most - len(CUT)]
    if not text[len(kept)].isspace():
        split_word = re.search(r"(?<=\s)\S{1,200}\Z", kept)
        if split_word:
            kept = kept[: split_word.start()]
    return kept + CUT


def without_colours(text: str) -> tuple[str, bool]:
    """Return the text without a terminal's colour codes, which would bury it, and whether it had any.

    Other control codes stay, for `visible` to spell out.
    """
    if "\x1b" not in text:
        return text, False
    plain, dropped = COLOUR.subn("", text)
    return plain, dropped > 0


def visible(text: str, *, multiline: bool = False, is_code: bool = False) -> str:
    """Spell out control, bidirectional and other invisible characters; in code, also odd spaces and line ends.

    Direction marks stay where right-to-left text needs them. Overrides and embeddings never do.
    """
    if text.isascii() and text.isprintable():
        return text
    if multiline:
        text = text.replace("\r\n", "␍\n" if is_code else "\n")

    harmless_marks = set() if is_code else _harmless_marks(text)

    def show(match: re.Match[str]) -> str:
        char = match[0]
        at = match.start()
        if char in _WHITESPACE_SYMBOLS:
            return char if multiline else _WHITESPACE_SYMBOLS[char]
        if at in harmless_marks:
            return char
        if char in _JOINERS and 0 < at < len(text) - 1 and _can_join(text[at - 1]) and _can_join(text[at + 1]):
            return char  # emoji sequences, Persian and Indic scripts need these
        category = unicodedata.category(char)
        is_odd_space_in_code = is_code and category == "Zs"
        if category in _INVISIBLE_CATEGORIES or is_odd_space_in_code or _BLANK.match(char):
            return f"⟨U+{ord(char):04X}⟩"
        return char

    return _NOT_PRINTABLE_ASCII.sub(show, text)


def _harmless_marks(text: str) -> set[int]:
    """Return the positions of the direction marks that belong to right-to-left text, or to an amount written for it."""
    marks = {found.start() for found in re.finditer(f"[{_MARKS}]", text)}
    if not marks:
        return marks
    if not has_right_to_left(text):
        in_amounts = {at for amount in _AMOUNT.finditer(text) for at in range(*amount.span())}
        if not in_amounts:
            return set()
        # Outside the amounts, only the left-to-right marks that `apart` puts around them are harmless.
        marks = {at for at in marks if at in in_amounts or text[at] == "\u200e"}
    return marks - {at for found in _INSIDE_A_NUMBER.finditer(text) for at in range(*found.span())}


def has_right_to_left(text: str) -> bool:
    return not text.isascii() and _RIGHT_TO_LEFT.search(text) is not None


def apart(text: str) -> str:
    """Return a right-to-left text between two left-to-right marks, and any other text as it is.

    Without the marks it would reorder its neighbours in our English line: an edit from 500 to 900 would read 900 → 500.
    """
    has_a_direction = not text.isascii() and (has_right_to_left(text) or _AMOUNT.search(text))
    return f"\u200e{text}\u200e" if has_a_direction else text


def _can_join(char: str) -> bool:
    """True for a letter, mark or symbol from the Arabic block onwards, beside which a joiner has a real use."""
    return ord(char) >= 0x600 and unicodedata.category(char)[0] in "LMS"


def cut(text: str, most: int) -> str:
    """Return the text as one visible line of at most `most` UTF-16 units, followed by `CUT` if that is not all."""
    line = visible(text[: most + 1])
    encoded = line.encode("utf-16-le")
    if len(encoded) <= 2 * most:
        return line
    return encoded[: 2 * most].decode("utf-16-le", "ignore") + CUT


def is_all_visible(text: str) -> bool:
    """True if the text has nothing invisible. Only such a text may fill an input, which cannot spell anything out."""
    return visible(text, multiline=True) == text.replace("\r\n", "\n")
