"""Finding the credentials in a text.

What is found never holds what could run: no separator, pipe or substitution, unless it is plainly inside quotes. Every
pattern starts at a fixed word or a boundary and never backtracks far, so the time taken is in proportion to the text.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from bot.domain.common.lazy import lazy
from bot.domain.masking.secret_keys import is_secret, looks_random, names_a_secret, secrecy_of

Span = tuple[int, int]  # where a part of a text starts and ends


def _ascii_pattern(source: str) -> re.Pattern[str]:
    """Compile a pattern whose word characters are ASCII, so that a credential can begin inside a Chinese sentence."""
    return re.compile(source, re.ASCII)


def _after_option(program: str, option: str) -> str:
    """Return a pattern for the word after a program's option, however many arguments come between the two.

    The search stops at a separator, and at the program's next mention, so that no text is read twice.
    """
    return rf"{program}(?:(?!{program}|\s{option})(?:[^\n;|&]|(?<=\\)\n))*+\s{option}…"


# One word that a shell takes as it is. It ends at scripts that use no spaces, and at a `$` that begins a substitution.
_INERT = r"(?:[^\s;|&<>()`'\"\\$,{}\u0530-\U0010ffff]|\$(?![({])|,(?![\w.-]{1,80}+=)(?=\w))++"
SHELL_WORD = _ascii_pattern(_INERT)
# A substitution, a separator, a pipe, a redirection, a path or an option as an argument, or a second line of words.
_READS_LIKE_A_COMMAND = _ascii_pattern(
    r"\$\(.{0,200}\)|`.{0,200}`|[;|&]\s|\s[;|&<>/-]|[;|&]\S{1,200}+ |\n[^\S\n]*+\S++ \S"
)
# A name, and the joint that leads to its value: `=`, `:`, `=>`, `:=`, the `>` of a tag, or a space.
_ASSIGNED = _ascii_pattern(
    r"(?<![\w.-])(?![\w.][\w.-]{0,80}+ [^ =:])"  # not just a word before another, as most of a long text is
    r"(?P<name>[\w.-]{2,80}+)"
    r"""(?:\\?["']\]?|: str)?(?P<joint> {0,60}+(?:=>|:=|=(?!=)|:)[ \t]{0,60}+|>| (?=\S))"""
)
# The name is on one line and the value on the next, as in a Kubernetes `env`; or it is a command's argument.
_NAMED_APART = _ascii_pattern(
    r"""(?i:\b(?:name|key)"?: ["']?|--name |\bENV |\bconfigure set )(?P<name>[\w./-]{2,80}+)["']?"""
    r"""(?P<joint>,?\s{1,60}+"?(?i:value"?:|--value) | (?=[^-]))"""
)
# What stands before the credential in an Authorization header.
_AUTH_SCHEME = _ascii_pattern(r"(?i)(?:bearer|basic|token|bot|digest|ssws|apikey|key) ++(?:token=)?")
# A token that is known by its vendor's prefix, or a JSON Web Token.
_KNOWN_TOKENS = _ascii_pattern(
    r"(?=[a-zA-Z])(?:(?<![\w/.$-])|(?<=\\n|:-))(?:"
    r"(?:gh[pousr]_|github_pat_|glpat-|xox[a-z]-|xapp-|[sr]k_(?:live|test)_|whsec_|pypi-|hvs\.|dop_v1_|shpat_"
    r"|(?:npm|hf)_(?=[^\W_]{20})|sayso_|AIza|ya29\.|SG\.|sk-(?![a-z]{1,15}-[a-z]{1,15}-[a-z\d]{1,15}\b))"
    r"(?=[\w.-]{0,200}\d|[\w.-]{0,200}[a-z][A-Z])[\w.-]{20,}+"
    r"|eyJ[\w-]{8,}+\.[\w-]{8,}+\.[\w-]*+)"
)
# Places where a credential stands. Group 1 is the credential, and `…` is short for a group of one shell word.
# Each pattern comes with clues in lower case, one of which is in every match. Looking for those first is much quicker.
_KNOWN_PLACES = [
    (clues.split(), _ascii_pattern(pattern.replace("…", f"({_INERT})")))
    for clues, pattern in (
        # scheme://user:PASSWORD@host
        ("://", r"://[^\s/:]{0,200}+:(?!\d{1,5}+[/?])((?:[^\s;|&<>()`'\"\\$]|\$(?![({])){1,300})@"),
        # scheme://TOKEN@host
        ("://", r"://(?=[\w-]{0,200}\d)([\w-]{20,200}+)@"),
        # user:PASSWORD@tcp(host), as Go's MySQL driver has it
        ("@tcp( @unix(", r":([\w.+!#%*^~-]{1,200}+)@(?:tcp|unix)\("),
        # user/PASSWORD@host, as Oracle has it
        ("sqlplus :thin:", r"(?:sqlplus(?: -\w)? |:thin:)\w{1,80}+/([\w.+!#%*^~-]{1,200}+)@"),
        # Bearer TOKEN
        ("bearer", r"(?i)\bbearer (?=\S{0,200}\d|\S{20})…"),
        # ?key=KEY, if it has a digit and a capital and is not a file's path
        ("key=", r"(?i)[?&]key=(?=[\w-]{12})(?=[\w-]{0,40}\d)(?-i:(?=[\w-]{0,40}[A-Z]))([\w-]++)(?![./%])"),
        # PWD={PASSWORD}, as ODBC has it
        ("pwd={", r"(?i)\bpwd=\{([^\s;|&<>(){}`]{1,200}+)\}"),
        # curl -u user:PASSWORD
        ("curl wget", _after_option(r"\b(?:curl|wget)\b", r"(?:-u|--user)[ =]?['\"]?[\w.@+-]{1,200}+:")),
        # mysql -pPASSWORD, but not a port mapping such as -p3306:3306
        (
            "mysql mariadb",
            _after_option(r"(?:(?<![\w/-])|bin/)(?:mysql|mysqldump|mariadb)(?= )", r"-p(?!\d++:|\s)['\"]?"),
        ),
        # docker login -p PASSWORD
        ("login mongosh sshpass", _after_option(r"\b(?:login|mongosh|sshpass)\b", r"-p ?+['\"]?(?!-)")),
        # redis-cli -a PASSWORD, sqlcmd -P PASSWORD
        ("redis-cli", _after_option(r"\bredis-cli", r"-a ['\"]?")),
        ("sqlcmd", _after_option(r"\bsqlcmd", r"-P ['\"]?")),
        # "the password is PASSWORD", keytool -storepass PASSWORD; only with a digit in it
        ("pass", r"(?:\bpassword is|-storepass|-keypass) (?=[a-zA-Z]{0,40}\d)…"),
        # The secret part of a Telegram, Slack or Discord URL
        ("telegram", r"api\.telegram\.org/bot\d{1,20}+:([\w-]++)"),
        ("hooks.slack", r"hooks\.slack\.com/(?:services|workflows)/\w{1,20}+/\w{1,20}+/([\w/]++)"),
        ("discord", r"discord\.com/api/webhooks/\d{1,30}+/([\w-]++)"),
        # SQL's IDENTIFIED BY 'PASSWORD' and PASSWORD 'PASSWORD'
        (
            "identified password",
            r"(?i)\b(?:identified(?: with \w{1,40}+)? by|password(?: = (?=N))?) ?N?'([^'\s;|&`<>()]{1,200}+)'",
        ),
    )
]
# A Cookie header at the start of a line or of a quotation. Group 1 is its `name=value` pairs.
_COOKIE_HEADER = _ascii_pattern(r"""(?im)(?:(?<=['"])|^)cookie: ((?:[\w.-]{1,80}+=[\w%.+/=:~-]*+(?:; )?)++)""")
# A private key in PEM. Group 1 is its lines of base64, up to anything that could be a path or a command.
_PRIVATE_KEY = _ascii_pattern(
    r"-----BEGIN [A-Z ]{0,30}PRIVATE KEY[A-Z ]{0,10}-----(?:\s|\\n){1,20}+(?:[A-Za-z-]{1,20}+: [\w,.-]{1,80}+\s++){0,3}"
    r"((?:(?![A-Za-z0-9+/]{0,80}///|/[A-Za-z0-9/]{0,58}+\s)[A-Za-z0-9+/=]{20,}+(?:\s|\\n){0,20}+)++"
    r"(?:(?![a-z/]++\s|/)[A-Za-z0-9+/=]++)?)"
)
# A text on one line, in single quotes (group 1) or double quotes (group 2).
_QUOTED = _ascii_pattern(r"""'([^'\n]{1,2000}+)'|"([^"\n\\]{1,2000}+)\\?\"""")
# `name='value'` or `"name": "value"`, with no quote or backslash inside the value.
_PLAIN_ASSIGNMENT = _ascii_pattern(r"""(?:(?<![\w'"])"[\w.-]{1,80}+" ?: ?|\w ?[=:] ?)(?:'[^'"\n\\]*+'|"[^'"\n\\]*+")""")
_VARIABLE = _ascii_pattern(r"\$\{?(\w{1,80})")  # `$NAME` or `${NAME`
_LONGEST_JUDGED = 300  # characters of an unquoted value that decide whether it is a secret
_TERRAFORM_ARROW = " -> "  # between the old value and the new, in a plan


def reads_like_a_command(text: str) -> bool:
    return bool(_READS_LIKE_A_COMMAND.search(text))


def cookie_values(header: str, offset: int = 0) -> Iterator[Span]:
    """Yield the span of each cookie's value. `offset` is where the header starts in a longer text."""
    for value in re.finditer(r"=([\w%.+/=:~-]++)", header):
        yield offset + value.start(1), offset + value.end(1)


class _Assignment(NamedTuple):
    """A name in a text, and where the value that it is given begins."""

    name: str
    name_at: int
    value_at: int
    is_spaced: bool = False  # white space comes before the value, so the value could be just the next word


@dataclass
class Scan:
    """A search of one text for credentials."""

    text: str
    is_hidden: Callable[[str], bool]  # whether the operator lists a name under `mask.hide`
    is_shown: Callable[[str], bool]  # or under `mask.show`

    def spans(self) -> Iterator[Span]:
        """Yield the span of each credential. Spans come in no order, and may overlap."""
        yield from self._by_format()
        yield from self._named_apart()
        yield from self._assigned()

    def _by_format(self) -> Iterator[Span]:
        """Yield the credentials that are known by their own form, or by the place where they stand."""
        text = self.text
        for token in _KNOWN_TOKENS.finditer(text):
            yield token.span()
        for key in _PRIVATE_KEY.finditer(text):
            yield key.start(1), key.start(1) + len(key[1].rstrip())
        lowered = text.lower()
        for clues, pattern in _KNOWN_PLACES:
            if not any(clue in lowered for clue in clues):
                continue
            for found in pattern.finditer(text):
                if is_secret("password", found[1]):
                    yield found.span(1)
        if "cookie: " in lowered:
            for header in _COOKIE_HEADER.finditer(text):
                yield from cookie_values(header[1], header.start(1))

    def _named_apart(self) -> Iterator[Span]:
        """Yield the credentials in `name: TOKEN` with `value: …`, in `ENV TOKEN …` and in `configure set token …`."""
        for found in _NAMED_APART.finditer(self.text):
            if found["joint"] != " " or found[0].startswith(("ENV", "configure")):
                yield from self._secret_value(_Assignment(found["name"], found.start(), found.end()))

    def _assigned(self) -> Iterator[Span]:
        """Yield the credentials that directly follow their names.

        For example `PGPASSWORD=…`, `?api_key=…`, `"token": "…"`, `X-Api-Key: …`, `<password>…` or `--password …`.
        """
        masked_until = 0
        for found in _ASSIGNED.finditer(self.text):
            if found.start() < masked_until or not self._is_an_assignment(found):
                continue
            assignment = _Assignment(found["name"], found.start(), found.end(), found["joint"][-1].isspace())
            for span in self._secret_value(assignment):
                masked_until = span[1]
                yield span

    def _is_an_assignment(self, found: re.Match[str]) -> bool:
        """True if a match of `_ASSIGNED` gives its name a value. A space, a bare colon or a `>` often does not."""
        name = found["name"]
        joint = found["joint"]
        if joint == " ":
            return name.startswith("--") and (secrecy_of(name) == "secret" or self.is_hidden(name[2:]))
        if joint == ":":  # not `arn:…:secret:name`
            is_quoted = self.text.startswith(("'", '"', '\\"'), found.end())
            return is_quoted or name.lower().startswith(("x-", "authoriz"))
        if joint == ">":
            return self.text[found.start() - 1 : found.start()] == "<"
        return True

    def _secret_value(self, assignment: _Assignment) -> Iterator[Span]:
        """Yield the span of an assignment's value if the value is a secret, and of the value that replaces it."""
        text = self.text
        name = assignment.name
        is_hidden = self.is_hidden(name.lstrip("-"))
        if not is_hidden and (secrecy_of(name) == "plain" or self.is_shown(name.lstrip("-"))):
            return
        if text.startswith(('\\"', "\\'"), assignment.value_at):  # step over the backslash of an escaped quote
            assignment = assignment._replace(value_at=assignment.value_at + 1)
        quoted = _QUOTED.match(text, assignment.value_at)
        span = self._inside_quotes(quoted) or self._first_word(assignment, quoted, is_hidden=is_hidden)
        if not span:
            return
        start, end = span
        if not is_hidden and not self._is_credential(name, text[start:end]):
            return
        if end - start == _LONGEST_JUDGED and (rest := SHELL_WORD.match(text, end)):
            end = rest.end()
        yield start, end
        if quoted and text.startswith(_TERRAFORM_ARROW, quoted.end()):
            new_value = self._inside_quotes(_QUOTED.match(text, quoted.end() + len(_TERRAFORM_ARROW)))
            if new_value:
                yield new_value

    def _is_credential(self, name: str, value: str) -> bool:
        # A variable that is used further on could be a path or a command.
        return is_secret(name, value) and (name not in self._variables_used or looks_random(value))

    def _inside_quotes(self, quoted: re.Match[str] | None) -> Span | None:
        """Return the span inside a match of `_QUOTED`, or None if what is there could run.

        Whether a quote opens or closes cannot always be told: `LIKE '%token=' ; DROP TABLE a; --'`. So the test is
        stricter after the first doubtful quote.
        """
        if not quoted:
            return None
        start, end = quoted.span(quoted.lastindex or 0)
        if scheme := _AUTH_SCHEME.match(self.text, start, end):
            start = scheme.end()
        value = self.text[start:end]
        if quoted.start() <= self._first_doubtful_quote:
            could_run = reads_like_a_command(value)
        else:
            could_run = bool(re.search(r"[\s;|&<>`]|\$\(", value))
        return None if could_run else (start, end)

    def _first_word(self, assignment: _Assignment, quoted: re.Match[str] | None, *, is_hidden: bool) -> Span | None:
        """Return the span of the first shell word of an assignment's value, or None if that word is not the value."""
        text = self.text
        start = assignment.value_at
        opens_a_quote = text.startswith(("'", '"'), start)
        if opens_a_quote:
            start += 1
        scheme = _AUTH_SCHEME.match(text, start) if "auth" in assignment.name.lower() else None
        if scheme:
            start = scheme.end()
        word = SHELL_WORD.match(text, start, start + _LONGEST_JUDGED)
        if not word or text.startswith("(", word.end()):  # a call, as in `token=fetch()`
            return None
        if quoted and not scheme and " " in quoted[0]:  # the first of several words that could run
            return None
        if is_hidden or opens_a_quote or scheme or self._is_a_literal(assignment, word):
            return word.span()
        return None

    def _is_a_literal(self, assignment: _Assignment, word: re.Match[str]) -> bool:
        """True if an unquoted word is a value, and not a variable, an argument or the next word of a sentence."""
        value = word[0]
        if names_a_secret(assignment.name, value):
            return False
        if not assignment.is_spaced:
            return True
        if value[0] in "-/.~*":  # an option, a path or a glob
            return False
        return looks_random(value) or self._fills_its_line(assignment.name_at, word.end())

    def _fills_its_line(self, start: int, end: int) -> bool:
        """True if only an indent or a list's dash shares a line with `text[start:end]`, in a text of several lines."""
        before = self.text[max(start - 60, 0) : start]
        after = self.text[end : end + 1]
        starts_the_line = bool(re.search(r"(?:^|\n)[ -]*$", before))
        ends_the_line = after in ("", "\n", "\r")
        return starts_the_line and ends_the_line and "\n" in before + self.text[start:end] + after

    @lazy
    def _first_doubtful_quote(self) -> int:
        """The position of the first quote that does not belong to a plain assignment, or else the text's length."""
        blanked = _PLAIN_ASSIGNMENT.sub(lambda found: " " * len(found[0]), self.text)
        quote = re.search(r"""['"]""", blanked)
        return quote.start() if quote else len(self.text)

    @lazy
    def _variables_used(self) -> set[str]:
        return set(_VARIABLE.findall(self.text))
