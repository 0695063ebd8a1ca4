"""Telling a repeat of a request from another request."""

from dataclasses import asdict, fields, replace

from bot.domain import payload
from bot.domain.approval import Question


def fingerprint(question: Question, key_owner: str | None) -> str:
    """Ignores key order and unset fields, so it holds across retries and across releases that add a field.

    Slow for a large context.
    """
    context = question.context if question.context == "null" else payload.hash_of(payload.load(question.context))
    reason = question.reason if (question.reason or "").strip() else None
    values = asdict(replace(question, payload="null", context=context, reason=reason, incomplete=()))
    values["editable"] = tuple(sorted((each.path, each.schema) for each in question.editable))
    values["form"] = question.form and payload.hash_of(payload.load(question.form))
    sent = [(f.name, values[f.name]) for f in fields(question) if values[f.name] != f.default]
    return payload.digest(sent, question.payload_withheld, key_owner)
