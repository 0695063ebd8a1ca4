import re
from importlib.resources import files
from pathlib import Path

import pytest

from bot.domain.lifecycle import events

MANUAL = (Path(__file__).parents[3] / "docs" / "audit.md").read_text()
PAGE = files("templates").joinpath("web", "events.html").read_text()
NAMES = sorted({each.name for each in events.Event.__subclasses__() if isinstance(each.name, str)})


def test_the_events_keep_their_released_names():
    of_approvals = "asked assigned delayed edited escalated overruled reached reassigned reminded unreachable voted"
    others = ["grant.expired", "grant.revoked", "grant.used", "payload.erased"]
    assert {*(f"approval.{name}" for name in of_approvals.split()), *others} <= set(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_each_event_has_words_on_the_pages_and_in_the_manual(name):
    assert f'"{name}":' in PAGE
    assert re.search(rf"`({name.partition('.')[0]})?\.{name.partition('.')[2]}`", MANUAL)
