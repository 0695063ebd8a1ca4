"""How a request names the MCP server that a call will run on, and repeats what that server claims."""

import hmac
import json
import re

# Sayso keeps a grant to the requests that have the same `run.source`, if that begins so.
SOURCE_PREFIX = "mcp:"

_LONGEST_DESCRIPTION = 300  # characters


def server_id(api_key: str, *facts: object) -> str:
    """Return a digest of what tells a server from others. It is keyed, so that nobody can guess a password from it."""
    return hmac.new(api_key.encode(), json.dumps(facts).encode(), "sha256").hexdigest()[:32]


def origin_of(url: str) -> str:
    """Return a URL's scheme, host and port. Any other part of it may hold a secret."""
    # Not `urlsplit`, which raises for a password with a bracket in it, and quotes that password.
    scheme, _, rest = url.partition("://")
    authority = re.split(r"[/?#]", rest)[0]
    return f"{scheme}://{authority.rpartition('@')[2]}"


def describe_tool(description: object) -> str | None:
    """Return the sentence that quotes the server's description of a tool, or None if it gave none.

    The description becomes one short line with no closing quote in it, so that it cannot pass for words of ours.
    """
    if not isinstance(description, str):
        return None
    printable = "".join(char if char.isprintable() else " " for char in description)
    line = " ".join(printable.replace("”", '"').split())
    if not line:
        return None
    if len(line) > _LONGEST_DESCRIPTION:
        line = line[:_LONGEST_DESCRIPTION].rstrip() + "…"
    return f"The server describes the tool so: “{line}”"
