"""The names that a person goes by: e-mails, sign-in names, account ids and logins. All are compared folded."""

import re
import unicodedata

PLATFORMS = ("slack", "msteams")
_EMAIL = re.compile(r"[^@\s:<>,;]+@[^@\s:<>,;]+")
_SLACK_ID = re.compile(r"[uw]((?=[a-z]*\d)[a-z0-9]{8,14}|[a-z]{8}|[a-z]{10})")
_ENTRA_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_MENTION = re.compile(r"<(?:@|mailto:)([^<>|]+)(?:\|[^<>]*)?>")  # as Slack hands over a mention, or an address
_PREFIX = re.compile(r"^(user:|mailto:|slack:|msteams:|@(?!.*@))")


def is_email(text: str) -> bool:
    return len(text) <= 254 and text.isprintable() and bool(_EMAIL.fullmatch(text))


def fold_email(text: str) -> str:
    """Lower only ASCII letters: Unicode lowers the Kelvin sign to `k`, which would merge two people."""
    return re.sub("[A-Z]+", lambda letters: letters[0].lower(), text.strip())


def parse_email(text: str) -> str:
    if not is_email(email := fold_email(text)):
        raise ValueError(f"{text[:80]!r} is not an e-mail address")
    return email


def fold_name(text: str) -> str:
    """The name alone, however it was wrapped."""
    name = fold_email(text)
    name = _PREFIX.sub("", mention[1] if (mention := _MENTION.fullmatch(name)) else name).strip()
    return name if "\u212a" in name else unicodedata.normalize("NFC", name)  # NFC makes a K of the Kelvin sign


def parse_name(text: str) -> str:
    """Refuses something like `Name <address>`, which would pass for a login that is nobody's."""
    name = fold_name(text)
    if "@" in name:
        return parse_email(name)
    if not 0 < len(name) <= 254 or not name.isprintable():
        raise ValueError(f"{text[:80]!r} is not an e-mail address, an account id or a login")
    return name


def is_account_id(name: str, platform: str) -> bool:
    return bool((_SLACK_ID if platform == "slack" else _ENTRA_ID).fullmatch(name))


def platforms_that_may_know(name: str) -> frozenset[str]:
    return frozenset(platform for platform in PLATFORMS if is_email(name) or is_account_id(name, platform))
