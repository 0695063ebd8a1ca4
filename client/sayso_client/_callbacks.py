"""Checking that a callback came from Sayso, as Standard Webhooks describes."""

import base64
import hmac
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass

from sayso_client import _json
from sayso_client._approval import Approval, read_approval
from sayso_client._errors import BadCallback, NotConfigured

_CLOCK_TOLERANCE_SECONDS = 300  # either way, as in the official libraries
_MIN_SECRET_BYTES = 24


@dataclass(frozen=True, kw_only=True)
class Callback:
    """A verified callback. It is true only if its approval is, so that a well-signed rejection cannot pass for yes."""

    id: str  # the same on every retry
    type: str
    approval: Approval

    def __bool__(self) -> bool:
        return bool(self.approval)


def verify_callback(body: bytes, headers: Mapping[str, str], *, secret: str) -> Callback:
    """Check a callback's signature and time, and return it parsed. Raise `BadCallback` if a check fails.

    `body` must be the bytes as received, before any parsing.
    """
    key = _signing_key(secret)
    if not isinstance(body, bytes | bytearray | memoryview):
        raise BadCallback(f"Pass the body as the bytes that were received, not as {type(body).__name__}.")
    message_id, sent_at, signatures = _read_headers(headers)
    if abs(time.time() - int(sent_at)) > _CLOCK_TOLERANCE_SECONDS:
        raise BadCallback("The callback's time is more than five minutes from this machine's.")
    signature = hmac.digest(key, f"{message_id}.{sent_at}.".encode() + body, "sha256")
    expected = "v1," + base64.b64encode(signature).decode()
    if not any(hmac.compare_digest(expected, offered) for offered in signatures.split()):
        raise BadCallback("No signature matches. Check the secret, and pass the body exactly as it was received.")
    try:
        event = _json.loads(bytes(body))
        return Callback(id=message_id, type=event["type"], approval=read_approval(event["data"]))
    except (ValueError, KeyError, TypeError):
        raise BadCallback("The callback is signed, but is not about an approval.") from None


def _read_headers(headers: Mapping[str, str]) -> tuple[str, str, str]:
    """Return the callback's id, timestamp and space-separated signatures."""
    by_lower_name = {name.lower(): value for name, value in headers.items()}
    message_id = by_lower_name.get("webhook-id", "")
    sent_at = by_lower_name.get("webhook-timestamp", "")
    signatures = by_lower_name.get("webhook-signature", "")
    if not (message_id and signatures and (message_id + signatures).isascii() and re.fullmatch("[0-9]{1,12}", sent_at)):
        raise BadCallback("The webhook-id, webhook-timestamp or webhook-signature header is missing or malformed.")
    return message_id, sent_at, signatures


def _signing_key(secret: str) -> bytes:
    """Decode a `whsec_` secret, with or without its base64 padding."""
    text = secret.strip().removeprefix("whsec_").rstrip("=") if isinstance(secret, str) else ""
    padding = "=" * (-len(text) % 4)
    try:
        key = base64.b64decode(text + padding, validate=True)
    except ValueError:
        key = b""
    if len(key) < _MIN_SECRET_BYTES:  # with an empty secret, anyone could sign
        raise NotConfigured("Pass the server's `callbacks.secret`: whsec_, then at least 24 bytes in base64.")
    return key
