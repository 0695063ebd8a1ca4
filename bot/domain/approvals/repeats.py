"""Telling a repeat of a request from another request. Fingerprints are stored, so their recipe must never change."""

from dataclasses import asdict, fields

from bot.domain.approvals.request import ApprovalRequest
from bot.domain.common import payload

_DEFAULTS = {each.name: each.default for each in fields(ApprovalRequest)}


def fingerprint(request: ApprovalRequest, key_owner: str | None) -> str:
    """Return a digest of all that a caller asked. Slow for a large context.

    It ignores key order and unset fields, so it holds across retries, and across releases that add a field.
    """
    values = {name: getattr(request, name) for name in _DEFAULTS}
    values |= {
        "payload": "null",  # its hash stands for it
        "incomplete": (),
        "type": None,
        "links": tuple(map(asdict, request.links)),
        "editable": tuple(sorted((each.path, each.schema) for each in request.editable)),
    }
    if request.run:
        values["run"] = asdict(request.run)
    if request.context != "null":
        values["context"] = payload.hash_of(payload.load(request.context))
    if request.form:
        values["form"] = payload.hash_of(payload.load(request.form))
    if request.reason is not None and not request.reason.strip():
        values["reason"] = None
    sent = [(name, value) for name, value in values.items() if value != _DEFAULTS[name]]
    return payload.digest(sent, request.payload_withheld, key_owner)


def gate_fingerprint(of_request: str, assignees: tuple[str, ...] | None, resume_url: str | None) -> str:
    """Return a digest of all that a runtime asked. `assignees` are in its own words, or None if they are not known."""
    return payload.digest(of_request, assignees, resume_url)
