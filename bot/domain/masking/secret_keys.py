"""Whether a name says that its value is a credential. The last word says what the value is: `secret_arn` is an ARN."""

import re
from functools import lru_cache
from typing import Literal

# One word of a key in camelCase, snake_case or capitals. The next four patterns match a key as `_words_of` gives it.
_WORD_IN_KEY = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
# A key that ends in a word for a credential: `db password`, `api key`.
_SURELY_SECRET = re.compile(
    r"(passw(or)?ds?|passphrase|passcode|secrets?|token|credentials?|authorization|cookies?"
    r"|(api|access|private|signing|ssh|encryption|secret|license|master|auth|account|subscription|hmac) ?keys?"
    r"|client key data|\b(pw|pwd|pin|cvv|cvc|auth|jwt|bearer|otp)|^pass"
    r"|(db|user|admin|root|smtp|mail|redis|sql|ssh|key|store) ?pass)$"
)
# A key that has such a word anywhere, but not `secretary` or `tokenizer`.
_PERHAPS_SECRET = re.compile(
    r"passw(or)?d|passphrase|secret(?!ar)|token(?!i[sz])|credential|authorization|cookie|(api|access|private) ?key"
    r"|\b(pwd|pass|auth|jwt|bearer|sig|signature|pat)\b"
)
# Last words that only say which secret, or in what form: `password_new`, `SecretString`.
_QUALIFIERS = re.compile(
    r"( (value|string|text|plain|raw|hash|b|base|hex|header|new|old|confirm|confirmation|prod|live|test))+$"
)
# A key for a fact about a secret (`token expiry`, `use password`), or for a token that is no secret (`page token`).
_METADATA = re.compile(
    r"\b(ids?|arn|names?|path|file|dir|url|uri|ref|policy|address|type|kind|method|mode|scheme|provider|symbol|version"
    r"|user|username|login|email|host|port|region|scopes?|role|owner|issuer|audience|domain|endpoint|status|reason"
    r"|amount|count|limit|price|total|balance|used|rate|length|size|decimals|currency|iban"
    r"|ttl|days|hours|minutes|seconds|expiry|expires|at|date|enabled|required|changed|updated|created|recipient|stdin)$"
    r"|^(no|skip|disable|use|existing|max) |(pull|set) secrets?$|proxy pass$|\b(namespace|operation|action|model)$"
    r"|\b(page|next|continuation|idempotency|sync|pagination) token$"
)
# A value that says where a credential is kept, or stands for one: a vault's path, a variable, a file, a wallet's
# address or the id of an authorisation.
_REFERENCE = re.compile(
    r"(arn:|vault:|op://|ssm:|projects/)[\w:/.@+=-]+|\$([A-Z_][A-Z0-9_]*|[a-z_]+)|\$\{\{? ?[\w.]+ ?\}?\}"
    r"|(~|\.\.?)?/[a-z0-9_.-]+(/[\w.-]+)*/?|0x[0-9a-fA-F]{40}|i?auth_\w+"
)
# A value that is a setting, whatever its key.
_SWITCH = re.compile(r"(?i)true|false|none|null|nil|yes|no|on|off|[01]|(en|dis)abled|read|write|required|optional")
# A variable such as STRIPE_KEY, but not a look-up key such as CACHE_KEY.
_KEY_VARIABLE = re.compile(r"(?!.*(CACHE|IDEMPOTENCY|PARTITION|SORT|PRIMARY|PUBLIC|OBJECT|S3|ROUTING))[A-Z0-9_]+_KEY")
_COIN_SYMBOL = re.compile(r"[A-Z]{1,5}(\.e)?")  # as in `token: USDC`

Secrecy = Literal["secret", "perhaps", "plain"]


def is_secret(key: str, value: object) -> bool:
    """True if the value under this key is a credential. An object or a list is never a secret as a whole."""
    if value is None or value == "" or isinstance(value, bool | dict | list) or _SWITCH.fullmatch(str(value)[:9]):
        return False
    secrecy = secrecy_of(key[-100:])
    if not isinstance(value, str):
        return secrecy == "secret"
    if secrecy == "plain":
        return False
    if _COIN_SYMBOL.fullmatch(value) and "token" in key.lower():
        return False
    if len(value) < 300 and _REFERENCE.fullmatch(value):
        return False
    if key.lower() == "secrets" and _is_a_resource_name(value):  # a list of the secrets to act on
        return False
    return secrecy == "secret" or looks_random(value)


def names_a_secret(key: str, value: str) -> bool:
    """True if an unquoted value is only the name of a secret: `--secret=prod-db`, or `token=self.token` in code."""
    is_an_identifier = re.fullmatch(r"[A-Za-z]+([_.][A-Za-z]+)+", value)
    if is_an_identifier and secrecy_of(value) != "plain":
        return True
    if value == key and key != "password":  # `token=token` passes a variable on, but "password" is a common password
        return True
    return key == "--secret" and _is_a_resource_name(value)


def _is_a_resource_name(value: str) -> bool:
    """True for lower-case words joined by dashes or slashes, such as `prod/db-main`."""
    return bool(re.fullmatch(r"[a-z]{1,20}([-/][a-z]{1,20}){1,6}", value))


def holds_secrets(key: str) -> bool:
    """True if an object under this key keeps credentials under names of its own, as `secrets: {stripe: …}` does."""
    key = key[-100:]
    if not re.search(r"(secrets?|passwords|credentials?|tokens|cookies|keys)$", _words_of(key)):
        return False
    return secrecy_of(key) != "plain"


def is_metadata_key(key: str) -> bool:
    """True if the key names a fact about a secret, such as its id or its expiry, and not the secret itself."""
    return bool(_METADATA.search(_words_of(key[-100:])))


def looks_random(value: str) -> bool:
    """True if the value is unlike a word, a number or a sentence."""
    sample = value[:200]
    if len(sample) < 6 or re.search(r"\s", sample) or not re.search("[A-Za-z]", sample):
        return False
    return bool(re.search(r"\d|[a-z][A-Z]", sample)) or len(sample) >= 24


@lru_cache(maxsize=4096)
def secrecy_of(key: str) -> Secrecy:
    """Return what a key says of its value. Under "perhaps", a value is a secret only if it also looks random."""
    words = _QUALIFIERS.sub("", _words_of(key))
    if _METADATA.search(words):
        return "plain"
    if _SURELY_SECRET.search(words):
        return "secret"
    if _PERHAPS_SECRET.search(words) or _KEY_VARIABLE.fullmatch(key):
        return "perhaps"
    return "plain"


def _words_of(key: str) -> str:
    """Return a key as lower-case words: `db password` for `dbPassword` or `DB_PASSWORD`."""
    return " ".join(_WORD_IN_KEY.findall(key)).lower()
