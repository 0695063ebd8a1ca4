"""Reading a dialog that an earlier release opened, and that is still open after the upgrade."""

from adapters.msteams.api import Json
from templates.dialog import SUBMIT


def upgrade(data: Json) -> Json:
    """Return a button's data as today's dialogs would have sent it."""
    if "ask" in data:
        draft = {"kind": "ask", "subject": data["ask"]["nonce"]}
        return _submitted(data, draft, ["title", "reason", "assignee", "people", "timeout"])
    if "form" in data:
        form = dict(data["form"])
        draft = {"kind": form["verdict"], "subject": form["uid"], "card": data.get("card")}
        draft |= {name: form[name] for name in ("shows", "revision") if name in form}
        callers_inputs = [box["id"] for box in form.get("boxes", ())]
        return _submitted(data, draft, ["note", "scope", "duration", "seen", *callers_inputs])
    if data.get("draft") and "kind" not in data["draft"]:
        return _to_or_from_details(data, dict(data["draft"]))
    return data


def _submitted(data: Json, draft: Json, inputs: list[str]) -> Json:
    return data | {"button": SUBMIT, "uid": draft["subject"], "draft": draft | {"typed": {}}, "inputs": inputs}


def _to_or_from_details(data: Json, kept: Json) -> Json:
    draft = {"kind": "approve", "subject": "", "card": kept.get("card")}
    typed = dict(kept.get("typed") or {})
    if data.get("from_details"):
        return data | {"draft": draft | {"typed": typed | {"note": kept.get("note")}}}
    # On a form, `typed` only names the inputs. What they hold comes beside it.
    return data | {"draft": draft | {"typed": {}}, "inputs": ["note", *typed]}
