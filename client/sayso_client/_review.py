"""Several paused steps at once, as agent frameworks present them."""

from collections.abc import Mapping, Sequence
from typing import Any

from sayso_client import _json
from sayso_client._api import Flow
from sayso_client._approval import outcome
from sayso_client._errors import GrantUnavailable
from sayso_client._gate import Gate, Question


def paused_step(place: Sequence[object], title: str, fields: Mapping[str, Any]) -> Question:
    """Its id follows from where the run paused and on what, so reviewing the same pause again posts no new card."""
    step = _json.digest(place, title, fields.get("action"), fields.get("payload"))
    return Question(title, {"id": f"apr_{step}", **fields})


def refusals(gate: Gate, questions: Sequence[Question]) -> Flow[list[str | None]]:
    """For each step, why it may not run; or None if it may.

    All cards go out together. Grants are used only after the last answer, so that one revoked meanwhile stops its step.
    """
    posted, ended = [], []
    for question in questions:
        posted.append((yield from gate.post(question)))
    for approval in posted:
        ended.append((yield from gate.wait(approval)))
    found: list[str | None] = []
    for question, approval in zip(questions, ended, strict=True):
        found.append((yield from _use(gate, question)) if approval.status == "approved" else outcome(approval))
    return found


def _use(gate: Gate, question: Question) -> Flow[str | None]:
    try:
        yield from gate.use(question)
    except GrantUnavailable as refusal:
        return refusal.detail
    return None
