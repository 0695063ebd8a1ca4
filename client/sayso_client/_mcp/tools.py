"""What is known of the server's tools, and how a tool call is put to reviewers."""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import islice
from typing import Any, NamedTuple

from sayso_client._edits import offerable_paths
from sayso_client._gate import ApprovalRequest
from sayso_client._mcp.messages import Message, is_clean_name, object_at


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


@dataclass
class Tools:
    """The tools that the server has listed, and the operator's options for asking about them."""

    server_name: str | None  # from `--name`, since the server's own name for itself is only a claim
    pass_globs: Sequence[str]
    allow_edits: bool
    common_fields: dict[str, Any]  # sent with every request for approval
    listed: dict[str, Message] = field(default_factory=dict)  # each tool's definition, by its name
    run_id: str = field(default_factory=lambda: f"mcp_{uuid.uuid4().hex[:16]}")

    def record_listing(self, result: Message) -> None:
        """Remember the tools in a result of `tools/list`."""
        tools = result.get("tools")
        if not isinstance(tools, list):
            return
        for tool in tools:
            if isinstance(tool, dict) and isinstance(tool.get("name"), str):
                self.listed[tool["name"]] = tool

    def needs_approval(self, tool: str) -> bool:
        """Return False if a `--pass` glob matches the tool's name.

        With `--name N`, a glob may also be written as the action, `N.GLOB`, as long as it spells N out.
        """
        globs = self.pass_globs
        if self.server_name:
            globs = [glob.removeprefix(f"{self.server_name}.") for glob in globs]
        return not any(fnmatchcase(tool, glob) for glob in globs)

    def approval_request(self, tool: str, arguments: Message, agent: str) -> ApprovalRequest:
        action = f"{self.server_name}.{tool}" if self.server_name else tool
        claimed_hints = self._claimed_hints(tool)
        default_hints = {name: hint.default for name, hint in _HINTS.items()}
        fields = {
            "action": action,
            "agent": agent,
            "payload": arguments,
            "reason": _describe_hints(claimed_hints),
            "context": {"hints": default_hints | claimed_hints},
            "editable": self._editable_paths(arguments) or None,
            "run": {"id": self.run_id},
        }
        title = f"Run {action}".replace("${", "$ {")  # Sayso would take `${` in a tool's name for a placeholder
        return ApprovalRequest(title, self.common_fields | fields)

    def _claimed_hints(self, tool: str) -> dict[str, bool]:
        annotations = object_at(self.listed.get(tool, {}), "annotations")
        return {name: annotations[name] for name in _HINTS if isinstance(annotations.get(name), bool)}

    def _editable_paths(self, arguments: Message) -> list[str]:
        if not self.allow_edits:
            return []
        return offerable_paths(arguments, list(islice(_argument_paths(arguments), _MAX_EDITABLE_PATHS)))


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
