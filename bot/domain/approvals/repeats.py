"""Telling a repeat of a request from another request."""

from dataclasses import asdict, fields, replace

from bot.domain.approvals.approval import ApprovalRequest
from bot.domain.common import payload


def fingerprint(request: ApprovalRequest, key_owner: str | None) -> str:
    """Ignores key order and unset fields, so it holds across retries and across releases that add a field.

    Slow for a large context.
    """
    context = request.context if request.context == "null" else payload.hash_of(payload.load(request.context))
    reason = request.reason if (request.reason or "").strip() else None
    values = asdict(replace(request, payload="null", context=context, reason=reason, incomplete=()))
    values["editable"] = tuple(sorted((each.path, each.schema) for each in request.editable))
    values["form"] = request.form and payload.hash_of(payload.load(request.form))
    sent = [(f.name, values[f.name]) for f in fields(request) if values[f.name] != f.default]
    return payload.digest(sent, request.payload_withheld, key_owner)
