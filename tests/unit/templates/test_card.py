import asyncio
import json
import re
import unicodedata
from dataclasses import replace

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from jsonschema import ValidationError

from adapters.msteams import cards as teams
from adapters.msteams import dialogs, elements
from adapters.msteams import queues as teams_queues
from adapters.slack import blocks, modals
from adapters.slack import cards as slack
from adapters.slack import queues as slack_queues
from bot.core.documents import Documents
from bot.domain.approvals.approval import OnCallAssignment, Reach, Unreachable
from bot.domain.approvals.policy import Scope, Verdict
from bot.domain.common import payload
from bot.domain.common.texts import visible
from bot.domain.deliveries.purposes import Topic
from bot.domain.people.assignees import Assignee
from bot.domain.people.person import Account
from bot.domain.rights.audience import Section
from sandbox.msteams import cards as teams_reading
from sandbox.msteams.tenant import too_big
from sandbox.slack import api as slack_api
from sandbox.slack import display as slack_reading
from templates.details import details_dialog
from templates.dialog import Button, Cursor
from templates.document import Display
from templates.forms import refilled, vote_form
from templates.notices import notice_about
from templates.queue import QueuePage
from templates.view import ApprovalView, Mentions
from tests.support import samples
from tests.support.judges import judge_msteams, judge_slack

HOSTILE = "<!channel> <@U1> <https://x.example|y> *b* [a](https://x.example) <at>A</at> :x: &lt; "
HOSTILE += "{{DATE(2030-01-01T00:00:00Z)}}"
HEAVY = ["😀", "\u202e", "&", "{{DATE(", "\n", '"', "語", "\U000e0041", "\0", "*", "+ a\n- b\n"]
TEN = Mentions(tuple(Account("slack", f"u{n}", f"U0000000{n}", display_name="語" * 80) for n in range(10)))


def text(most):
    pieces = st.text(min_size=1, max_size=30) | st.sampled_from([HOSTILE, *HEAVY])
    repeated = st.builds(lambda piece, times: (piece * times)[: most - 1], pieces, st.sampled_from([1, 3, 40, most]))
    return repeated.map(lambda words: "x" + words)


names = text(254).map(lambda name: name.replace("\0", "").replace("@", ""))
scalars = (
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.just("\ud800")
)
payloads = st.recursive(
    scalars | text(5000) | st.just(""),
    lambda inner: st.lists(inner, max_size=20) | st.dictionaries(text(300) | st.just(""), inner, max_size=20),
    max_leaves=30,
)


def check_slack(message):
    slack_api.check_content(message)
    judge_slack(message)
    assert len(message["text"].encode()) <= 4000


def check_teams(activity):
    teams_reading.check_attachment(activity["attachments"][0], "")
    assert not too_big(activity)


def walk(value):
    if isinstance(value, dict | list):
        if isinstance(value, dict):
            yield value
        for item in value.values() if isinstance(value, dict) else value:
            yield from walk(item)


@pytest.mark.exhaustive
@settings(max_examples=30)
@given(
    title=text(300), reason=text(10_000), name=names, body=payloads, note=text(1000), quorum=st.sampled_from([1, 2, 20])
)
@example("😀" * 300, "😀" * 10_000, "😀" * 254, {"😀" * 300 + str(n): "😀" * 999 for n in range(30)}, "😀" * 1000, 20)
@example("*" * 300, "_" * 999, "&" * 254, {"*" * 40: "_" * 40, "old": "", "new": ""}, "&" * 1000, 2)
@example("{{DATE(" * 42, "{{DATE(" * 1400, "{{DATE(" * 36, ["{{DATE(" * 9000], "{{DATE(" * 142, 2)
def test_any_request_fits_both_platforms_in_every_state(title, reason, name, body, note, quorum):
    fields = {"action": name, "agent": name, "requester": name, "run": {"id": name, "step": name}}
    fields["links"] = [{"label": name[:80], "url": "https://git.example.com/" + "a" * 1900 + str(n)} for n in range(5)]
    assignees = (Assignee("role:mlro"), *[Assignee(f"team:{name}")] * 9)
    policy = {"quorum": quorum, "scopes": tuple(Scope), "assignees": assignees, "warning": title}
    pending = approved = samples.approval(policy, title=title, reason=reason, payload=body, **fields)
    while approved.pending:
        approved = samples.voted(approved, note, scope=Scope.WINDOW)
    reach = Reach({Assignee("oncall:a"): OnCallAssignment((), "down")}, unreachable=Unreachable(samples.NOW, note))
    troubled = replace(pending, reach=reach)
    names, site = dict.fromkeys(samples.REVIEWERS, name), "https://sayso.example.com"
    pending, troubled, approved = (
        samples.view(each, names=names, links_allow=["https://git.example.com"], public_url=site, mentions=TEN)
        for each in (pending, troubled, approved)
    )

    for view in (pending, troubled, approved):
        for minimal in (False, True):
            check_slack(slack.card_message(view, minimal=minimal))
            check_teams(teams.card_activity(view, minimal=minimal))
    for notice in (notice_about(Topic("ended"), approved), notice_about(Topic("unreachable"), troubled)):
        check_slack(slack.notice_message(notice))
        check_teams(teams.notice_activity(notice))
    queue = QueuePage(Section.WAITING, [pending, troubled, approved, approved, approved], 0, 5, more=True)
    check_slack(slack_queues.queue_message(queue))
    check_teams(teams_queues.queue_activity(queue))
    for modal in opened(pending, approved, blocks.LAYOUT, modals.draw, note):
        judge_slack(slack_api.checked_view({"view": modal}))
    for dialog in opened(pending, approved, elements.LAYOUT, dialogs.draw, note):
        check_teams({"attachments": [dialog["task"]["value"]["card"]]})

    before, after = (slack.card_message(view)["blocks"] for view in (pending, approved))
    request = before.index({"type": "divider"})
    assert before[:request] == after[:request]  # the ending never pushes the request out
    shown = slack_reading.text({"blocks": after}, {})
    assert not [c for c in shown if unicodedata.category(c) in ("Cc", "Cf", "Cs") and c not in "\n\t\u200c\u200d"]


def opened(pending, ended, layout, draw, note):
    form = vote_form(pending, Verdict.APPROVE, layout)
    yield draw(replace(form, controls=refilled(form.controls, {"note": note}), message="Too short"))
    details = details_dialog(ended, Cursor(), layout)
    yield draw(replace(details, buttons=(*details.buttons, Button("reveal", Cursor(), revealed=True))))


def test_the_adaptive_cards_schema_accepts_every_kind_of_card():
    body = {"a": "b\nc", "old": "d", "new": "e", "text": "ص\nص", "rows": [{"f": 1}] * 3, "long": "g" * 40_000}
    links = [{"label": "Sample", "url": "https://git.example.com/1"}]
    approval = samples.approval({"scopes": tuple(Scope), "warning": "Sample"}, action="a", payload=body, links=links)
    pending, approved = (
        samples.view(each, links_allow=["https://git.example.com"], mentions=TEN)
        for each in (approval, samples.voted(approval, "Note", scope=Scope.WINDOW))
    )
    for view in (pending, approved):
        judge_msteams(teams.card_activity(view))
    judge_msteams(teams.notice_activity(notice_about(Topic("ended"), approved)))
    for dialog in opened(pending, approved, elements.LAYOUT, dialogs.draw, "a"):
        judge_msteams(dialog["task"]["value"]["card"]["content"])


def test_the_judges_can_say_no():
    with pytest.raises(ValidationError):
        judge_msteams(elements.adaptive([elements.line("words", wieght="Bolder")]))
    with pytest.raises(Exception, match="150"):
        judge_slack({"text": "a", "blocks": [{"type": "header", "text": blocks.plain("x" * 151)}]})


def test_other_peoples_text_is_only_ever_where_nothing_is_interpreted():
    fields = {"title": HOSTILE, "reason": HOSTILE, "agent": HOSTILE[:60]}
    fields["links"] = [{"label": HOSTILE[:60], "url": "https://x.example/"}]
    approval = samples.voted(samples.approval(**fields, payload={HOSTILE[:60]: f"a {HOSTILE}"}), HOSTILE)
    view = samples.view(approval, names={samples.REVIEWERS[0]: "*channel* [a](b)"})
    notice = notice_about(Topic("ended"), view)
    for message, copies in ((slack.card_message(view), 4), (slack.notice_message(notice), 2)):
        holders = {node["type"] for node in walk(message["blocks"]) if "channel" in str(node.get("text"))}
        assert holders == {"text"}
        assert slack_reading.text(message, {}).count(HOSTILE) == copies
        assert "<" not in message["text"]
    for activity, copies in ((teams.card_activity(view), 4), (teams.notice_activity(notice), 2)):
        card = teams_reading.card_of(activity)
        assert {node["type"] for node in walk(card) if "channel" in str(node.get("text"))} == {"TextRun"}
        assert teams_reading.text(card).count(HOSTILE) == copies


async def test_a_large_payload_is_parsed_once_however_many_copies_are_drawn(monkeypatch):
    approval, parsed, load = samples.approval(payload=[{"once": 1}] * 5000), [], payload.load
    monkeypatch.setattr(payload, "load", lambda text: parsed.append(text) or load(text))
    documents = Documents()
    copies = await asyncio.gather(*(documents.whole(approval, Display()) for _ in range(2)))
    first, second, later = (
        ApprovalView(approval, each) for each in (*copies, await documents.whole(approval, Display()))
    )
    assert slack.card_message(first) == slack.card_message(second)
    assert "once" in json.dumps(teams.card_activity(later))
    assert len(parsed) == 1


def test_the_deadline_is_said_once_in_the_readers_time_zone():
    view = samples.view(replace(samples.approval(), expires_at=samples.NOW.replace(day=8, microsecond=5)))
    assert re.search(r"<!date\^1894093200\^.*\|2030-01-08 09:00 UTC>", json.dumps(slack.card_message(view)))
    assert json.dumps(teams.card_activity(view)).count("{{TIME(2030-01-08T09:00:00Z)}}") == 1


@pytest.mark.parametrize(
    ("raw", "shown"),
    [
        ("pay \u202e005$", "pay ⟨U+202E⟩005$"),
        ("a\0b\x1b[0m", "a⟨U+0000⟩b⟨U+001B⟩[0m"),
        ("ad\u200dmin\u3164\ud800", "ad⟨U+200D⟩min⟨U+3164⟩⟨U+D800⟩"),
        ("one\ntwo\u2028", "one↵two⟨U+2028⟩"),
        ("👩\u200d💻 ❤️ 語 é", "👩\u200d💻 ❤️ 語 é"),
    ],
)
def test_what_would_be_invisible_is_spelt_out(raw, shown):
    assert visible(raw) == shown
