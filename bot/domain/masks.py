"""Keeping credentials out of chat, without hiding anything that a reviewer must see.

A mask never covers what a shell could run: no separator, pipe or substitution. Every pattern starts at a fixed word or
a boundary and never backtracks far, so masking takes time in proportion to the text.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

from bot.domain.secret_keys import is_secret, judge, looks_random

MASK = "[masked]"

# One word that a shell takes as it is. A `$` counts only where it cannot begin a substitution.
_INERT = r"(?:[^\s;|&<>()`'\"\\$,{}]|\$(?![({]))++"
_WORD = re.compile(_INERT)
_QUOTED = re.compile(r"""\\.|(?<!\S)#[^\n]*+|'[^']*+'?|"(?:\\.|[^"\\])*+"?""", re.DOTALL)
_RUNS = re.compile(r"\$[({]|`|[;|&]\s*+[\w./-]++\s|\s[;|&]|[;|&]\s|\n[^\S\n]*+\S++ \S|^\S++ (-|/)")
_ASSIGNED = re.compile(
    r"""(?<![\w.-])(?P<name>[\w.-]{2,80}+)(?P<joint>\\?["']?(?: ?=> ?| := | = |=|: ++|:(?=\\?["'])| (?=\S)))"""
)
_SCHEME = re.compile(r"(?i)(?:bearer|basic|token|bot|digest|ssws|apikey|key) ++(?:token=)?")
_FORMATS = re.compile(
    r"(?<![\w/.-])(?:"
    r"(?:gh[pousr]_|github_pat_|glpat-|xox[a-z]-|xapp-|[sr]k_(?:live|test)_|whsec_|npm_|pypi-|hf_|hvs\.|dop_v1_|shpat_"
    r"|sayso_|AIza|ya29\.|SG\.|sk-)(?=[\w.-]{0,200}\d|[\w.-]{0,200}[a-z][A-Z])[\w.-]{20,}+"
    r"|eyJ[\w-]{8,}+\.[\w-]{8,}+\.[\w-]*+)"
)
_AFTER_A_WORD = [
    re.compile(pattern.replace("…", f"({_INERT})"))
    for pattern in (
        r"://[^\s/:@]{0,200}+:((?:[^\s;|&<>()`'\"\\$/]|\$(?![({])){1,300})@",
        r"(?i)\bbearer (?=\S{0,200}\d|\S{20})…",
        r"(?<!\S)(?:-u|--user)[ =]['\"]?[\w.@+-]{1,200}+:(?!\d++\b)(?=\S{0,200}\d|\S{12})…",
        r"\b(?:mysql|mysqldump|mariadb)\b[^\n;|&]{0,200}? -p['\"]?…",
        r"\bsshpass -p ?['\"]?…",
        r"hooks\.slack\.com/(?:services|workflows)/\w{1,20}+/\w{1,20}+/([\w/]++)",
        r"discord\.com/api/webhooks/\d{1,30}+/([\w-]++)",
        r"(?i)\b(?:identified by|password) '([^'\s;|&`]{1,200}+)'",
    )
]
_COOKIES = re.compile(r"""(?i)(?<=['"])cookie: ((?:[\w.-]{1,80}+=[\w%.+/=:~-]*+(?:; )?)++)""")
_PRIVATE_KEY = re.compile(
    r"-----BEGIN [A-Z ]{0,30}PRIVATE KEY[A-Z ]{0,10}-----(?:\s|\\n){1,20}+"
    r"((?:(?![A-Za-z0-9+/]{0,80}///)[A-Za-z0-9+/=]{20,}+(?:\s|\\n){0,20}+)++(?:(?![a-z/]++\s)[A-Za-z0-9+/=]++)?)"
)
_RUN_AS_A_COMMAND = re.compile(r"""(?:^|[;&|(\n]|\beval|\b(?:ba)?sh -c|\bexec|\bsudo)[ "']{0,5}\$\{?(\w{1,80})""")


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
        if not _RUNS.search(value):
            return MASK
        inner = self.text(value)
        first = _WORD.match(inner)
        is_credential = first and not inner.startswith(MASK) and looks_random(first[0]) and first[0][0] not in "./~"
        return MASK + inner[first.end() :] if first and is_credential and "=" not in first[0] else inner

    def text(self, text: str) -> str:
        """Masks each credential inside it, and nothing else."""
        parts, done = [], 0
        for start, end in sorted(_Scan(text, self).spans()):
            if start >= done:
                parts += [text[done:start], MASK]
            done = max(done, end)
        return "".join([*parts, text[done:]])


@dataclass
class _Scan:
    text: str
    masks: Masks

    def spans(self) -> Iterator[tuple[int, int]]:
        text = self.text
        yield from (found.span() for found in _FORMATS.finditer(text))
        yield from ((key.start(1), key.start(1) + len(key[1].rstrip())) for key in _PRIVATE_KEY.finditer(text))
        for pattern in _AFTER_A_WORD:
            yield from (found.span(1) for found in pattern.finditer(text) if is_secret("password", found[1]))
        for header in _COOKIES.finditer(text):
            values = re.finditer("=([^;]++)", header[1])
            yield from ((header.start(1) + each.start(1), header.start(1) + each.end(1)) for each in values)
        done = 0
        for found in _ASSIGNED.finditer(text):
            if found.start() >= done and (span := self._assigned(found)):
                done = span[1]
                yield span

    def _assigned(self, found: re.Match[str]) -> tuple[int, int] | None:
        """`PGPASSWORD=…`, `?api_key=…`, `"token": "…"`, `X-Api-Key: …` or `--password …`."""
        text, name, joint, at = self.text, found["name"], found["joint"].lstrip("\\\"'"), found.end()
        hidden = bool(self.masks.hide) and self.masks.hides([name.lstrip("-")])
        if not hidden and (judge(name) == "plain" or self.masks.shows([name.lstrip("-")]) or name in self._commands):
            return None
        if joint == " " and not name.startswith("--"):
            return None
        at += text.startswith(('\\"', "\\'"), at)
        quoted = text.startswith(("'", '"'), at)
        if at in self._quotes and not re.search(r"\$[({]|`|\n", value := text[at + 1 : self._quotes[at]]):
            skip = scheme.end() if (scheme := _SCHEME.match(value)) else 0
            return (at + 1 + skip, at + 1 + len(value)) if hidden or is_secret(name, value[skip:]) else None
        at += quoted
        scheme = _SCHEME.match(text, at) if "auth" in name.lower() else None
        if not (word := _WORD.match(text, scheme.end() if scheme else at)):
            return None
        # After a space it could as well be the next word of a sentence, or the next argument of a command.
        apart = " " in joint and not quoted and not scheme
        if apart and (word[0][0] in "-/.~*" or not (hidden or looks_random(word[0]))):
            return None
        return word.span() if hidden or is_secret(name, word[0]) else None

    @cached_property
    def _quotes(self) -> dict[int, int]:
        """Where each quoted string ends, by where it opens: `'password=' ; reboot ; ''` holds no password."""
        strings = (found for found in _QUOTED.finditer(self.text) if len(found[0]) > 1 and found[0][0] in "'\"")
        return {found.start(): found.end() - 1 for found in strings if found[0][0] == found[0][-1]}

    @cached_property
    def _commands(self) -> set[str]:
        """Variables whose value is run."""
        return set(_RUN_AS_A_COMMAND.findall(self.text))


def _listed(globs: Sequence[str], path: Sequence[str]) -> bool:
    """A glob fits the last key, or the dotted path with or without its positions in lists."""
    if not globs or not path:
        return False
    names = (path[-1], ".".join(path), ".".join(step for step in path if not step.isdecimal()))
    return any(fnmatchcase(name[-500:].lower(), glob.lower()) for glob in globs for name in names)
