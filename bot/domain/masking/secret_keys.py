"""Whether a name says that its value is a credential. The last word says what the value is: `secret_arn` is an ARN."""

import re
from functools import lru_cache
from typing import Literal

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_SURE = re.compile(
    r"(passw(or)?ds?|passphrase|passcode|secrets?|token|credentials?|authorization|cookies?"
    r"|(api|access|private|signing|ssh|encryption|secret|license|master|auth|account|subscription|hmac) ?keys?"
    r"|client key data|\b(pw|pwd|pin|cvv|cvc|auth|jwt|bearer|otp)|^pass"
    r"|(db|user|admin|root|smtp|mail|redis|sql|ssh|key|store) ?pass)$"
)
_PERHAPS = re.compile(
    r"passw(or)?d|passphrase|secret(?!ar)|token(?!i[sz])|credential|authorization|cookie|(api|access|private) ?key"
    r"|\b(pwd|pass|auth|jwt|bearer|sig|signature|pat)\b"
)
# These only say which one, or in what form: `password_new`, `SecretString`.
_QUALIFIERS = re.compile(
    r"( (value|string|text|plain|raw|hash|b|base|hex|header|new|old|confirm|confirmation|prod|live|test))+$"
)
_DESCRIBES = re.compile(
    r"\b(ids?|arn|names?|path|file|dir|url|uri|ref|policy|address|type|kind|method|mode|scheme|provider|symbol|version"
    r"|user|username|login|email|host|port|region|scopes?|role|owner|issuer|audience|domain|endpoint|status|reason"
    r"|amount|count|limit|price|total|balance|used|rate|length|size|decimals|currency|iban"
    r"|ttl|days|hours|minutes|seconds|expiry|expires|at|date|enabled|required|changed|updated|created|recipient|stdin)$"
    r"|^(no|skip|disable|use|existing|max) |(pull|set) secrets?$|proxy pass$|\b(namespace|operation|action|model)$"
    r"|\b(page|next|continuation|idempotency|sync|pagination) token$"
)
# Where a credential is kept, or what stands for one.
_REFERENCE = re.compile(
    r"(arn:|vault:|op://|ssm:|projects/)[\w:/.@+=-]+|\$([A-Z_][A-Z0-9_]*|[a-z_]+)|\$\{\{? ?[\w.]+ ?\}?\}"
    r"|(~|\.\.?)?/[a-z0-9_.-]+(/[\w.-]+)*/?|0x[0-9a-fA-F]{40}|i?auth_\w+"
)
_SWITCH = re.compile(r"(?i)true|false|none|null|nil|yes|no|on|off|[01]|(en|dis)abled|read|write|required|optional")
# A variable such as STRIPE_KEY, unless its key is one that is looked up by.
_KEY_VARIABLE = re.compile(r"(?!.*(CACHE|IDEMPOTENCY|PARTITION|SORT|PRIMARY|PUBLIC|OBJECT|S3|ROUTING))[A-Z0-9_]+_KEY")

Secrecy = Literal["secret", "perhaps", "plain"]


def is_secret(key: str, value: object) -> bool:
    """For one value. An object or a list is never a secret as a whole."""
    if value is None or value == "" or isinstance(value, bool | dict | list) or _SWITCH.fullmatch(str(value)[:9]):
        return False
    verdict = judge(key[-100:])
    if isinstance(value, str):
        is_a_coin = re.fullmatch(r"[A-Z]{1,5}(\.e)?", value) and "token" in key.lower()
        if verdict == "plain" or is_a_coin or (len(value) < 300 and _REFERENCE.fullmatch(value)):
            return False
        if key.lower() == "secrets" and _is_a_name(value):  # a list of those to act on
            return False
        return verdict == "secret" or looks_random(value)
    return verdict == "secret"


def names_a_secret(key: str, value: str) -> bool:
    """For a value with no quotes: `--secret=prod-db`, or `token=self.token` in code."""
    is_a_variable = re.fullmatch(r"[A-Za-z]+([_.][A-Za-z]+)+", value) and judge(value) != "plain"
    return bool(is_a_variable or value == key != "password" or (key == "--secret" and _is_a_name(value)))


def _is_a_name(value: str) -> bool:
    return bool(re.fullmatch(r"[a-z]{1,20}([-/][a-z]{1,20}){1,6}", value))


def holds_secrets(key: str) -> bool:
    """Whether an object under this name keeps credentials under names of its own, as `secrets: {stripe: …}` does."""
    return (
        bool(re.search(r"(secrets?|passwords|credentials?|tokens|cookies|keys)$", _words(key[-100:])))
        and judge(key[-100:]) != "plain"
    )


def describes(key: str) -> bool:
    return bool(_DESCRIBES.search(_words(key[-100:])))


def looks_random(value: str) -> bool:
    """Unlike a word, a number or a sentence."""
    sample = value[:200]
    if len(sample) < 6 or re.search(r"\s", sample) or not re.search("[A-Za-z]", sample):
        return False
    return bool(re.search(r"\d|[a-z][A-Z]", sample)) or len(sample) >= 24


@lru_cache(maxsize=4096)
def judge(key: str) -> Secrecy:
    words = _QUALIFIERS.sub("", _words(key))
    if _DESCRIBES.search(words):
        return "plain"
    if _SURE.search(words):
        return "secret"
    return "perhaps" if _PERHAPS.search(words) or _KEY_VARIABLE.fullmatch(key) else "plain"


def _words(key: str) -> str:
    return " ".join(_WORD.findall(key)).lower()
