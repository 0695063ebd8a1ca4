"""Dialogs that the second release opened, as they come back after an upgrade. What was typed in them is kept."""

import pytest

from adapters.msteams import dialogs
from adapters.slack import modals
from bot.domain.deliveries.delivery import Ref

UID = "0b5c1f0e8a7d4c3b9e2f6a1d7c4b8e90"
TEAMS_CARD = {"platform": "msteams", "conversation": "19:sample@thread.tacv2", "message": "1700000000001"}


@pytest.mark.parametrize(
    ("line", "card", "edits"),
    [
        ('["slack", "C0SAMPLE", "17.01", {"edit0": "500"}]', Ref("slack", "C0SAMPLE", "17.01"), {"edit0": "500"}),
        ('[{"edit0": "500"}]', None, {"edit0": "500"}),
        ("null", None, {}),
    ],
)
def test_slacks_details_keeps_the_edits_and_the_note(line, card, edits):
    draft = modals.read_draft({"type": "modal", "private_metadata": f"{line}\nOnly 500\nof it"})
    assert (draft.card, draft.typed) == (card, edits | {"note": "Only 500\nof it"})


def test_a_teams_form_gives_details_what_its_inputs_hold():
    kept = {"card": TEAMS_CARD, "note": "", "typed": {"edit0": "", "edit1": ""}}
    inputs = {"note": "Only 500", "edit0": "500", "edit1": "invoice 7"}
    _, action = dialogs.read({"button": "reveal", "uid": UID, "draft": kept} | inputs)
    assert (action.draft.card, action.draft.typed) == (Ref(**TEAMS_CARD), inputs)


def test_teams_details_gives_the_form_back_its_edits_and_its_note():
    kept = {"card": None, "note": "Only 500", "typed": {"edit0": "500"}}
    _, action = dialogs.read({"button": "back", "uid": UID, "draft": kept, "from_details": True})
    assert action.draft.typed == {"note": "Only 500", "edit0": "500"}
