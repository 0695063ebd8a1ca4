"""Keeping credentials out of chat, without hiding anything that a reviewer must see."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from bot.domain.masking.credentials import WORD, Scan, Span, cookie_values, reads_like_a_command
from bot.domain.masking.secret_keys import is_secret, looks_random

MASK = "[masked]"

_COOKIES = re.compile(r"(?:[\w.-]{1,80}+=[\w%.+/=:~-]*+(?:; |\Z))++")
# `${NAME:-default}` and its like, which may be nested. Not `${NAME:?message}`, nor the substring `${NAME:0:8}`.
_DEFAULT = re.compile(
    r"(?<!\})(?:\$\{(?:[\w.-]{1,80}+:(?![?+]|\d{1,2}[:}])[-=]?+|\w{1,80}+[-=])){1,5}+([^{}]++)\}{1,5}+", re.ASCII
)


@dataclass(frozen=True)
class Masks:
    """A workspace's settings. `hide` wins over `show`."""

    show: tuple[str, ...] = ()
    hide: tuple[str, ...] = ()
    reveal: bool = True

    def shows(self, path: Sequence[str]) -> bool:
        return _listed(self.show, path)

    def hides(self, path: Sequence[str]) -> bool:
        return _listed(self.hide, path)

    def value(self, key: str, value: str, *, secret: bool = False) -> str:
        """A text under a key. If the key names a secret, all of it is masked unless it reads like a command."""
        return covered(value, self.spans(key, value, secret=secret))

    def spans(self, key: str, value: str, *, secret: bool = False) -> Iterable[Span]:
        """What `value` masks."""
        if not secret and not is_secret(key, value):
            return self._in_text(value)
        if not reads_like_a_command(value):
            return [(0, len(value))]
        if _COOKIES.fullmatch(value):
            return cookie_values(value)
        first = WORD.match(value)
        is_credential = first and looks_random(first[0]) and first[0][0] not in "./~" and "=" not in first[0]
        return [*self._in_text(value), *([first.span()] if first and is_credential else [])]

    def text(self, text: str) -> str:
        """Masks each credential inside it, and nothing else."""
        return covered(text, self._in_text(text))

    def arguments(self, words: Sequence[str]) -> list[str]:
        """Of a command, where one word says what the next is."""
        masked = self.text(" ".join(word.replace(" ", "_") for word in words)).split(" ")
        if len(masked) != len(words):
            return list(words)
        return [word if " " in word else shown for word, shown in zip(words, masked, strict=True)]

    def _in_text(self, text: str) -> Iterator[Span]:
        """A variable's default is masked as it would be in the variable's place."""
        yield from self._scan(text)
        if "${" in text and (defaults := list(_DEFAULT.finditer(text))):
            found = in_fillings(text, [(each.span(), each[1]) for each in defaults], self._scan)
            for default, spans in zip(defaults, found, strict=True):
                yield from ((default.start(1) + start, default.start(1) + end) for start, end in spans)

    def _scan(self, text: str) -> Iterable[Span]:
        return Scan(text, lambda name: self.hides([name]), lambda name: self.shows([name])).spans()


def in_fillings(
    text: str, fillings: Sequence[tuple[Span, str]], find: Callable[[str], Iterable[Span]]
) -> Iterator[list[Span]]:
    """Puts each filling in place of its stretch of `text`, and gives for each the parts of it that `find` finds."""
    parts, places, done, length = [], [], 0, 0
    for (start, end), words in fillings:
        parts += [text[done:start], words]
        length += start - done + len(words)
        places.append(slice(length - len(words), length))
        done = end
    whole = "".join([*parts, text[done:]])
    marks = bytearray(len(whole))
    for start, end in find(whole):
        marks[start:end] = b"x" * (end - start)
    return ([run.span() for run in re.finditer(b"x+", marks[place])] for place in places)


def without(text: str, values: Iterable[str]) -> str:
    """Give the longest first, as one may hold another."""
    for value in values:
        text = text.replace(value, MASK)
    return text


def covered(text: str, spans: Iterable[Span]) -> str:
    parts, done = [], 0
    for start, end in sorted(spans):
        if start >= done:
            parts += [text[done:start], MASK]
        done = max(done, end)
    return "".join([*parts, text[done:]])


def _listed(globs: Sequence[str], path: Sequence[str]) -> bool:
    """A glob fits the last key, or the dotted path with or without its positions in lists."""
    if not globs or not path:
        return False
    names = (path[-1], ".".join(path), ".".join(step for step in path if not step.isdecimal()))
    return any(fnmatchcase(name[-500:].lower(), glob.lower()) for glob in globs for name in names)
