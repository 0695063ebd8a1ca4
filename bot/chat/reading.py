"""Reading a typed command out of all that people, their keyboards and their chat clients put around it.

An adapter first turns its platform's own markup into plain text, with each link as `[label](url)`.
"""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, replace
from urllib.parse import unquote

_MOST_READ = 2000  # characters
_DASHES = str.maketrans({"\u2010": "-", "\u2012": "-", "\u2013": "-", "\u2212": "-", "\u2014": "--"})
_LINK = re.compile(r"\[([^\[\]]*)\]\(([^()\s]+)\)")
_URL = re.compile(r"https?://\S+", re.IGNORECASE)
_PAGE_PATH = re.compile(r"/approvals/([^/?#&\s]+)")
_EMOJI_NAME = re.compile(r"(?<!\S)(?::[\w+-]+:)+(?!\S)")
# An id may hold and end in _ or ~, but never starts with one. So these are formatting only as a pair around words.
_PAIRED_MARKS = re.compile(r"(?<![\w~])([_~]{1,3})(.+?)\1(?=[^\w\s~]*(?:\s|$))")
# A word, without the quotes, brackets and other marks around it. It keeps any punctuation that an id could end in.
_WORD = re.compile(r"[^\W_](?:\S*[^\W_])?[_.:@+=~-]*")
_LEADING_MENTIONS = re.compile(r"^(?:\s*@\S+)+")
# A quote, which after >>> runs to the end, and the footer that an app or a phone adds.
_NOT_THEIR_WORDS = re.compile(r"(?im)^ *>>>(?s:.*)|^ *>.*|(?<!\S)[*_]*sent (using|via|from my)\b.*")
_IN_DOUBT = re.compile(r"\?|(?<!\w)~.+~")  # a question, or words that are struck out
_OPENINGS = ("approvals", "sayso", "hi", "hello", "hey", "please")  # may come before the verb
_FILLERS = ("please", "thanks", "me", "my", "the", "request", "requests", "approval", "approvals", "id", "page")
_FULL_STOPS = ".:"


@dataclass(frozen=True)
class Command:
    verb: str  # in lower case; empty if nothing was typed
    argument: str = ""
    is_all: bool = True  # false if the message has further words or signs, which might change its meaning

    @property
    def spellings(self) -> list[str]:
        """The ids that the argument may stand for, the one as typed first: an id may really end in a full stop."""
        typed = [self.argument]
        while typed[-1].endswith(tuple(_FULL_STOPS)) and len(typed) < 5:
            typed.append(typed[-1][:-1])
        return list(dict.fromkeys([*typed, *map(str.lower, typed), *map(str.upper, typed)]))


def read_command(text: str, verbs: Collection[str]) -> Command | None:
    """Return the command in a message, or None if it has none of these verbs. A page's address alone means `show`."""
    text = _without_keyboard_marks(text[:_MOST_READ])[:_MOST_READ]  # one character can stand for several
    if not text.strip():
        return Command("")
    text = _NOT_THEIR_WORDS.sub("", text)
    lines = text.splitlines()
    whole = _command_in(" ".join(lines), verbs)
    if whole and whole.is_all:
        return replace(whole, is_all=not _IN_DOUBT.search(_URL.sub("", text)))
    # A reply may come after the words that it quotes, and a signature after the command.
    for line in reversed(lines):
        if (found := _command_in(line, verbs)) and found.is_all:
            return replace(found, is_all=False)
    return whole


def _without_keyboard_marks(text: str) -> str:
    """Return the text with plain spaces, dashes and letters, and without what is invisible or only escapes a mark."""
    text = unicodedata.normalize("NFKC", text).translate(_DASHES).replace("\\", "")
    return "".join(char for char in text if unicodedata.category(char) != "Cf")


def _command_in(text: str, verbs: Collection[str]) -> Command | None:
    has_page_address = any(map(_id_in_address, _URL.findall(text)))
    words = _words_in(text)
    if not words:
        return None
    opening = _plain(words[0])
    while len(words) > 1 and _plain(words[0]) in _OPENINGS:
        del words[0]
    verb = _plain(words[0])
    if verb in verbs:
        rest = words[1:]
    elif has_page_address and len(words) == 1:
        verb, rest = "show", words
    elif opening in verbs:  # a greeting, with words after it that are no command
        return Command(opening, is_all=False)
    elif verb == "approvals":
        return Command("")
    else:
        return None
    if verb == "show" and [_plain(word) for word in rest[-2:]] in (["my", "requests"], ["my", "approvals"]):
        return Command("mine")
    rest = [word for word in rest if _plain(word) not in _FILLERS] or rest[-1:]  # an id may be such a word
    return Command(verb, rest[0] if rest else "", is_all=len(rest) <= 1)


def _words_in(text: str) -> list[str]:
    """Return a text's words, with an approval's id in place of the address of its page."""
    text = _LEADING_MENTIONS.sub("", _EMOJI_NAME.sub("", text))
    text = _LINK.sub(lambda link: _id_in_address(link[2]) or link[1], text)
    text = _URL.sub(lambda url: _id_in_address(url[0]) or url[0], text)
    for _ in range(2):  # italics may be struck through
        text = _PAIRED_MARKS.sub(r"\2", text)
    return _WORD.findall(text)


def _id_in_address(url: str) -> str | None:
    """Return the id in the address of an approval's page, even where a link scanner has wrapped that in its own."""
    found = _PAGE_PATH.search(unquote(url))
    return found[1] if found else None


def _plain(word: str) -> str:
    return word.rstrip(_FULL_STOPS).casefold()
