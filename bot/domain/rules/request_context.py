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
    """Without a context the title is plain text, so a shell command with ${VAR} in it stays as typed."""

    def fill(match: re.Match[str]) -> str:
        path = match[1].strip()
        value = _find(context, path, "title")
        if is_secret(path, value):
            return MASK
        if isinstance(value, dict | list):
            raise BadRequest("title", f"${{{path}}} is an object or a list; point at one value in it")
        return (
            value[: MAX_TITLE + 1].encode(errors="backslashreplace").decode()
            if isinstance(value, str)
            else payload.dump(value)
        )

    return title if context is None else _PLACEHOLDER.sub(fill, title)


def resolve_dynamic(assignees: tuple[Assignee, ...], context: Any) -> tuple[Assignee, ...]:
    """Replace each `dynamic:` with the e-mails or assignees that it points at."""
    resolved: list[Assignee] = []
    for assignee in assignees:
        if assignee.kind is not AssigneeKind.DYNAMIC:
            resolved.append(assignee)
            continue
        path = assignee.name
        found = _find(context, path, "assign_to")
        if isinstance(found, list) and len(resolved) + len(found) > MAX_ASSIGNEES:
            raise BadRequest("assign_to", f"{assignee} finds too many; name at most {MAX_ASSIGNEES}, or use a role")
        try:
            named = [parse_assignee(item) for item in (found if isinstance(found, list) else [found])]
        except ValueError:
            named = []
        if not named or any(each.kind is AssigneeKind.DYNAMIC for each in named):
            raise BadRequest("assign_to", f"{assignee} finds nobody; put an e-mail or an assignee at context.{path}")
        resolved += named
    return tuple(dict.fromkeys(resolved))


def placeholders(text: str) -> list[tuple[Span, str]]:
    """Where each stands, and its path."""
    return [(found.span(), found[1].strip()) for found in _PLACEHOLDER.finditer(text) if len(found[1]) <= MAX_TITLE]


def steps_to(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """Each step of a dotted path, with what is there. Raises LookupError, with the step and the keys beside it."""
    for step in path.split("."):
        if isinstance(value, list) and re.fullmatch("[0-9]{1,9}", step) and int(step) < len(value):
            value = {step: value[int(step)]}
        if not isinstance(value, dict) or step not in value:
            raise LookupError(step, value if isinstance(value, dict) else None)
        yield step, (value := value[step])


def _find(context: Any, path: str, field: str) -> Any:
    try:
        return list(steps_to(context, path))[-1][1]
    except LookupError as missing:
        step, keys = missing.args
        advice = "; send it in `context`" if keys is None else f": there is no key {step}. {suggest(step, keys)}"
        raise BadRequest(field, f"context has nothing at {path}{advice}") from None
