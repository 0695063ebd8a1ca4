"""Keeping credentials out of chat, without hiding anything that a reviewer must see."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from bot.domain.credentials import WORD, Scan, Span, cookie_values, reads_like_a_command
from bot.domain.secret_keys import is_secret, looks_random

MASK = "[masked]"

_COOKIES = re.compile(r"(?:[\w.-]{1,80}+=[\w%.+/=:~-]*+(?:; |\Z))++")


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
        if not secret and not is_secret(key, value):
            return self.text(value)
        if not reads_like_a_command(value):
            return MASK
        if _COOKIES.fullmatch(value):
            return _covered(value, cookie_values(value))
        inner = self.text(value)
        first = WORD.match(inner)
        is_credential = first and not inner.startswith(MASK) and looks_random(first[0]) and first[0][0] not in "./~"
        return MASK + inner[first.end() :] if first and is_credential and "=" not in first[0] else inner

    def text(self, text: str) -> str:
        """Masks each credential inside it, and nothing else."""
        return _covered(text, self._spans(text))

    def arguments(self, words: Sequence[str]) -> list[str]:
        """Of a command, where one word says what the next is."""
        masked = self.text(" ".join(word.replace(" ", "_") for word in words)).split(" ")
        if len(masked) != len(words):
            return list(words)
        return [word if " " in word else shown for word, shown in zip(words, masked, strict=True)]

    def _spans(self, text: str) -> Iterable[Span]:
        return Scan(text, lambda name: self.hides([name]), lambda name: self.shows([name])).spans()


def _covered(text: str, spans: Iterable[Span]) -> str:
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
