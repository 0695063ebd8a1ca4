"""An approval, as the server last described it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Approval:
    """True only if it is approved and its grant was neither revoked nor left to expire."""

    id: str
    status: str
    title: str
    expires_at: datetime
    decided_by: str | None
    note: str | None
    data: Mapping[str, Any] = field(repr=False)  # the whole answer, with whatever a later server adds

    @property
    def approved_payload(self) -> Any:
        """With any edits; None unless it is approved. Fractions are `Decimal`."""
        return self.data.get("approved_payload", self.data.get("payload") if self.status == "approved" else None)

    @property
    def edits(self) -> Mapping[str, Any]:
        return self.data.get("edits") or {}

    @property
    def values(self) -> Mapping[str, Any]:
        """The answers to `form`."""
        return self.data.get("values") or {}

    def __bool__(self) -> bool:
        grant = self.data.get("grant")
        return self.status == "approved" and isinstance(grant, dict) and grant.get("state") in ("active", "consumed")


def read_approval(data: Any) -> Approval:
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
    if not all(isinstance(text, str) for text in (approval.id, approval.status, approval.title)):
        raise ValueError("it is not an approval")
    return approval


def describe_outcome(approval: Approval) -> str:
    """One sentence, for a person or a model."""
    if approval.status == "expired":
        return "Expired: nobody decided in time."
    by = f" by {approval.decided_by}" if approval.decided_by else ""
    return approval.status.capitalize() + by + (f": {approval.note}" if approval.note else ".")
