"""Which values stay out of chat."""

import re
from decimal import Decimal

_SECRET_KEY = re.compile(
    r"passw(or)?d|passphrase|passcode|(^|[^a-z])(pwd|pass|cvv|cvc)($|[^a-z])|secret(?!ar)|token(?!i[sz])|credential"
    r"|authorization|cookie|(api|access|private|signing|ssh|encryption)[^a-z]?key"
)


def is_secret(key: str, value: object) -> bool:
    key = key.lower()
    if value is None or isinstance(value, bool):
        return False
    if "tokens" in key and isinstance(value, int | Decimal):
        return False  # a count, as in max_tokens
    return bool(_SECRET_KEY.search(key))
