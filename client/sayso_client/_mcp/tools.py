"""What is known of the server's tools, and how a call to one is put to reviewers."""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import islice
from typing import Any

from sayso_client._edits import offerable_paths
from sayso_client._gate import ApprovalRequest
from sayso_client._mcp.messages import Message, object_at

# Each with the protocol's default, and the words for true and for false.
_HINTS = {
    "readOnlyHint": (False, "only reads", "makes changes"),
    "destructiveHint": (True, "may destroy or overwrite", "destroys nothing"),
    "idempotentHint": (False, "is safe to repeat", "is not safe to repeat"),
    "openWorldHint": (True, "reaches outside systems", "reaches no outside system"),
}
_MOST_EDITABLE = 20


@dataclass
class Tools:
    name: str | None  # the operator's, for this server: its own is only a claim
    passed: Sequence[str]
    allow_edits: bool
    fields: dict[str, Any]  # of every request
    listed: dict[str, Message] = field(default_factory=dict)
    run_id: str = field(default_factory=lambda: f"mcp_{uuid.uuid4().hex[:16]}")

    def learn(self, listing: Message) -> None:
        for tool in tools if isinstance(tools := listing.get("tools"), list) else ():
            if isinstance(tool, dict) and isinstance(tool.get("name"), str):
                self.listed[tool["name"]] = tool

    def action(self, tool: str) -> str:
        return f"{self.name}.{tool}" if self.name else tool

    def passes(self, tool: str) -> bool:
        """By the tool's own name. With `--name`, the action does too, as long as the glob spells that name out."""
        globs = (glob.removeprefix(f"{self.name}.") if self.name else glob for glob in self.passed)
        return any(fnmatchcase(tool, glob) for glob in globs)

    def approval_request(self, tool: str, arguments: Message, agent: str) -> ApprovalRequest:
        annotations = object_at(self.listed.get(tool, {}), "annotations")
        given = {name: annotations[name] for name in _HINTS if isinstance(annotations.get(name), bool)}
        claims = ", ".join(_HINTS[name][1] if value else _HINTS[name][2] for name, value in given.items())
        paths = offerable_paths(arguments, list(islice(_paths(arguments), _MOST_EDITABLE))) if self.allow_edits else []
        fields = {
            "action": self.action(tool),
            "agent": agent,
            "payload": arguments,
            "reason": f"The server claims, unchecked, that this tool {claims}." if claims else None,
            "context": {"hints": {name: default for name, (default, *_) in _HINTS.items()} | given},
            "editable": paths or None,
            "run": {"id": self.run_id},
        }
        return ApprovalRequest(f"Run {self.action(tool)}".replace("${", "$ {"), self.fields | fields)


def _paths(arguments: Message, above: str = "") -> Iterator[str]:
    for key, value in arguments.items():
        if key and key == key.strip() and key.isprintable() and len(above + key) < 200:
            yield from _paths(value, f"{above}{key}.") if isinstance(value, dict) else [above + key]
