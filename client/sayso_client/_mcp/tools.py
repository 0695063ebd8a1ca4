"""Which tool calls need approval, and how one is put to reviewers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import islice
from typing import Any, NamedTuple

from sayso_client import _json
from sayso_client._edits import offerable_paths
from sayso_client._gate import ApprovalRequest
from sayso_client._mcp.location import Location
from sayso_client._mcp.messages import Message, is_clean_name, object_at
from sayso_client._tool_servers import SOURCE_PREFIX, describe_tool


class _Hint(NamedTuple):
    """A tool annotation's default in the protocol, and how a card words each of its values."""

    default: bool
    if_true: str
    if_false: str


_HINTS = {
    "readOnlyHint": _Hint(False, "only reads", "makes changes"),
    "destructiveHint": _Hint(True, "may destroy or overwrite", "destroys nothing"),
    "idempotentHint": _Hint(False, "is safe to repeat", "is not safe to repeat"),
    "openWorldHint": _Hint(True, "reaches outside systems", "reaches no outside system"),
}
_MAX_EDITABLE_PATHS = 20
_PATH_LENGTH_LIMIT = 200


@dataclass(frozen=True)
class CallRequest:
    """All that is asked about one tool call, except the ids of its approval and its run."""

    title: str
    fields: dict[str, Any]
    source: str  # names the server

    def digest(self) -> str:
        """Return what is the same for this request in every gate before the same server, and for no other."""
        editable = sorted(self.fields["editable"] or ())
        return _json.digest(self.source, with_sorted_keys(self.fields | {"editable": editable}))

    def with_ids(self, approval_id: str, run_id: str) -> ApprovalRequest:
        ids = {"id": approval_id, "run": {"id": run_id, "source": self.source}}
        return ApprovalRequest(self.title, self.fields | ids)


@dataclass(frozen=True)
class Tools:
    """The operator's options for asking about a server's tools."""

    server_name: str | None  # from `--name`, since the server's own name for itself is only a claim
    location: Location
    pass_globs: Sequence[str]
    unchecked_globs: Sequence[str]
    allow_edits: bool
    common_fields: dict[str, Any]  # sent with every request for approval

    def needs_approval(self, tool: str) -> bool:
        """Return False if a `--pass` glob matches the tool's name."""
        return not self._matches(tool, self.pass_globs)

    def is_checked(self, tool: str) -> bool:
        """Return False if an `--unchecked` glob matches the tool's name."""
        return not self._matches(tool, self.unchecked_globs)

    def _matches(self, tool: str, globs: Sequence[str]) -> bool:
        """With `--name N`, a glob may also be written as the action, `N.GLOB`, as long as it spells N out."""
        if self.server_name:
            globs = [glob.removeprefix(f"{self.server_name}.") for glob in globs]
        return any(fnmatchcase(tool, glob) for glob in globs)

    def request_for(self, tool: str, definition: Message, arguments: Message, agent: str) -> CallRequest:
        """Describe a call to reviewers. `definition` is the server's own of the tool, or empty if it gives none."""
        action = f"{self.server_name}.{tool}" if self.server_name else tool
        default_hints = {name: hint.default for name, hint in _HINTS.items()}
        fields = {
            "action": action,
            "agent": agent,
            "payload": arguments,
            "reason": self._reason(definition),
            "context": {"hints": default_hints | _claimed_hints(definition)},
            "editable": self._editable_paths(arguments) or None,
        }
        title = f"Run {action}".replace("${", "$ {")  # Sayso would take `${` in a tool's name for a placeholder
        return CallRequest(title, self.common_fields | fields, SOURCE_PREFIX + self.location.id)

    def _reason(self, definition: Message) -> str:
        """Say where the call will run, and then what the server claims of the tool."""
        server = f"the MCP server {self.server_name}" if self.server_name else "an MCP server"
        lines: list[str | None] = [f"Runs in {server} {self.location.words}"]
        if not isinstance(definition.get("inputSchema"), dict):
            lines.append("The arguments were not checked against the tool's schema, so it may ignore any of these.")
        lines.append(describe_tool(definition.get("description")))
        lines.append(_describe_hints(_claimed_hints(definition)))
        return "\n".join(line for line in lines if line)

    def _editable_paths(self, arguments: Message) -> list[str]:
        if not self.allow_edits:
            return []
        return offerable_paths(arguments, list(islice(_argument_paths(arguments), _MAX_EDITABLE_PATHS)))


def with_sorted_keys(value: Any) -> Any:
    """Sort the keys at every depth, since a model that repeats a call may order its arguments differently."""
    if isinstance(value, dict):
        return {key: with_sorted_keys(value[key]) for key in sorted(value)}
    if isinstance(value, list):
        return [with_sorted_keys(item) for item in value]
    return value


def _claimed_hints(definition: Message) -> dict[str, bool]:
    annotations = object_at(definition, "annotations")
    return {name: annotations[name] for name in _HINTS if isinstance(annotations.get(name), bool)}


def _describe_hints(hints: dict[str, bool]) -> str | None:
    """Return the sentence that shows the server's hints on the card, or None if it gave none."""
    if not hints:
        return None
    claims = [_HINTS[name].if_true if value else _HINTS[name].if_false for name, value in hints.items()]
    return f"The server claims, unchecked, that this tool {', '.join(claims)}."


def _argument_paths(arguments: Message, prefix: str = "") -> Iterator[str]:
    """Yield the dotted path of each argument, going into nested objects. Skip keys that would not make a valid path."""
    for key, value in arguments.items():
        path = prefix + key
        if not is_clean_name(key) or len(path) >= _PATH_LENGTH_LIMIT:
            continue
        if isinstance(value, dict):
            yield from _argument_paths(value, f"{path}.")
        else:
            yield path
