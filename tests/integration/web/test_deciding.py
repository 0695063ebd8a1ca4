import re
import threading

from bot.domain.common import payload
from bot.web import render
from tests.integration.web.conftest import ask, offered, signed_in


async def test_a_wrong_form_comes_back_filled_in_and_a_right_one_grants(site):
    approval = await ask(site, action="db.migrate", run={"id": "run_1"})
    mlro, path = await signed_in(site, site.mlro), approval["path"]

    short = await mlro.post(path, do="approve", note="a <b>", scope="run", duration="15m")
    assert short.status == 400
    for kept in ("Write at least 10", "a &lt;b&gt;</textarea>", 'value="run" checked', 'value="15m" selected'):
        assert kept in short.text
    for wrong in ({"duration": "7d"}, {"scope": "always"}, {"do": ""}, {"do": "consume"}):
        form = {"do": "approve", "note": "Sample, long enough", "scope": "run"} | wrong
        assert (await mlro.post(path, **form)).status == 400

    form = {"do": "approve", "note": "Line one\r\nline two", "scope": "run", "duration": "15m", "from": "queue"}
    back = await mlro.get((await mlro.post(path, **form)).headers["Location"])
    assert "Approved by Sample Mlro (mlro@example.com) on the web" in back.text
    entry = (await site.audit(approval))[-1]
    assert [entry[name] for name in ("via", "ip", "user_agent", "scope", "note")] == [
        *("web", "127.0.0.1", "SampleBrowser/1", "run", "Line one\nline two")
    ]
    await site.callback(approval, "approval.approved")

    assert offered(await mlro.get(path)) == ["revoke"]
    await mlro.post(path, do="revoke")
    assert (await site.get(approval))["grant"]["state"] == "revoked"


async def test_each_person_is_offered_and_allowed_only_what_is_theirs(site):
    approval = await ask(site, assign_to="team:payments")
    path = approval["path"]
    for person, buttons, action, status in (
        (site.member, [], "approve", 403),
        (site.stranger, [], "approve", 404),
        (site.requester, ["remind", "cancel"], "approve", 403),
        (site.lead, ["approve", "reject", "question"], "cancel", 403),
    ):
        visitor = await signed_in(site, person)
        assert offered(await visitor.get(path)) == buttons
        assert (await visitor.post(path, do=action)).status == status
        entry = (await site.audit(approval))[-1]
        assert (entry["event"], entry["actor"]) == ("attempt.refused", person.email)
    assert (await visitor.post(f"/approvals/{approval['id']}", do="approve")).status == 404

    await (await signed_in(site, site.requester)).post(path, do="cancel")
    late = await visitor.post(path, do="approve", note="Sample late note")

    assert (late.status, offered(late)) == (409, [])
    assert "already cancelled by Sample Requester (requester@example.com)" in late.text
    assert "Sample late note</textarea>" in late.text


async def test_one_person_counts_once_toward_a_quorum(site):
    approval, mlro = await ask(site, action="aml.review"), await signed_in(site, site.mlro)
    statuses = [(await mlro.post(approval["path"], do="approve", note=note)).status for note in ("Once", "Twice")]
    page = await mlro.get(approval["path"])
    assert (statuses, offered(page), "1 of 2 approvals" in page.text) == ([303, 409], ["reject", "question"], True)


async def test_approve_is_only_beside_the_end_of_the_payload(site):
    mlro = await signed_in(site, site.mlro)
    for fields in (
        {"payload": {"sql": "x" * 2000 + "THE END" + "x" * 2000}},
        {"payload": {f"k{n}": n for n in range(100)} | {"last": "THE END"}},
        {"payload": {"sql": "x" * 30_000 + " THE END"}},
        {"reason": "line\n" * 60 + "THE END" + "\nline" * 60},
    ):
        approval = await ask(site, **fields)
        queue, page = await mlro.get("/queue"), await mlro.get(approval["path"])
        assert ("approve" in offered(queue), "THE END" in queue.text) == (False, False)
        assert ("approve" in offered(page), "THE END" in page.text) == (True, True)

    path = (await ask(site, payload={f"k{n}": f"sample-{n}." for n in range(2500)}))["path"]
    first, last, beyond = [await mlro.get(f"{path}?part={part}") for part in (1, 2, 3)]
    assert (offered(first), offered(last), beyond.status) == (
        ["reject", "question"],
        ["approve", "reject", "question"],
        404,
    )
    assert "data-refresh" not in first.text
    assert (first.text + last.text).count(">sample-") == 2500
    assert "This is part 2, the last" in last.text


async def test_a_mebibyte_is_shown_whole_and_drawn_off_the_event_loop(site, monkeypatch):
    mlro = await signed_in(site, site.mlro)
    approval = await ask(site, payload={"blob": "\u200b" * 170_000 + "THE END"})
    await site.quiet()
    site.api.state.core.documents.forget(approval["uid"])  # or the page would reuse what was built for the cards
    on_the_loop = {}

    def watch(module, name):
        real = getattr(module, name)

        def watched(*arguments, **options):
            on_the_loop.setdefault(name, set()).add(threading.current_thread() is threading.main_thread())
            return real(*arguments, **options)

        monkeypatch.setattr(module, name, watched)

    watch(payload, "load")
    watch(render, "visible")

    assert "⟨U+200B⟩" * 170_000 + "THE END" in (await mlro.get(approval["path"])).text
    assert on_the_loop == {"load": {False}, "visible": {False}}


async def test_a_tick_does_not_outlast_someone_elses_edit(site):
    rows = {f"k{n}": n for n in range(2100)}
    approval = await ask(site, action="aml.review", payload={"amount": 500} | rows, editable=["amount"])
    mlro = await signed_in(site, site.mlro)
    deputy = await site.key(person=site.deputy)
    assert (await site.act(approval, "approve", key=deputy, edits={"amount": 50_000})).status == 200

    back = await mlro.post(f"{approval['path']}?part=2", do="approve", seen="true", revision="0")
    (tick,) = re.findall(r'<input[^>]*name="seen"[^>]*>', back.text)
    assert (back.status, "checked" in tick) == (409, False)


def input_name(page, slot):
    return re.search(rf' name="({slot}_\w+)"', page.text)[1]


async def test_a_form_that_is_refused_for_another_reason_still_says_that_the_request_changed(site):
    approval = await ask(
        site, action="aml.review", payload={"amount": 500}, editable=["amount"], note={"min_length": 5}
    )
    mlro, deputy = await signed_in(site, site.mlro), await site.key(person=site.deputy)
    await site.act(approval, "approve", deputy, edits={"amount": 9999}, note="Sample note")

    for wrong in ({"note": "ok"}, {"note": "Sample note", "scope": "always"}, {"reveal": "true"}):
        back = await mlro.post(approval["path"], do="approve", revision="0", **wrong)
        assert back.text.count("Look at it again, then approve") == 1
    revision = re.search(r'name="revision" value="(\d+)"', back.text)[1]
    again = await mlro.post(approval["path"], do="approve", revision=revision, note="ok")
    assert "Look at it again" not in again.text


async def test_a_box_that_a_browser_leaves_out_is_no_edit_and_a_blank_one_is_asked_about(site):
    approval = await ask(site, payload={"where": "id = 42"}, editable=["where"])
    mlro, path = await signed_in(site, site.mlro), approval["path"]
    blank = await mlro.post(path, do="approve", **{input_name(await mlro.get(path), "edit_0"): ""})
    assert (blank.status, "Make it empty" in blank.text) == (400, True)
    await mlro.post(path, do="approve")
    assert (await site.get(approval))["approved_payload"] == {"where": "id = 42"}


async def test_two_options_for_a_single_choice_are_refused(site):
    approval = await ask(site, form={"properties": {"why": {"enum": ["Duplicate", "Fraud"]}}})
    mlro, path = await signed_in(site, site.mlro), approval["path"]
    both = await mlro.post(path, do="approve", **{input_name(await mlro.get(path), "value_0"): "0,1"})
    assert (both.status, "Choose only one." in both.text) == (400, True)
