"""Which values stay out of chat."""

import re
from decimal import Decimal

_SECRET = re.compile(
    r"passw(or)?d|passphrase|passcode|secret(?!ar)|token(?!i[sz])|credential|authorization|cookie"
    r"|(api|access|private|signing|ssh|encryption) ?key|\b(pwd|pass|pin|cvv|cvc|auth|jwt|bearer)\b"
)
# A reviewer needs to see how many tokens, and which secret.
_QUANTITY = re.compile(r"\b(tokens|amount|count|limit|price|total|balance)$")
_LABEL = re.compile(r"\b(name|type|symbol)$")


def is_secret(key: str, value: object) -> bool:
    if value is None or isinstance(value, bool):
        return False
    words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", key)).lower()
    if _LABEL.search(words) or (isinstance(value, int | Decimal) and _QUANTITY.search(words)):
        return False
    return bool(_SECRET.search(words) or _SECRET.search(key.lower()))
