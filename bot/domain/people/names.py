"""The names that a person goes by: e-mails, sign-in names, account ids and logins. All are compared folded."""

import re
import unicodedata

PLATFORMS = ("slack", "msteams")
_EMAIL = re.compile(r"[^@\s:<>,;]+@[^@\s:<>,;]+")
# A folded Slack member id: `u` or `w`, then 8 to 14 characters with a digit among them, or just 8 or 10 letters.
_SLACK_ID = re.compile(r"[uw]((?=[a-z]*\d)[a-z0-9]{8,14}|[a-z]{8}|[a-z]{10})")
_ENTRA_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")  # a GUID
_MENTION = re.compile(r"<(?:@|mailto:)([^<>|]+)(?:\|[^<>]*)?>")  # how Slack sends a mention or an e-mail address
_PREFIX = re.compile(r"^(user:|mailto:|slack:|msteams:|@(?!.*@))")  # a kind, or the @ of a handle
_KELVIN_SIGN = "\u212a"


def is_email(text: str) -> bool:
    return len(text) <= 254 and text.isprintable() and bool(_EMAIL.fullmatch(text))


def fold_email(text: str) -> str:
    """Lower only ASCII letters: Unicode lowers the Kelvin sign to `k`, which would merge two people."""
    return re.sub("[A-Z]+", lambda letters: letters[0].lower(), text.strip())


def parse_email(text: str) -> str:
    email = fold_email(text)
    if not is_email(email):
        raise ValueError(f"{text[:80]!r} is not an e-mail address")
    return email


def fold_name(text: str) -> str:
    """Return a name as it is compared: in lower case, and without a mention's brackets or a prefix such as `user:`."""
    name = fold_email(text)
    if mention := _MENTION.fullmatch(name):
        name = mention[1]
    name = _PREFIX.sub("", name).strip()
    if _KELVIN_SIGN in name:  # NFC would make a K of it
        return name
    return unicodedata.normalize("NFC", name)


def parse_name(text: str) -> str:
    """Return a folded e-mail address, account id or login, or raise ValueError.

    Something like `Name <address>` is refused, as it would pass for a login that is nobody's.
    """
    name = fold_name(text)
    if "@" in name:
        return parse_email(name)
    if not 0 < len(name) <= 254 or not name.isprintable():
        raise ValueError(f"{text[:80]!r} is not an e-mail address, an account id or a login")
    return name


def _is_account_id(name: str, platform: str) -> bool:
    pattern = _SLACK_ID if platform == "slack" else _ENTRA_ID
    return bool(pattern.fullmatch(name))


def is_account_id(name: str) -> bool:
    return any(_is_account_id(name, platform) for platform in PLATFORMS)


def platforms_that_may_know(name: str) -> frozenset[str]:
    """Return the platforms that could look a name up: all for an e-mail, one for an account id, none for a login."""
    if is_email(name):
        return frozenset(PLATFORMS)
    return frozenset(platform for platform in PLATFORMS if _is_account_id(name, platform))
