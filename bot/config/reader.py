"""YAML as people save it, into plain data that remembers its lines."""

import codecs
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from bot.domain.common.errors import suggest
from bot.schemas import validation

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_VARIABLE = re.compile(r"\$\{(\w+)\}")
# How shells and other tools write a variable. Taken as text, it would be a secret that anyone can guess.
_UNEXPANDED = re.compile(
    r"\$\{(?!\w+\})[^{}]*\}?|\$\([^()]*\)|\{\{[^{}]*\}\}|<%=.*%>|^%[A-Za-z_]\w+%$|\$env:\w+"
    r"|^\$([A-Z][A-Z0-9]{2,}|[A-Za-z]+(_[A-Za-z0-9]+)+)$"
    r"|(?<![\w$])\$([A-Z]+(_[A-Z0-9]+)+|[A-Z]*(PASSWORD|PASS|TOKEN|SECRET|KEY|USER|HOST|URL))(?!\w)"
)
_MEANT_AS_A_VALUE = re.compile(r"([ \t]*|\n[ \t]+)#[\w.@+-]+(,? +#[\w.@+-]+)*[\n\0]")
_BARE_VARIABLE = re.compile(r"\$([A-Za-z_]\w*)")
# Expressions and globs may mean a $ to the letter.
_FREE_TEXT = {"when", "map", "body", "match", "name", "names", "warning"}


class ConfigError(Exception):
    """Names the file, the line, the key and the reason."""


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from None


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def decode(raw: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ConfigError(f"{path}:{line}: this is not {encoding.upper()}; save the file as UTF-8") from None
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")


@dataclass
class ConfigFile:
    """Every scalar stays text, so that an id such as 0123 or 1e5 is not taken for a number."""

    source: str
    environ: Mapping[str, str]
    unset_ok: bool = False
    path: Path | None = None
    sha256: str | None = None
    data: Any = field(default=None, repr=False)
    lines: dict[validation.Path, int] = field(default_factory=dict)

    def error(self, path: validation.Path, reason: str) -> ConfigError:
        known = (self.lines[path[:depth]] for depth in range(len(path), 0, -1) if path[:depth] in self.lines)
        place = f"{self.source}:{line}" if (line := next(known, None)) else self.source
        return ConfigError(": ".join(filter(None, (place, validation.dotted(path), reason))))

    def parse(self, text: str) -> Any:
        # No-break spaces come with text copied from a page, and macOS may spell an accent as two characters.
        text = re.sub(r"[ \t]+$", "", unicodedata.normalize("NFC", text).replace("\xa0", " "), flags=re.MULTILINE)
        if indent := re.search(r"^ *\t(?![ \t]*#)", text, re.MULTILINE):
            line = text.count("\n", 0, indent.start()) + 1
            raise ConfigError(f"{self.source}:{line}: a tab indents this line; use spaces")
        try:
            node = yaml.compose(text, yaml.SafeLoader)
            return (self._value(node, ()) if node else None) or {}
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line if error.problem_mark else 0
            hint = "check the indentation, and put quotes around a value with a colon, @, * or ${…} inside [] or {}"
            hint += "; # starts a comment, so write a channel's id" if re.search(r"channels:.*[\[ ]#\w", text) else ""
            hint = "use a space, not a tab" if "\\t" in str(error.problem) else hint
            raise ConfigError(f"{self.source}:{line + 1}: this is not YAML ({error.problem}); {hint}") from None
        except (yaml.YAMLError, RecursionError):
            raise ConfigError(f"{self.source}: this is not YAML; it holds a control character or a loop") from None

    def _value(self, node: yaml.Node, path: validation.Path) -> Any:
        self.lines.setdefault(path, node.start_mark.line + 1)
        if not node.tag.startswith("tag:yaml.org,2002:"):
            raise self.error(path, f"the tag {node.tag} means nothing here; for a variable, write ${{NAME}}")
        if (node.start_mark.buffer or "").startswith("! ", node.start_mark.pointer):
            raise self.error(path, "YAML drops a ! here; for the opposite of a condition, write `not`")
        if isinstance(node, yaml.SequenceNode):
            return [self._value(item, (*path, index)) for index, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        if node.tag.endswith(":null"):
            rest = (node.start_mark.buffer or "")[node.start_mark.pointer :][:200]
            if (meant := _MEANT_AS_A_VALUE.match(rest)) and "channels" in path[-2:]:
                reason = "# starts a comment in YAML, so this is empty; write the channel's id, such as slack:C012AB3CD"
                raise self.error(path, reason)
            if meant and "leads" in path[-2:] and "@" in meant[0]:
                raise self.error(path, "# starts a comment in YAML, so any member would decide; to mean that, write []")
            if "rules" in path[:-1] and isinstance(path[path.index("rules") + 1], int):
                # Read as absent, an empty `when` or `action` would make the rule match everything.
                raise self.error(path, "this is empty; give it a value, or remove it")
            return None
        value = _VARIABLE.sub(lambda name: self._variable(name[1], path), node.value).strip()
        if not self.unset_ok and not _is_free_text(path):
            self._refuse_unexpanded(node.value, value, path)
        return value

    def _refuse_unexpanded(self, written: str, value: str, path: validation.Path) -> None:
        """The value is never quoted, in case it is a secret after all."""
        bare = (name for name in _BARE_VARIABLE.findall(written) if name in self.environ and len(name) > 2)
        if _UNEXPANDED.search(written) or any(bare):
            fix = "Only ${NAME} is filled in, with no default. If the text is meant as it is, put it in a variable"
            raise self.error(path, f"this looks like a variable, and would be taken as text. {fix}")
        if value != written.strip() and re.fullmatch(r"\$\{[^{}]+\}|\$[A-Z][A-Z0-9]*_[A-Z0-9_]+", value):
            raise self.error(path, "its variable holds the name of another, which is not filled in; give it the value")

    def _mapping(self, node: yaml.MappingNode, path: validation.Path) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = str(key_node.value).strip()
            if key_node.tag.endswith(":merge"):
                for source in value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]:
                    merged = self._mapping(source, path) | merged
                continue
            first, self.lines[*path, key] = self.lines.get((*path, key)), key_node.start_mark.line + 1
            if key in own:
                raise self.error((*path, key), f"this key is also on line {first}; keep one of them")
            own[key] = self._value(value_node, (*path, key))
        return {key: value for key, value in (merged | own).items() if value is not None}

    def _variable(self, name: str, path: validation.Path) -> str:
        if not self.environ.get(name, "").strip():
            if self.unset_ok:
                return f"${{{name}}}"
            near = suggest(name, self.environ.keys() - {name})
            hint = near if near.startswith("Did") else "Set it, or put it in the .env file beside this one."
            raise self.error(path, f"the environment variable {name} is not set. {hint}")
        return self.environ[name]


def _is_free_text(path: validation.Path) -> bool:
    section = path[2:] if path[:1] == ("workspaces",) else path
    return not _FREE_TEXT.isdisjoint(section[2:]) or section[2:] == ("resume", "url")
