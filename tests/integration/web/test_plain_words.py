"""The pages, as someone who is no engineer reads and searches them."""

import html
import re
from urllib.parse import quote

from tests.integration.web.conftest import ask, signed_in, start
from tests.integration.web.test_reading import listed
from tests.support.stage import on_both_databases


def unfolded(page):
    """The words that are seen without opening anything."""
    main = re.sub(r"<details.*?</details>", "", page.text.partition("<main")[2], flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", main)).split())


async def test_a_reviewers_page_has_no_ids_hashes_or_codes(stage):
    await start(stage, rules=[{"stages": [{"assign_to": "team:payments"}, {"assign_to": "role:mlro"}]}])
    approval = await ask(stage, assign_to=None)
    lead, member = await signed_in(stage, stage.lead), await signed_in(stage, stage.member)
    await lead.post(approval["path"], do="approve")
    await lead.post(approval["path"], do="approve", note="Again")
    await member.post(approval["path"], do="reject")

    page = await member.get(approval["path"])
    words = unfolded(page)
    for plain in ("For this request, once.", "Now asked: the mlro role.", "Tried to reject, but was not allowed to."):
        assert plain in words
    assert "Who can: the mlro role" in words
    assert not re.search(r"SHA-256|[0-9a-f]{20}|FORBIDDEN|CONFLICT|\b(role|team|key):\w|\b(code|scope|to):", words)
    assert all(each in page.text for each in (approval["id"], approval["payload_hash"]))


async def test_asked_by_you_says_who_is_awaited(site):
    await ask(site, title="Sample\nrefund " + "long " * 50)
    words = unfolded(await (await signed_in(site, site.requester)).get("/queue"))
    assert all(each in words for each in ("Asked by you 1", "Sample refund", "Waiting for the mlro role", "Expires"))
    assert not any(each in words for each in ("Requester", "↵", "[cut]"))


async def test_the_queue_skips_nothing_and_says_how_many_wait(site):
    asked = [await ask(site) for _ in range(12)]
    uids = [approval["uid"] for approval in asked]
    mlro = await signed_in(site, site.mlro)
    first = await mlro.get("/queue")
    assert "<title>(12) Queue" in first.text
    following = "/queue" + re.search(r'rel="next" href="([^"#]+)', first.text)[1]

    await site.act(asked[0], "reject")
    second = await mlro.get(following)
    assert (listed(second, "approval"), "Showing 10 to 11 of 11." in second.text) == (uids[10:], True)
    for approval in asked[10:]:
        await site.act(approval, "reject")
    assert listed(await mlro.get(following), "approval") == uids[1:10]
    for page in ("99999999999999999-z", "0-0", "999"):
        assert listed(await mlro.get(f"/queue?waiting={page}&recent={page}"), "approval") == uids[1:10]


@on_both_databases
async def test_search_finds_the_name_on_a_result_and_marks_an_edit(stage):
    zoe = stage.box.add_person("zm@example.com", "Zoë Müller")
    await start(stage, people={zoe.email: {"aliases": ["login-7"]}})
    plain = await ask(stage, title="Refund")
    edited = await ask(stage, title="Refund", requester=zoe.email, payload={"amount": 500}, editable=["amount"])
    by_login = await ask(stage, title="Laptop", requester="login-7")
    await ask(stage, title="Not theirs to see", requester=zoe.email, assign_to="team:payments")
    await stage.act(edited, "approve", edits={"amount": 400})
    await stage.stop()
    await start(stage)  # which has met nobody yet, so only the stored names can be found
    mlro = await signed_in(stage, stage.mlro)

    for words, expected in (
        ("Sample Requester", [plain]),
        ("Sample Requester (requester@example.com)", [plain]),
        ("ZOË MÜLLER", [by_login, edited]),
        ("müller refund", [edited]),
        ("zoë requester", []),
    ):
        assert listed(await mlro.get(f"/search?q={quote(words)}"), "found") == [each["uid"] for each in expected], words
    for path in ("/search", "/queue"):
        assert (await mlro.get(path)).text.count("Approved with changes") == 1
