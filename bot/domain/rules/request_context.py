"""Values drawn from a request's `context`: `${a.b}` in the title and the payload, and `dynamic:a.b` assignees."""

import re
from collections.abc import Iterator
from typing import Any

from bot.domain.approvals.request import MAX_ASSIGNEES, MAX_TITLE
from bot.domain.common import payload
from bot.domain.common.errors import BadRequest, suggest
from bot.domain.masking.credentials import Span
from bot.domain.masking.masks import MASK
from bot.domain.masking.secret_keys import is_secret
from bot.domain.people.assignees import Assignee, AssigneeKind, parse_assignee

_PLACEHOLDER = re.compile(r"\$\{([^{}]+)\}")


def fill_title(title: str, context: Any) -> str:
    """Return the title with each `${a.b}` filled from the context, and any secret among them masked.

    Without a context the title is plain text, so a shell command with ${VAR} in it stays as typed.
    """

    def fill(match: re.Match[str]) -> str:
        path = match[1].strip()
        value = _find(context, path, "title")
        if is_secret(path, value):
            return MASK
        if isinstance(value, dict | list):
            raise BadRequest("title", f"${{{path}}} is an object or a list; point at one value in it")
        if isinstance(value, str):
            return value[: MAX_TITLE + 1].encode(errors="backslashreplace").decode()  # spells out a lone surrogate
        return payload.dump(value)

    return title if context is None else _PLACEHOLDER.sub(fill, title)


def resolve_dynamic(assignees: tuple[Assignee, ...], context: Any) -> tuple[Assignee, ...]:
    """Replace each `dynamic:` with the e-mails or assignees that it points at."""
    resolved: list[Assignee] = []
    for assignee in assignees:
        if assignee.kind is AssigneeKind.DYNAMIC:
            resolved += _assignees_at(context, assignee, room=MAX_ASSIGNEES - len(resolved))
        else:
            resolved.append(assignee)
    return tuple(dict.fromkeys(resolved))


def _assignees_at(context: Any, dynamic: Assignee, room: int) -> list[Assignee]:
    """Return the assignees that one `dynamic:` points at. Raises BadRequest for none, or a list longer than `room`."""
    path = dynamic.name
    found = _find(context, path, "assign_to")
    if not isinstance(found, list):
        found = [found]
    elif len(found) > room:
        raise BadRequest("assign_to", f"{dynamic} finds too many; name at most {MAX_ASSIGNEES}, or use a role")
    try:
        named = [parse_assignee(item) for item in found]
    except ValueError:
        named = []
    if not named or any(each.is_resolved_when_asked for each in named):
        raise BadRequest("assign_to", f"{dynamic} finds nobody; put an e-mail or an assignee at context.{path}")
    return named


def placeholders(text: str) -> list[tuple[Span, str]]:
    """Return the span and the path of each `${a.b}` in a text."""
    return [(found.span(), found[1].strip()) for found in _PLACEHOLDER.finditer(text) if len(found[1]) <= MAX_TITLE]


def steps_to(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """Yield each step of a dotted path, with the value that it leads to.

    Raises LookupError with the step that is missing, and the object that lacks it (None if that is not an object).
    """
    for step in path.split("."):
        if isinstance(value, list) and re.fullmatch("[0-9]{1,9}", step) and int(step) < len(value):
            value = value[int(step)]
        elif isinstance(value, dict) and step in value:
            value = value[step]
        else:
            raise LookupError(step, value if isinstance(value, dict) else None)
        yield step, value


def value_at(context: Any, path: str) -> Any:
    """Return the value at a dotted path. Raises LookupError as `steps_to` does."""
    _, value = list(steps_to(context, path))[-1]
    return value


def _find(context: Any, path: str, field: str) -> Any:
    """Return the value at a dotted path, or raise BadRequest about the `field` that named the path."""
    try:
        return value_at(context, path)
    except LookupError as missing:
        step, keys = missing.args
        advice = "; send it in `context`" if keys is None else f": there is no key {step}. {suggest(step, keys)}"
        raise BadRequest(field, f"context has nothing at {path}{advice}") from None
