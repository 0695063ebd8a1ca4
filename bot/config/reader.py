"""YAML as people save it, into plain data that remembers its lines."""

import codecs
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import yaml

from bot.domain.common.errors import suggest
from bot.schemas import validation

_ENCODING_BY_BOM = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_VARIABLE = re.compile(r"\$\{(\w+)\}")
# How shells and other tools write a variable. Taken as text, it would be a secret that anyone can guess.
# Line 1: `${A:-b}`, `$(…)`, `{{…}}`, `<%=…%>`, `%NAME%` and `$env:NAME`. Line 2: a `$NAME` that is the whole value.
# Line 3: a `$NAME` inside a value, if the name has an underscore or ends as a credential's or a host's would.
_UNEXPANDED = re.compile(
    r"\$\{(?!\w+\})[^{}]*\}?|\$\([^()]*\)|\{\{[^{}]*\}\}|<%=.*%>|^%[A-Za-z_]\w+%$|\$env:\w+"
    r"|^\$([A-Z][A-Z0-9]{2,}|[A-Za-z]+(_[A-Za-z0-9]+)+)$"
    r"|(?<![\w$])\$([A-Z]+(_[A-Z0-9]+)+|[A-Z]*(PASSWORD|PASS|TOKEN|SECRET|KEY|USER|HOST|URL))(?!\w)"
)
# A comment that is only `#name`, or several, where a value should be: `channels: #finance`.
_MEANT_AS_A_VALUE = re.compile(r"([ \t]*|\n[ \t]+)#[\w.@+-]+(,? +#[\w.@+-]+)*(\n|\Z)")
_BARE_VARIABLE = re.compile(r"\$([A-Za-z_]\w*)")
# A `${NAME}` or a `$SOME_NAME` that a variable's own value consists of.
_ONLY_A_VARIABLE = re.compile(r"\$\{[^{}]+\}|\$[A-Z][A-Z0-9]*_[A-Z0-9_]+")
# Expressions and globs may mean a $ to the letter.
_FREE_TEXT_KEYS = {"when", "map", "body", "match", "name", "names", "warning"}


class ConfigError(Exception):
    """The configuration cannot be used. The message names the file, the line, the key and the reason."""


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from None


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def decode(raw: bytes, path: Path) -> str:
    """Return a file's text with plain line ends, and without a byte order mark or DOS's end-of-file mark."""
    encoding = _encoding_of(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ConfigError(f"{path}:{line}: this is not {encoding.upper()}; save the file as UTF-8") from None
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def _encoding_of(raw: bytes) -> str:
    for mark, encoding in _ENCODING_BY_BOM.items():
        if raw.startswith(mark):
            return encoding
    if b"\0" in raw[:2]:  # UTF-16 with no mark
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"


@dataclass
class ConfigFile:
    """One configuration's data, with the line of each key.

    Every scalar stays text, so that an id such as 0123 or 1e5 is not taken for a number.
    """

    keeps_nulls: ClassVar[bool] = False

    source: str  # what errors call the configuration
    environ: Mapping[str, str]
    unset_ok: Callable[[validation.Path], bool] = lambda _: False  # where an unset variable stays as written
    path: Path | None = None
    sha256: str | None = None
    data: Any = field(default=None, repr=False)
    text: str = field(default="", repr=False)  # as it was parsed
    lines: dict[validation.Path, int] = field(default_factory=dict)

    def error(self, path: validation.Path, reason: str) -> ConfigError:
        """Return an error about the value at a path, with its line or else the line of the nearest key above it."""
        place = self.source
        for depth in range(len(path), 0, -1):
            if path[:depth] in self.lines:
                place = f"{self.source}:{self.lines[path[:depth]]}"
                break
        return ConfigError(": ".join(filter(None, (place, validation.dotted(path), reason))))

    def parse(self, text: str) -> Any:
        """Return the data in a YAML text, with its variables filled in, and note each key's line."""
        # No-break spaces come with text copied from a page, and macOS may spell an accent as two characters.
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
        text = re.sub(r"[ \t]+$", "", text, flags=re.MULTILINE)
        if tab_indent := re.search(r"^ *\t(?![ \t]*#)", text, re.MULTILINE):
            line = text.count("\n", 0, tab_indent.start()) + 1
            raise ConfigError(f"{self.source}:{line}: a tab indents this line; use spaces")
        try:
            node = _compose(text)
            self.text = text
            if node is None:
                return {}
            return self._value(node, ()) or {}
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            hint = _syntax_hint(text, str(error.problem))
            raise ConfigError(f"{self.source}:{line}: this is not YAML ({error.problem}); {hint}") from None
        except (yaml.YAMLError, RecursionError):
            raise ConfigError(f"{self.source}: this is not YAML; it holds a control character or a loop") from None

    def _value(self, node: yaml.Node, path: validation.Path) -> Any:
        self.lines.setdefault(path, node.start_mark.line + 1)
        if not node.tag.startswith("tag:yaml.org,2002:"):
            raise self.error(path, f"the tag {node.tag} means nothing here; for a variable, write ${{NAME}}")
        if self.text.startswith(("! ", "!\t", "!\n", "!\r"), node.start_mark.index):
            raise self.error(path, "YAML drops a ! here; for the opposite of a condition, write `not`")
        if isinstance(node, yaml.SequenceNode):
            return [self._value(item, (*path, index)) for index, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        return self._scalar(node, path)

    def _scalar(self, node: yaml.Node, path: validation.Path) -> Any:
        if node.tag.endswith(":null"):
            self._refuse_mistaken_null(node, path)
            return None
        value = _VARIABLE.sub(lambda name: self._variable(name[1], path), node.value).strip()
        if not self.unset_ok(path) and not _is_free_text(path):
            self._refuse_unexpanded(node.value, value, path)
        return value

    def _refuse_mistaken_null(self, node: yaml.Node, path: validation.Path) -> None:
        """Refuse an empty value where reading it as absent would do something other than what was meant."""
        following = self.text[node.start_mark.index : node.start_mark.index + 200]
        comment = _MEANT_AS_A_VALUE.match(following)
        if comment and "channels" in path[-2:]:
            reason = "# starts a comment in YAML, so this is empty; write the channel's id, such as slack:C012AB3CD"
            raise self.error(path, reason)
        if comment and "leads" in path[-2:] and "@" in comment[0]:
            raise self.error(path, "# starts a comment in YAML, so any member would decide; to mean that, write []")
        if "rules" in path[:-1] and isinstance(path[path.index("rules") + 1], int):
            # Read as absent, an empty `when` or `action` would make the rule match everything.
            raise self.error(path, "this is empty; give it a value, or remove it")
        if path[-2:] == ("defaults", "may_override"):
            raise self.error(path, "this is empty, so the admins could override; for nobody, write []")

    def _refuse_unexpanded(self, written: str, value: str, path: validation.Path) -> None:
        """Refuse a variable that was not filled in. The error never quotes the value, in case it is a secret."""
        names_a_set_variable = any(name in self.environ and len(name) > 2 for name in _BARE_VARIABLE.findall(written))
        if _UNEXPANDED.search(written) or names_a_set_variable:
            fix = "Only ${NAME} is filled in, with no default. If the text is meant as it is, put it in a variable"
            raise self.error(path, f"this looks like a variable, and would be taken as text. {fix}")
        if value != written.strip() and _ONLY_A_VARIABLE.fullmatch(value):
            raise self.error(path, "its variable holds the name of another, which is not filled in; give it the value")

    def _mapping(self, node: yaml.MappingNode, path: validation.Path) -> dict[str, Any]:
        """Return a mapping, in which a null is as if left out. Its own keys win over those merged in with `<<`."""
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = str(key_node.value).strip()
            if key_node.tag.endswith(":merge"):
                sources = value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]
                for source in sources:
                    merged = self._mapping(source, path) | merged
                continue
            earlier_line = self.lines.get((*path, key))
            self.lines[*path, key] = key_node.start_mark.line + 1
            if key in own:
                raise self.error((*path, key), f"this key is also on line {earlier_line}; keep one of them")
            own[key] = self._value(value_node, (*path, key))
        return {key: value for key, value in (merged | own).items() if value is not None or self.keeps_nulls}

    def _variable(self, name: str, path: validation.Path) -> str:
        """Return the value for a `${NAME}`. A blank variable counts as unset."""
        if self.environ.get(name, "").strip():
            return self.environ[name]
        if self.unset_ok(path):
            return f"${{{name}}}"
        hint = suggest(name, self.environ.keys() - {name})
        if not hint.startswith("Did"):  # with no near match, `suggest` would list the environment
            hint = "Set it, or put it in the .env file beside this one."
        raise self.error(path, f"the environment variable {name} is not set. {hint}")


def _compose(text: str) -> yaml.Node | None:
    """Return a YAML text's nodes. libyaml is ten times as quick, but PyYAML's own parser words its errors better."""
    node: yaml.Node | None
    try:
        node = yaml.compose(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except yaml.YAMLError:
        node = yaml.compose(text, yaml.SafeLoader)
    return node


def _syntax_hint(text: str, problem: str) -> str:
    """Return the likeliest fix for a text in which the YAML parser found this problem."""
    if "\\t" in problem:
        return "use a space, not a tab"
    hint = "check the indentation, and put quotes around a value with a colon, @, * or ${…} inside [] or {}"
    if re.search(r"channels:.*[\[ ]#\w", text):
        hint += "; # starts a comment, so write a channel's id"
    return hint


def _is_free_text(path: validation.Path) -> bool:
    """True for a setting in which a `$` may be meant to the letter."""
    if path[:1] == ("workspaces",):
        path = path[2:]
    within_entry = path[2:]  # past `rules[0]` or `runtimes.NAME`
    return not _FREE_TEXT_KEYS.isdisjoint(within_entry) or within_entry == ("resume", "url")
