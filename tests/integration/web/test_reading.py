import json
import re
from datetime import datetime, timedelta
from html.parser import HTMLParser
from urllib.parse import quote

from store.tables import metadata
from tests.integration.web.conftest import Visitor, ask, link_for, signed_in, start
from tests.support.stage import eventually, on_both_databases

HOSTILE = "\"'></textarea></title><img src=x onerror=alert(1)><script>alert(1)</script>{{7*7}}\u202e"


def listed(answer, prefix):
    return re.findall(rf'id="{prefix}-([0-9a-f]{{27}})"', answer.text)


def tags_and_attributes(html):
    found, parser = set(), HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.update([tag, *dict(attributes)])
    parser.feed(html)
    return found


@on_both_databases
async def test_people_find_only_what_they_may_see_across_workspaces(stage):
    other = {"admins": [stage.lead.email], "roles": {"ops": {"members": [stage.mlro.email]}}}
    await start(stage, workspaces={"labs": other})
    here = await ask(stage, id="same", title="Sample 100% refund", agent="billing")
    team = await ask(stage, assign_to="team:payments")
    key = await stage.key(workspace="labs")
    there = await ask(stage, id="same", title="Sample labs refund", assign_to="role:ops", key=key)

    people = {}
    for person, visible, audits in (
        (stage.stranger, [], []),
        (stage.member, [team], []),
        (stage.admin, [team, here], ["default"]),
        (stage.lead, [there, team], ["labs"]),
        (stage.mlro, [there, here], []),
    ):
        people[person] = visitor = await signed_in(stage, person)
        assert listed(await visitor.get("/search"), "found") == [each["uid"] for each in visible]
        for approval in (here, team, there):
            assert (await visitor.get(approval["path"])).status == (200 if approval in visible else 404)
            assert (approval["title"] in (await visitor.get(f"/queue?done={approval['uid']}")).text) == (
                approval in visible
            )
        for path in ("/audit", "/audit/export", "/outcomes"):
            names = ("default", "labs", "none")
            assert [name for name in names if (await visitor.get(f"{path}?workspace={name}")).status != 403] == audits

    for query, expected in (
        ("q=REFUND+labs", [there]),
        ("q=%25", [here]),
        ("q=%00refund&agent=billing&status=pending", [here]),
        ("status=approved", []),
        ("date_to=2020-01-01", []),
    ):
        answer = await visitor.get(f"/search?{query}")
        assert (answer.status, listed(answer, "found")) == (200, [each["uid"] for each in expected])
    for query in ("date_from=soon", "status=maybe", "agent=%00"):
        assert (await visitor.get(f"/search?{query}")).status == 400
    export = await people[stage.lead].get("/audit/export?format=jsonl")
    assert {json.loads(line)["workspace"] for line in export.text.splitlines()} == {"labs"}


async def test_the_queue_is_paged_by_deadline(site):
    asked = [(await ask(site, timeout=f"{60 - number}m"))["uid"] for number in range(12)][::-1]
    mlro, requester = await signed_in(site, site.mlro), await signed_in(site, site.requester)
    first, second = await mlro.get("/queue?waiting=x"), await mlro.get("/queue?waiting=2")
    assert (listed(first, "approval"), listed(second, "approval")) == (asked[:10], asked[10:])
    assert ('rel="next"' in first.text, 'rel="next"' in second.text) == (True, False)
    assert listed(await requester.get("/queue?mine=2"), "mine") == asked[5:10]


async def test_a_page_keeps_secrets_and_shows_addresses_only_to_admins(site):
    site.runtime.fail("callback", times=None, status=500)
    callback = site.runtime.url + "/resume?ticket=sample-ticket"
    approval = await ask(site, payload={"api_key": "sample-secret"}, callback_url=callback)
    mlro, admin = await signed_in(site, site.mlro), await signed_in(site, site.admin)
    await site.cards(approval)
    assert "sample-secret" not in (await mlro.get("/queue")).text
    await mlro.post(approval["path"], do="reject")

    async def settled():
        text = (await mlro.get(approval["path"])).text
        return text.count("Up to date") == 2 and "HTTP 500" in text and text

    theirs, admins = await eventually(settled), (await admin.get(approval["path"])).text
    assert "<mark>[masked]</mark>" in theirs
    assert not re.search("sample-secret|sample-ticket", theirs + admins)
    assert [("SampleBrowser/1" in text, "IP: " in text) for text in (theirs, admins)] == [(False, False), (True, True)]


async def test_hostile_text_stays_text_and_no_get_changes_anything(site):
    texts = dict.fromkeys(("title", "reason", "agent", "action", "requester"), HOSTILE)
    texts |= {"payload": {HOSTILE: HOSTILE}, "run": {"id": HOSTILE}, "assign_to": site.admin.email}
    ended, pending = await ask(site, **texts), await ask(site, **texts | {"title": HOSTILE + "2"})
    admin, link = await signed_in(site, site.admin), await link_for(site, site.mlro)
    note = {"headers": {"Origin": site.origin, "User-Agent": HOSTILE[:-1]}, "do": "reject", "note": HOSTILE}
    await admin.post(ended["path"], **note)
    refusals = [await admin.post(ended["path"], **note | {"do": "approve"})]
    refusals.append(await admin.post(pending["path"], **note, scope=HOSTILE))
    refusals.append(await admin.post("/approvals/none", **note))
    await site.quiet()

    async def everything():
        return [sorted(map(str, await site.rows(f"SELECT * FROM {name}"))) for name in metadata.tables]

    before, q = await everything(), quote(HOSTILE)
    paths = [f"/queue?done={ended['uid']}&x={q}", ended["path"], pending["path"] + "?do=approve", "/audit"]
    paths += [f"/search?q={q}&agent={q}", f"/search?requester=@{q}", f"/audit?approval_id={q}"]
    pages = [await admin.get(path) for path in paths]
    for path in ("/", "/signout", "/outcomes", link):
        await admin.get(path)
    await Visitor(site).get(link)

    assert await everything() == before
    for page in pages + refusals:
        assert "&lt;img src=x" in page.text
        assert not {"img", "onerror", "style"} & tags_and_attributes(page.text)
        assert page.text.count("<script") == 1
    assert all("\u202e" not in page.text and "⟨U+202E⟩" in page.text for page in pages)


@on_both_databases
async def test_outcomes_and_the_audit_log(site):
    admin = await signed_in(site, site.admin)
    site.skew = -timedelta(days=8, hours=1)
    old = await ask(site)
    await site.act(old, "approve")
    site.pass_time("7d")
    granting = await ask(site, action="db.migrate")
    await site.act(granting, "approve", note="Sample, long enough", scope="window")
    assert (await ask(site, action="db.migrate"))["status"] == "approved"
    slow, slower, cancelled, _ = [await ask(site) for _ in range(4)]
    for approval, verb in ((slow, "approve"), (slower, "reject"), (cancelled, "cancel")):
        site.pass_time("10m")
        await site.act(approval, verb)

    week, month = [(await admin.get(f"/outcomes?days={days}")).text for days in (7, "many")]

    totals = {"Approved": "3", "Rejected": "1", "Expired": "0", "Cancelled": "1", "Pending": "1"}
    assert dict(re.findall(r"<dt>(\w+)</dt><dd>(\d+)", week)) == totals
    assert "<dt>Approved</dt><dd>4<" in month
    assert re.findall(r"</svg></td>\s*<td>(\d+)", week) == list("1011000")
    assert re.search(r"<strong>10m(\ds)?</strong>", week)

    log = await admin.get("/audit?event=approval.rejected")
    assert re.findall(r'href="(/approvals/\w+)"', log.text) == [slower["path"]]
    since = granting["created_at"][:10]
    csv = await admin.get(f"/audit/export?format=csv&date_from={since}&date_to=&event=approval.asked")
    assert (len(csv.text.splitlines()), old["id"] in csv.text) == (7, False)
    assert (csv.headers["Transfer-Encoding"], csv.headers["Cache-Control"]) == ("chunked", "no-store")
    assert (await admin.get("/audit/export?format=xls")).status == 400


async def test_an_approvals_page_is_found_by_its_id_and_speaks_a_reviewers_words(site):
    approval = await ask(site, id="refund-4221")
    await site.quiet()
    mlro, stranger = await signed_in(site, site.mlro), await signed_in(site, site.stranger)
    assert (await mlro.get("/approvals/refund-4221")).headers["Location"] == approval["path"]
    assert (await stranger.get("/approvals/refund-4221")).status == 404
    page = (await mlro.get(approval["path"])).text
    assert all(words in page for words in ("the channel of the mlro role", "Sample Requester (requester@example.com)"))
    assert not any(words in page for words in (*site.channels.values(), "Look-up"))


@on_both_databases
async def test_the_audit_page_has_titles_and_a_filter_by_person_and_the_median_is_the_middle(stage):
    site = await start(stage, people={stage.mlro.email: {"aliases": ["sample-login"]}})
    quick, slow = await ask(site), await ask(site)
    for approval, person, seconds in ((quick, site.mlro, 35), (slow, site.deputy, 51)):
        key, asked_at = await site.key(person=person), datetime.fromisoformat(approval["created_at"])
        site.api.state.core.now = lambda at=asked_at + timedelta(seconds=seconds): at
        await site.act(approval, "approve", key)
    admin = await signed_in(site, site.admin)
    page = (await admin.get("/audit?person=Sample-Login")).text
    assert (quick["title"] in page, slow["title"] in page) == (True, False)
    assert "<strong>43s</strong>" in (await admin.get("/outcomes")).text


async def test_a_page_masks_as_a_card_does_and_a_reviewer_can_reveal(site):
    approval = await ask(site, title="Connect to postgres://app:madeUp3@db/shop", payload={"api_key": "madeUp1"})
    mlro, requester, admin = [await signed_in(site, person) for person in (site.mlro, site.requester, site.admin)]
    for path in ("/queue", "/search", "/audit", approval["path"]):
        page = (await admin.get(path)).text
        assert ("postgres://app:[masked]@db/shop" in page, "madeUp" in page) == (True, False), path
    assert "madeUp" not in (await requester.post(approval["path"], do="reveal")).text
    assert "madeUp1" in (await mlro.post(approval["path"], do="reveal")).text
    assert [(entry["event"], entry["actor"]) for entry in await site.audit(approval)][-2:] == [
        ("attempt.refused", "requester@example.com"),
        ("payload.revealed", "mlro@example.com"),
    ]
