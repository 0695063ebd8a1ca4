"""Reading a modal that an earlier release opened, and that is still open after the upgrade."""

import json

from adapters.slack.api import Json
from bot.domain.approvals.policy import Verdict
from bot.domain.deliveries.delivery import Ref
from templates.dialog import Draft

# The `callback_id` of each form. Details had none.
ASK_FORM = "ask"
_VOTE_FORM = "decide"


def read_draft(view: Json, metadata: str) -> Draft:
    """Return the draft that such a modal's metadata holds."""
    if view.get("callback_id") == ASK_FORM:
        return Draft("ask", metadata)
    if view.get("callback_id") == _VOTE_FORM:
        uid, verdict, card, *shows_and_revision = json.loads(metadata)
        return Draft(verdict, uid, Ref(*card) if card else None, *shows_and_revision)
    return _draft_in_details(metadata)


def _draft_in_details(metadata: str) -> Draft:
    """Read a line of JSON with the card, if any, and what was typed, if anything. The note follows that line."""
    line, _, note = metadata.partition("\n")
    kept = json.loads(line) or []
    typed = kept.pop() if kept and isinstance(kept[-1], dict) else {}
    return Draft(Verdict.APPROVE, "", Ref(*kept) if kept else None, typed=typed | {"note": note})
