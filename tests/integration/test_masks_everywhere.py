"""What is hidden is hidden on every path: no size, edit, export or erasure shows more than the masks allow."""

import json
import logging
import random
from dataclasses import dataclass

import pytest

from tests.integration.chat.test_forms import queue_of
from tests.integration.domain.test_edits import form_of, vote
from tests.integration.usecases.test_erase import erased
from tests.integration.web.conftest import ask, signed_in, start
from tests.support.stage import on_both_platforms

CURL = "curl -u ${u}:${v} https://api.example.com"
LOGIN = {"u": "sample-user", "v": "madeUp77", "other": "never-referred-to"}


def others(count):
    return [f"XX00OTHER{number:05}" for number in range(count)]


# The ways to hold a value that is masked, each beside `n` other things: the payload's part, and the context's.
PLACES = {
    "under a key": lambda value, n: ({"logins": [{"password": each} for each in [*others(n), value]]}, {}),
    "listed": lambda value, n: ({"payees": [{"iban": each} for each in [*others(n), value]]}, {}),
    "in a listed object": lambda value, n: ({"customer": {"accounts": [*others(n), value]}}, {}),
    "in JSON text": lambda value, n: ({"arguments": json.dumps({"customer": [*others(n), value]})}, {}),
    "in a command": lambda value, n: ({"script": "echo sample\n" * n + f"PGPASSWORD={value} psql"}, {}),
    "in arguments": lambda value, n: ({"argv": ["curl", *others(n), "-u", f"app:{value}", "x" * n]}, {}),
    "in a diff": lambda value, n: ({"before": {"token": value, "n": others(n)}, "after": {"token": "other"}}, {}),
    "listed in the context": lambda value, n: ({}, {"banks": [{"iban": each} for each in [*others(n), value]]}),
    "behind a placeholder": lambda value, n: (
        {"steps": [f"${{s.{number}}}" for number in range(n)], "login": "curl -u app:${p}"},
        {"s": ["step"] * n, "p": value},
    ),
    "in a placeholder's object": lambda value, n: ({"db": "${db}"}, {"db": {"n": others(n), "password": value}}),
}
EDITS = ["purge ${u} ${v}", "echo ${v} ${other}", "true", CURL + " -v"]


@dataclass
class Sample:
    fields: dict  # of the request
    secrets: list[str]
    answer: str  # to the form, and masked too
    edit: str


def sample(chance, number, sizes):
    """Return a request that holds a masked value in every place, and repeats each in the texts beside its payload."""
    secrets = {name: f"madeUp{chance.randrange(10**8):08}" for name in (*PLACES, "v", "answer")}
    payload, context = {"command": CURL}, LOGIN | {"v": secrets["v"]}
    for name in chance.sample(list(PLACES), len(PLACES)):
        in_payload, in_context = PLACES[name](secrets[name], chance.choice(sizes))
        payload |= in_payload
        context |= in_context
    answer = secrets.pop("answer")
    repeated = list(secrets.values())
    option = {"enum": ["a", chance.choice(repeated)], "description": chance.choice(repeated)}
    fields = {
        "title": f"Sample {number} " + " ".join(repeated),
        "reason": "Because of " + ", ".join(repeated),
        "links": [{"label": chance.choice(repeated), "url": f"https://git.example.com/{chance.choice(repeated)}"}],
        "agent": f"agent-{chance.choice(repeated)}",
        "payload": payload,
        "context": context,
        "editable": ["command"],
        "form": {"properties": {"iban": {"type": "string"}, "which": option}},
        "quorum": 2,
    }
    return Sample(fields, [*repeated, answer, LOGIN["other"]], answer, chance.choice(EDITS))


async def everything_shown(stage, approval, visitor):
    """Return the pages and exports as they are now, and all that has ever been sent to Slack or Teams."""
    await stage.quiet()
    pages = [approval["path"], "/queue", "/search", "/audit", "/audit/export?format=csv", "/audit/export?format=jsonl"]
    shown = {}
    for path in pages:
        page = await visitor.get(path)
        assert page.status == 200
        shown[path] = page.text
    shown["audit API"] = (await stage.call("GET", "/api/v1/audit")).text
    for name, chat in stage.chats.items():
        messages = [*chat.messages, *chat.private_messages, *chat.homes.values()]
        shown[name] = json.dumps([message.history for message in messages])
    return shown


async def read_details(chat, person, card):
    details = (await chat.click(person, card, "Details", body=card.history[0])).dialog
    pages = [details.body]
    while "Next" in details.buttons:
        details = (await chat.press(details, "Next")).dialog
        pages.append(details.body)
    return pages


@pytest.mark.parametrize(
    ("seed", "sizes"),
    [
        (1, [0, 3]),
        (2, [210]),
        *(pytest.param(seed, [0, 25, 60, 110, 210, 900], marks=pytest.mark.exhaustive) for seed in range(3, 15)),
    ],
)
async def test_a_masked_value_is_in_no_card_form_notice_page_log_or_export(stage, caplog, seed, sizes):
    caplog.set_level(logging.INFO)
    await start(
        stage, mask={"hide": ["iban", "customer"]}, keep_payloads="1h", links={"allow": "https://git.example.com/"}
    )
    chance = random.Random(seed)
    case = sample(chance, seed, sizes)
    note = "Checked " + " ".join(case.secrets[:-1])
    approval, admin = await ask(stage, **case.fields), await signed_in(stage, stage.admin)
    cards = await stage.cards({"title": f"Sample {seed} [masked]"})

    def check(shown):
        leaks = {where: [each for each in case.secrets if each in str(text)] for where, text in shown.items()}
        assert {where: found for where, found in leaks.items() if found} == {}

    await vote(stage, approval, stage.admin, values={"iban": "XX00FIRST"})
    terms = {"edits": {"command": case.edit}, "values": {"iban": case.answer, "which": "a"}}
    assert (await vote(stage, approval, stage.mlro, note=note, **terms)).status == 200
    check(await everything_shown(stage, approval, admin))
    for platform, chat in stage.chats.items():
        (card,) = (each for each in cards if each.chat is chat)
        form = (await card.chat.click(stage.deputy, card, "Approve")).dialog
        queue = await queue_of(stage, platform, stage.deputy)
        check({"form": form.body, "queue": queue.body, "details": await read_details(card.chat, stage.deputy, card)})

    tick = {"seen": "true"} if "Not shown in this form" in form.text else {}
    assert (await card.chat.submit(form, note, values=tick)).closed
    decided = await stage.get(approval)
    assert (decided["edits"], decided["values"]) == (terms["edits"], terms["values"])
    await stage.act(approval, "consume", stage.asker, payload=decided["approved_payload"])
    await stage.told(stage.requester, "Approved")
    check(await everything_shown(stage, approval, admin))

    stage.pass_time("2h")
    await erased(stage, approval)
    check(await everything_shown(stage, approval, admin))
    check({"details": await read_details(card.chat, stage.deputy, card), "log": caplog.text})


@on_both_platforms
async def test_an_edit_shows_no_more_of_the_context_than_the_caller_did(sayso, platform):
    approval = await sayso.ask(payload={"command": CURL}, context=LOGIN, editable=["command"], quorum=2)
    card = await sayso.card(approval, platform)
    await sayso.decide(sayso.mlro, card, values={"command": "purge ${u} ${v} ${other}"})
    await sayso.all_say([card], "purge")
    assert all(words in card.text for words in ("${u}: sample-user", "${v}: [masked]"))

    form = await form_of(sayso, approval, platform, sayso.deputy)
    revealed = (await card.chat.press(form, "Reveal masked values")).dialog
    assert [LOGIN[name] in revealed.text for name in ("v", "other")] == [True, False]
    assert not any(LOGIN[name] in json.dumps(card.history) for name in ("v", "other"))


async def test_an_edit_may_not_copy_a_masked_value_to_where_it_would_be_shown(sayso):
    approval = await sayso.ask(payload={"memo": "Sample", "password": "madeUp77"}, editable=["memo"])
    refused = await vote(sayso, approval, sayso.mlro, edits={"memo": "Use madeUp77"})
    assert (refused.json["field"], "repeats a value" in refused.json["detail"]) == ("edits.memo", True)


async def test_a_new_mask_covers_what_an_edit_has_replaced(sayso):
    body = {"to": "XX00SAMPLE1"}
    approval = await sayso.ask(title="Pay XX00SAMPLE1", payload=body, editable=["to"], quorum=2)
    card = await sayso.card(approval)
    await vote(sayso, approval, sayso.mlro, edits={"to": "XX00SAMPLE2"})
    await sayso.reload(mask={"hide": "to"})
    await sayso.all_say([card], "Pay [masked]")
    assert "XX00" not in card.text


async def test_the_audit_log_has_titles_and_notes_as_the_card_showed_them(stage):
    await stage.start(mask={"hide": ["iban"]}, keep_payloads="1h")
    approval = await stage.ask(title="Pay XX00SAMPLE1", payload={"iban": "XX00SAMPLE1"})
    await stage.stop()
    await stage.start(mask={"hide": ["iban"]}, keep_payloads="1h")
    await stage.act(approval, "cancel", stage.asker, note="XX00SAMPLE1 is closed")
    await stage.quiet()
    stage.pass_time("2h")
    await erased(stage, approval)

    entries = (await stage.call("GET", f"/api/v1/audit?approval_id={approval['id']}")).json["entries"]
    texts = [entry[name] for entry in entries for name in ("title", "note") if name in entry]
    assert texts == ["[masked] is closed", "Pay [masked]"]


async def test_a_masked_value_inside_a_credential_does_not_uncover_the_rest(stage):
    await start(stage, mask={"hide": ["email"]}, keep_payloads="1h")
    approval = await ask(stage, title="Run curl -u jo@example.com:madeUp77", payload={"email": "jo@example.com"})
    admin = await signed_in(stage, stage.admin)
    await stage.act(approval, "cancel", stage.asker)
    await stage.quiet()
    stage.pass_time("2h")
    await erased(stage, approval)
    assert "madeUp77" not in str(await everything_shown(stage, approval, admin))


async def test_a_repeat_is_masked_however_such_values_are_usually_written(stage):
    await stage.start(mask={"hide": ["customer"]})
    customer = ["+44 20 7946 0958", "(415) 555-0132", "Émile O'Sample", "12 Sample Street, Leeds", "jo@example.com"]
    passwords = ["Xy7&kLm9;Qp2", "qWeRtyUiopAsdFgh", "madeUp77\n"]
    body = {
        "customer": customer,
        "logins": [{"password": each} for each in passwords],
        "Authorization": "Bearer madeUp123madeUp456",
    }
    repeats = [*customer, *map(str.strip, passwords), "madeUp123madeUp456", "jo%40example.com", "%2B44+20+7946+0958"]
    card = await stage.card(await stage.ask(reason=" and ".join(repeats), payload=body))
    assert " and ".join(["[masked]"] * len(repeats)) in card.text


async def test_a_large_request_is_not_masked_again_for_a_repeat(sayso, monkeypatch):
    fields = {"id": "import-1", "title": "Import", "payload": {"log": "sample line\n" * 10_000}}
    await sayso.ask(**fields)
    await sayso.quiet()
    monkeypatch.delattr("bot.core.documents.build_document")
    assert (await sayso.try_ask(**fields)).status == 200
    assert (await sayso.try_ask(**fields | {"title": "Another"})).status == 409


async def test_a_search_does_not_find_what_a_title_masks(stage):
    await start(stage, mask={"hide": ["iban"], "reveal": False})
    approval = await ask(stage, title="Refund XX00SAMPLE1", payload={"iban": "XX00SAMPLE1"})
    visitor = await signed_in(stage, stage.mlro)
    pages = [await visitor.get(f"/search?q={words}") for words in ("refund", "refund+XX00S")]
    assert [approval["path"] in page.text for page in pages] == [True, False]
