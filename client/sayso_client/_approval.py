"""An approval, as the server last described it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Approval:
    """One approval, as Sayso last described it.

    An approval is true only if it is approved and its grant was neither revoked nor left to expire.
    """

    id: str
    status: str
    title: str
    expires_at: datetime
    decided_by: str | None
    note: str | None
    data: Mapping[str, Any] = field(repr=False)  # the whole answer, with whatever a later server adds

    @property
    def approved_payload(self) -> Any:
        """The payload with any edits applied, or None unless the approval is approved. Fractions are `Decimal`."""
        if "approved_payload" in self.data:
            return self.data["approved_payload"]
        if self.status == "approved":
            return self.data.get("payload")
        return None

    @property
    def edits(self) -> Mapping[str, Any]:
        """The values that a reviewer changed, by dotted path."""
        return self.data.get("edits") or {}

    @property
    def values(self) -> Mapping[str, Any]:
        """The reviewer's answers to the request's `form`."""
        return self.data.get("values") or {}

    def __bool__(self) -> bool:
        grant = self.data.get("grant")
        return self.status == "approved" and isinstance(grant, dict) and grant.get("state") in ("active", "consumed")


def read_approval(data: Any) -> Approval:
    """Build an `Approval` from the API's parsed JSON. Raise `ValueError` if the data has another shape."""
    try:
        decision = data.get("decision") or {}
        approval = Approval(
            id=data["id"],
            status=data["status"],
            title=data["title"],
            expires_at=datetime.fromisoformat(data["expires_at"]),
            decided_by=decision.get("by"),
            note=decision.get("note"),
            data=data,
        )
    except (AttributeError, KeyError, TypeError):
        raise ValueError("it is not an approval") from None
    if not _is_well_formed(approval):
        raise ValueError("it is not an approval")
    return approval


def _is_well_formed(approval: Approval) -> bool:
    """Return whether each field that this package reads has the type that Sayso gives it."""
    data = approval.data
    return (
        all(isinstance(text, str) for text in (approval.id, approval.status, approval.title))
        and all(isinstance(text, str | None) for text in (approval.decided_by, approval.note))
        and all(isinstance(data.get(name), dict | None) for name in ("edits", "values"))
        and all(isinstance(data.get(name), list | None) for name in ("assignees", "warnings"))
    )


def outline_of(approval: Approval) -> dict[str, Any]:
    """Return the least that `read_approval` takes, as plain JSON. It says how the approval ended, with no payload."""
    return {
        "id": approval.id,
        "status": approval.status,
        "title": approval.title,
        "expires_at": approval.expires_at.isoformat(),
        "decision": {"by": approval.decided_by, "note": approval.note},
    }


def describe_outcome(approval: Approval) -> str:
    """Say in one sentence how the approval ended, for a person or a model."""
    if approval.status == "expired":
        return "Expired: nobody decided in time."
    sentence = approval.status.capitalize()
    if approval.decided_by:
        sentence += f" by {approval.decided_by}"
    if approval.note:
        return f"{sentence}: {approval.note}"
    return f"{sentence}."
