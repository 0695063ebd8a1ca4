import json
import re
import unicodedata
from dataclasses import replace

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from jsonschema import ValidationError

from adapters.msteams import cards as teams
from adapters.msteams import dialogs
from adapters.slack import blocks as slack
from adapters.slack import modals
from bot.domain import lifecycle, payload
from bot.domain.approval import OnCallAssignment, Scope, Verdict
from sandbox.msteams import cards as teams_reading
from sandbox.msteams.tenant import too_big
from sandbox.slack import api as slack_api
from sandbox.slack import display as slack_reading
from templates.fields import payload_fields
from templates.form import form_for
from templates.notices import notice_about
from templates.text import visible
from tests.support import samples
from tests.support.judges import judge_msteams, judge_slack

HOSTILE = "<!channel> <@U1> <https://x.example|y> *b* [a](https://x.example) <at>A</at> :x: &lt; "
HOSTILE += "{{DATE(2030-01-01T00:00:00Z)}}"
HEAVY = ["😀", "\u202e", "&", "{{DATE(", "\n", '"', "語", "\U000e0041", "\0"]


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


@settings(max_examples=120)
@given(
    title=text(300), reason=text(10_000), name=names, body=payloads, note=text(1000), quorum=st.sampled_from([1, 2, 20])
)
@example("😀" * 300, "😀" * 10_000, "😀" * 254, {"😀" * 300 + str(n): "😀" * 999 for n in range(30)}, "😀" * 1000, 20)
@example("{{DATE(" * 42, "{{DATE(" * 1400, "{{DATE(" * 36, ["{{DATE(" * 9000], "{{DATE(" * 142, 2)
def test_any_request_fits_both_platforms_before_and_after_the_longest_notes(title, reason, name, body, note, quorum):
    fields = {"action": name, "agent": name, "requester": name, "run": {"id": name, "step": name}}
    policy = {"quorum": quorum, "scopes": tuple(Scope), "assignees": ("role:mlro", *[f"team:{name}"] * 9)}
    pending = approved = samples.approval(policy, title=title, reason=reason, payload=body, **fields)
    while approved.pending:
        approved = samples.voted(approved, note, scope=Scope.WINDOW)
    _, troubled = lifecycle.nobody_reached(
        lifecycle.hand_over(pending, "oncall:a", OnCallAssignment((), "down")), note, samples.NOW
    )

    for approval in (pending, troubled, approved):
        for minimal in (False, True):
            check_slack(slack.card_message(approval, minimal=minimal))
            check_teams(teams.card_activity(approval, minimal=minimal))
    for notice in (notice_about("ended", approved), notice_about("unreachable", troubled)):
        check_slack(slack.notice_message(notice))
        check_teams(teams.notice_activity(notice))
    form = form_for(pending, Verdict.APPROVE)
    for view in (modals.form_modal(form, None), modals.details_modal(approved, 0)):
        judge_slack(slack_api.checked_view({"view": view}))
    for dialog in (dialogs.form_dialog(form, None, note, "Too short"), dialogs.details_dialog(approved, 0)):
        check_teams({"attachments": [dialog["task"]["value"]["card"]]})

    before, after = (slack.card_message(approval)["blocks"] for approval in (pending, approved))
    assert before[0] == after[0]
    assert before[2] == after[2] or not body  # the ending never pushes the payload out
    shown = slack_reading.text({"blocks": after}, {})
    assert not [c for c in shown if unicodedata.category(c) in ("Cc", "Cf", "Cs") and c not in "\n\t\u200c\u200d"]


def test_the_adaptive_cards_schema_accepts_every_kind_of_card():
    pending = samples.approval({"scopes": tuple(Scope)}, action="a", reason=HOSTILE * 9, payload={"a": "b\nc"})
    approved = samples.voted(pending, "Note", scope=Scope.WINDOW)
    form = form_for(pending, Verdict.APPROVE)
    for approval in (pending, approved):
        judge_msteams(teams.card_activity(approval))
    judge_msteams(teams.notice_activity(notice_about("ended", approved), [{"id": "29:1", "name": "Sample"}]))
    for dialog in (dialogs.form_dialog(form, None, "a", "Too short"), dialogs.details_dialog(approved, 1)):
        judge_msteams(dialog["task"]["value"]["card"]["content"])


def test_the_judges_can_say_no():
    with pytest.raises(ValidationError):
        judge_msteams(teams.adaptive([teams.line("words", wieght="Bolder")]))
    with pytest.raises(Exception, match="150"):
        judge_slack({"text": "a", "blocks": [{"type": "header", "text": slack.plain("x" * 151)}]})


def test_other_peoples_text_is_only_ever_where_nothing_is_interpreted():
    fields = {"title": HOSTILE, "reason": HOSTILE, "agent": HOSTILE[:60]}
    approval = samples.voted(samples.approval(**fields, payload={HOSTILE[:60]: HOSTILE}), HOSTILE)
    notice = notice_about("ended", approval)
    for message, copies in ((slack.card_message(approval), 4), (slack.notice_message(notice), 2)):
        holders = {node["type"] for node in walk(message["blocks"]) if "channel" in str(node.get("text"))}
        assert holders == {"text"}
        assert slack_reading.text(message, {}).count(HOSTILE) == copies
        assert "<" not in message["text"]
    for activity, copies in ((teams.card_activity(approval), 4), (teams.notice_activity(notice), 2)):
        card = teams_reading.card_of(activity)
        assert {node["type"] for node in walk(card) if "channel" in str(node.get("text"))} == {"TextRun"}
        assert teams_reading.text(card).count(HOSTILE) == copies


def test_an_ordinary_request_and_the_longest_note_are_shown_whole():
    approval = samples.approval(title="t" * 300, reason="r" * 500, payload={f"key{n}": "v" * 40 for n in range(10)})
    message = slack.card_message(samples.voted(approval, "n" * 1000))
    shown = slack_reading.text(message, {})
    assert all(words in shown for words in ("t" * 300, "r" * 500, "key9: " + "v" * 40, "n" * 1000))
    assert slack_reading.buttons(message) == []


def test_a_large_payload_is_parsed_once_however_many_copies_are_drawn(monkeypatch):
    approval, parsed, load = samples.approval(payload=[{"once": 1}] * 5000), [], payload.load
    monkeypatch.setattr(payload, "load", lambda text: parsed.append(text) or load(text))
    assert slack.card_message(approval) == slack.card_message(approval)
    assert "once" in json.dumps(teams.card_activity(approval))
    assert len(parsed) == 1


def test_the_deadline_is_in_the_readers_time_zone_with_utc_beside():
    approval = replace(samples.approval(), created_at=samples.NOW.replace(microsecond=5))
    assert re.search(r"<!date\^1894093200\^.*\|2030-01-08 09:00 UTC>", json.dumps(slack.card_message(approval)))
    assert "{{TIME(2030-01-08T09:00:00Z)}} (2030-01-08 09:00 UTC)" in json.dumps(teams.card_activity(approval))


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


def test_a_payload_becomes_fields_that_keep_types_apart_and_secrets_out():
    body = payload.load("""{
        "amount": 500.10, "zip": "500", "empty": "", "ok": "true", "tags": ["a", 1], "fake": "[masked]",
        "items": [{"sku": "A"}], "max_tokens": 100, "secretary": "Sample",
        "Password": "s1", "db": {"apiKey": "s2"}, "accessToken": 3, "secrets": {"a": "s4"},
        "env": [{"Name": "DB_PASSWORD", "Value": "s5"}], "headers": [["Authorization", "s6"]],
        "dbPwd": "s7", "auth": "s8", "token_amount": 5, "secret_name": "prod"
    }""")
    assert dict(payload_fields(payload.dump(body))) == {
        "amount": "500.10",
        "zip": '"500"',
        "empty": '""',
        "ok": '"true"',
        "tags": '["a", 1]',
        "fake": '"[masked]"',
        "items › #1 › sku": "A",
        "max_tokens": "100",
        "secretary": "Sample",
        "env › #1 › Name": "DB_PASSWORD",
        "token_amount": "5",
        "secret_name": "prod",
        "headers › #1 › Authorization": "[masked]",
    } | dict.fromkeys(
        ["Password", "db › apiKey", "accessToken", "secrets", "env › #1 › Value", "dbPwd", "auth"], "[masked]"
    )
