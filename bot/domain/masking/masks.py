"""Keeping credentials out of chat, without hiding anything that a reviewer must see."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from bot.domain.masking.credentials import SHELL_WORD, Scan, Span, cookie_values, reads_like_a_command
from bot.domain.masking.secret_keys import is_secret, looks_random

MASK = "[masked]"

_WHITE_SPACE = re.compile(r"\s")
# The value of a Cookie header: `a=1; b=2`.
_COOKIES = re.compile(r"(?:[\w.-]{1,80}+=[\w%.+/=:~-]*+(?:; |\Z))++")
# `${NAME:-default}` and its like, which may be nested. Not `${NAME:?message}`, nor the substring `${NAME:0:8}`.
_VARIABLE_DEFAULT = re.compile(
    r"(?<!\})(?:\$\{(?:[\w.-]{1,80}+:(?![?+]|\d{1,2}[:}])[-=]?+|\w{1,80}+[-=])){1,5}+([^{}]++)\}{1,5}+", re.ASCII
)


@dataclass(frozen=True)
class Masks:
    """A workspace's mask settings, and the masking that follows from them. `hide` wins over `show`."""

    show: tuple[str, ...] = ()
    hide: tuple[str, ...] = ()
    reveal: bool = True

    def shows(self, path: Sequence[str]) -> bool:
        return _is_listed(self.show, path)

    def hides(self, path: Sequence[str]) -> bool:
        return _is_listed(self.hide, path)

    def value(self, key: str, value: str, *, secret: bool = False) -> str:
        """Return the text under a key with its secrets masked. See `spans`."""
        return mask_spans(value, self.spans(key, value, secret=secret))

    def spans(self, key: str, value: str, *, secret: bool = False) -> Iterable[Span]:
        """Return the parts to mask of the text under a key.

        If the key names a secret, or `secret` says so, that is the whole text, unless the text reads like a command.
        """
        if not secret and not is_secret(key, value):
            return self._spans_in_text(value)
        if not reads_like_a_command(value):
            return [(0, len(value))]
        if _COOKIES.fullmatch(value):
            return cookie_values(value)
        spans = list(self._spans_in_text(value))
        first_word = SHELL_WORD.match(value)
        if first_word and _could_be_a_credential(first_word[0]):
            spans.append(first_word.span())
        return spans

    def text(self, text: str) -> str:
        """Return the text with each credential inside it masked, and nothing else."""
        return mask_spans(text, self._spans_in_text(text))

    def in_arguments(self, words: Sequence[str]) -> Iterator[list[Span]]:
        """Yield the credentials in each of a command's arguments. One argument can say what the next is.

        An argument with white space in it has none here, and must be masked as a text of its own.
        """
        fillings = [((number, number), _WHITE_SPACE.sub("_", word)) for number, word in enumerate(words)]
        found = find_in_fillings(" " * (len(words) - 1), fillings, self._spans_in_text)
        for word, spans in zip(words, found, strict=True):
            yield [] if spans and _WHITE_SPACE.search(word) else spans

    def _spans_in_text(self, text: str) -> Iterator[Span]:
        """Yield the credentials in a text. A variable's default is masked as it would be in the variable's place."""
        yield from self._scan(text)
        if "${" not in text:
            return
        variables = list(_VARIABLE_DEFAULT.finditer(text))
        if not variables:
            return
        fillings = [(variable.span(), variable[1]) for variable in variables]
        for variable, spans in zip(variables, find_in_fillings(text, fillings, self._scan), strict=True):
            default_at = variable.start(1)
            for start, end in spans:
                yield default_at + start, default_at + end

    def _scan(self, text: str) -> Iterable[Span]:
        return Scan(text, lambda name: self.hides([name]), lambda name: self.shows([name])).spans()


def find_in_fillings(
    text: str, fillings: Sequence[tuple[Span, str]], find: Callable[[str], Iterable[Span]]
) -> Iterator[list[Span]]:
    """Replace spans of `text` with their fillings, run `find` on the result, and yield what it found in each filling.

    The fillings must be in order. The spans that are yielded count from the start of their own filling.
    """
    parts = []
    places = []  # where each filling stands in the filled text
    copied_until = 0
    filled_length = 0
    for (start, end), filling in fillings:
        parts += [text[copied_until:start], filling]
        filled_length += start - copied_until + len(filling)
        places.append(slice(filled_length - len(filling), filled_length))
        copied_until = end
    filled = "".join([*parts, text[copied_until:]])

    marks = bytearray(len(filled))  # an `x` for each character that was found
    for start, end in find(filled):
        marks[start:end] = b"x" * (end - start)
    for place in places:
        yield [run.span() for run in re.finditer(b"x+", marks[place])]


def mask_spans(text: str, spans: Iterable[Span]) -> str:
    """Return the text with `MASK` in place of each span. Spans that overlap share one mask."""
    parts = []
    masked_until = 0
    for start, end in sorted(spans):
        if start >= masked_until:
            parts += [text[masked_until:start], MASK]
        masked_until = max(masked_until, end)
    return "".join([*parts, text[masked_until:]])


def _could_be_a_credential(word: str) -> bool:
    """True if a command's first word looks random, and is neither a path nor an assignment."""
    return looks_random(word) and word[0] not in "./~" and "=" not in word


def _is_listed(globs: Sequence[str], path: Sequence[str]) -> bool:
    """True if a glob matches the path's last key, or the dotted path with or without its positions in lists."""
    if not globs or not path:
        return False
    names = (path[-1], ".".join(path), ".".join(step for step in path if not step.isdecimal()))
    return any(fnmatchcase(name[-500:].lower(), glob.lower()) for glob in globs for name in names)
