"""Finding the credentials in a text.

What is found never holds what could run: no separator, pipe or substitution, unless it is plainly inside quotes. Every
pattern starts at a fixed word or a boundary and never backtracks far, so the time taken is in proportion to the text.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from bot.domain.common.lazy import lazy
from bot.domain.masking.secret_keys import is_secret, judge, looks_random, names_a_secret

Span = tuple[int, int]


def _pattern(source: str) -> re.Pattern[str]:
    """In ASCII, so that a credential can begin in the middle of a Chinese sentence."""
    return re.compile(source, re.ASCII)


# One word that a shell takes as it is. It ends at scripts that use no spaces, and at a `$` that begins a substitution.
_INERT = r"(?:[^\s;|&<>()`'\"\\$,{}\u0530-\U0010ffff]|\$(?![({])|,(?![\w.-]{1,80}+=)(?=\w))++"
WORD = _pattern(_INERT)
_READS_LIKE_A_COMMAND = _pattern(r"\$\(.{0,200}\)|`.{0,200}`|[;|&]\s|\s[;|&<>/-]|[;|&]\S{1,200}+ |\n[^\S\n]*+\S++ \S")
_ASSIGNED = _pattern(
    r"(?<![\w.-])(?P<name>[\w.-]{2,80}+)"
    r"""(?:\\?["']\]?|: str)?(?P<joint> {0,60}+(?:=>|:=|=(?!=)|:)[ \t]{0,60}+|>| (?=\S))"""
)
# The name is on one line and the value on the next, as in a Kubernetes `env`; or it is a command's argument.
_NAMED_APART = _pattern(
    r"""(?i:\b(?:name|key)"?: ["']?|--name |\bENV |\bconfigure set )(?P<name>[\w./-]{2,80}+)["']?"""
    r"""(?P<joint>,?\s{1,60}+"?(?i:value"?:|--value) | (?=[^-]))"""
)
_SCHEME = _pattern(r"(?i)(?:bearer|basic|token|bot|digest|ssws|apikey|key) ++(?:token=)?")
_FORMATS = _pattern(
    r"(?:(?<![\w/.$-])|(?<=\\n|:-))(?:"
    r"(?:gh[pousr]_|github_pat_|glpat-|xox[a-z]-|xapp-|[sr]k_(?:live|test)_|whsec_|pypi-|hvs\.|dop_v1_|shpat_"
    r"|(?:npm|hf)_(?=[^\W_]{20})|sayso_|AIza|ya29\.|SG\.|sk-(?![a-z]{1,15}-[a-z]{1,15}-[a-z\d]{1,15}\b))"
    r"(?=[\w.-]{0,200}\d|[\w.-]{0,200}[a-z][A-Z])[\w.-]{20,}+"
    r"|eyJ[\w-]{8,}+\.[\w-]{8,}+\.[\w-]*+)"
)
_SAME_COMMAND = r"(?:[^\n;|&]|\\\n){0,200}?"
_AFTER_A_WORD = [
    _pattern(pattern.replace("…", f"({_INERT})"))
    for pattern in (
        r"://[^\s/:]{0,200}+:(?!\d{1,5}+[/?])((?:[^\s;|&<>()`'\"\\$]|\$(?![({])){1,300})@",
        r"://(?=[\w-]{0,200}\d)([\w-]{20,200}+)@",
        r":([\w.+!#%*^~-]{1,200}+)@(?:tcp|unix)\(",
        r"(?:sqlplus(?: -\w)? |:thin:)\w{1,80}+/([\w.+!#%*^~-]{1,200}+)@",
        r"(?i)\bbearer (?=\S{0,200}\d|\S{20})…",
        r"(?i)[?&]key=(?=[\w-]{12})(?=[\w-]{0,40}\d)(?-i:(?=[\w-]{0,40}[A-Z]))([\w-]++)(?![./%])",
        r"(?i)\bpwd=\{([^\s;|&<>(){}`]{1,200}+)\}",
        rf"\b(?:curl|wget)\b{_SAME_COMMAND}\s(?:-u|--user)[ =]?['\"]?[\w.@+-]{{1,200}}+:…",
        rf"(?:(?<![\w/-])|bin/)(?:mysql|mysqldump|mariadb)(?= ){_SAME_COMMAND}\s-p(?!\d++:)['\"]?…",
        rf"\b(?:login|mongosh|sshpass)\b{_SAME_COMMAND}\s-p ?['\"]?(?!-)…",
        rf"\b(?:redis-cli{_SAME_COMMAND}\s-a|sqlcmd{_SAME_COMMAND}\s-P) ['\"]?…",
        r"(?:\bpassword is|-storepass|-keypass) (?=[a-zA-Z]{0,40}\d)…",
        r"api\.telegram\.org/bot\d{1,20}+:([\w-]++)",
        r"hooks\.slack\.com/(?:services|workflows)/\w{1,20}+/\w{1,20}+/([\w/]++)",
        r"discord\.com/api/webhooks/\d{1,30}+/([\w-]++)",
        r"(?i)\b(?:identified(?: with \w{1,40}+)? by|password(?: = (?=N))?) ?N?'([^'\s;|&`<>()]{1,200}+)'",
    )
]
_COOKIES = _pattern(r"""(?im)(?:(?<=['"])|^)cookie: ((?:[\w.-]{1,80}+=[\w%.+/=:~-]*+(?:; )?)++)""")
_PRIVATE_KEY = _pattern(
    r"-----BEGIN [A-Z ]{0,30}PRIVATE KEY[A-Z ]{0,10}-----(?:\s|\\n){1,20}+(?:[A-Za-z-]{1,20}+: [\w,.-]{1,80}+\s++){0,3}"
    r"((?:(?![A-Za-z0-9+/]{0,80}///|/[A-Za-z0-9/]{0,58}+\s)[A-Za-z0-9+/=]{20,}+(?:\s|\\n){0,20}+)++"
    r"(?:(?![a-z/]++\s|/)[A-Za-z0-9+/=]++)?)"
)
_QUOTED = _pattern(r"""'([^'\n]{1,2000}+)'|"([^"\n\\]{1,2000}+)\\?\"""")
_PLAIN_ASSIGNMENT = _pattern(r"""(?:(?<![\w'"])"[\w.-]{1,80}+" ?: ?|\w ?[=:] ?)(?:'[^'"\n\\]*+'|"[^'"\n\\]*+")""")
_VARIABLE = _pattern(r"\$\{?(\w{1,80})")
_LONGEST_JUDGED = 300


def reads_like_a_command(text: str) -> bool:
    return bool(_READS_LIKE_A_COMMAND.search(text))


def cookie_values(header: str, offset: int = 0) -> Iterator[Span]:
    return ((offset + each.start(1), offset + each.end(1)) for each in re.finditer(r"=([\w%.+/=:~-]++)", header))


@dataclass
class Scan:
    text: str
    is_hidden: Callable[[str], bool]  # by the operator, for a name
    is_shown: Callable[[str], bool]

    def spans(self) -> Iterator[Span]:
        text = self.text
        yield from (found.span() for found in _FORMATS.finditer(text))
        yield from ((key.start(1), key.start(1) + len(key[1].rstrip())) for key in _PRIVATE_KEY.finditer(text))
        for pattern in _AFTER_A_WORD:
            yield from (found.span(1) for found in pattern.finditer(text) if is_secret("password", found[1]))
        for header in _COOKIES.finditer(text):
            yield from cookie_values(header[1], header.start(1))
        for found in _NAMED_APART.finditer(text):
            if found["joint"] != " " or found[0].startswith(("ENV", "configure")):
                yield from self._value(found["name"], found.end(), found.start())
        done = 0
        for found in _ASSIGNED.finditer(text):
            for span in self._assigned(found) if found.start() >= done else ():
                done = span[1]
                yield span

    def _assigned(self, found: re.Match[str]) -> Iterator[Span]:
        """`PGPASSWORD=…`, `?api_key=…`, `"token": "…"`, `X-Api-Key: …`, `<password>…` or `--password …`."""
        text, name, joint, start = self.text, found["name"], found["joint"], found.start()
        if joint == " ":
            is_given = name.startswith("--") and (judge(name) == "secret" or self.is_hidden(name[2:]))
        elif joint == ":":  # not `arn:…:secret:name`
            is_given = text.startswith(("'", '"', '\\"'), found.end()) or name.lower().startswith(("x-", "authoriz"))
        else:
            is_given = joint != ">" or text[start - 1 : start] == "<"
        if is_given:
            yield from self._value(name, found.end(), start, apart=joint[-1].isspace())

    def _value(self, name: str, at: int, name_at: int, *, apart: bool = False) -> Iterator[Span]:
        text, hidden = self.text, self.is_hidden(name.lstrip("-"))
        if not hidden and (judge(name) == "plain" or self.is_shown(name.lstrip("-"))):
            return
        at += text.startswith(('\\"', "\\'"), at)
        quoted = _QUOTED.match(text, at)
        span = self._in_quotes(quoted) if quoted else None
        if not span:
            opens = text.startswith(("'", '"'), at)
            scheme = _SCHEME.match(text, at + opens) if "auth" in name.lower() else None
            word = WORD.match(text, start := scheme.end() if scheme else at + opens, start + _LONGEST_JUDGED)
            if not word or text.startswith("(", word.end()) or (quoted and not scheme and " " in quoted[0]):
                return
            if not (hidden or opens or scheme or self._is_a_value(name, word, name_at, apart)):
                return
            span = word.span()
        value = text[slice(*span)]
        # A variable that is used further on could be a path or a command.
        if hidden or (is_secret(name, value) and (name not in self._variables or looks_random(value))):
            rest = WORD.match(text, span[1]) if len(value) == _LONGEST_JUDGED else None
            yield span[0], rest.end() if rest else span[1]
            if quoted and text.startswith(" -> ", quoted.end()):  # as Terraform shows a change
                new = _QUOTED.match(text, quoted.end() + 4)
                yield from filter(None, [new and self._in_quotes(new)])

    def _in_quotes(self, quoted: re.Match[str]) -> Span | None:
        """Whether a quote opens or closes cannot always be told: `LIKE '%token=' ; DROP TABLE a; --'`."""
        start, end = quoted.span(quoted.lastindex or 0)
        start = scheme.end() if (scheme := _SCHEME.match(self.text, start, end)) else start
        value = self.text[start:end]
        if quoted.start() <= self._first_doubtful_quote:
            is_inert = not reads_like_a_command(value)
        else:
            is_inert = not re.search(r"[\s;|&<>`]|\$\(", value)
        return (start, end) if is_inert else None

    def _is_a_value(self, name: str, word: re.Match[str], name_at: int, apart: bool) -> bool:
        """For one with no quotes, which could as well be a variable, an argument or the next word of a sentence."""
        text, value = self.text, word[0]
        if names_a_secret(name, value):
            return False
        if not apart or value[0] in "-/.~*":
            return not apart
        fills_its_line = re.search(r"(?:^|\n)[ -]*$", text[max(name_at - 60, 0) : name_at]) and (
            text[word.end() : word.end() + 1] in ("", "\n", "\r")
            and "\n" in text[max(name_at - 60, 0) : word.end() + 1]
        )
        return looks_random(value) or bool(fills_its_line)

    @lazy
    def _first_doubtful_quote(self) -> int:
        """Before it, every quote belongs to a plain assignment."""
        blanked = _PLAIN_ASSIGNMENT.sub(lambda found: " " * len(found[0]), self.text)
        return found.start() if (found := re.search(r"""['"]""", blanked)) else len(self.text)

    @lazy
    def _variables(self) -> set[str]:
        return set(_VARIABLE.findall(self.text))
