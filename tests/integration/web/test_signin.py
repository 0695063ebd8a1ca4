import asyncio

from tests.integration.web.conftest import Visitor, ask, link_for, signed_in, start
from tests.support.commands import run_sayso
from tests.support.stage import on_both_databases


def says_how_to_get_a_link(answer):
    return answer.status == 401 and "/approvals web" in answer.text and "In Teams" in answer.text


@on_both_databases
async def test_a_link_survives_previews_and_then_works_once(site):
    link = await link_for(site, site.mlro)
    token = link.partition("=")[2]
    racers = [Visitor(site) for _ in range(6)]
    for racer in racers:
        assert site.mlro.email in (await racer.get(link)).text

    answers = await asyncio.gather(*(racer.post("/signin", token=token) for racer in racers))

    assert sorted(answer.status for answer in answers) == [303] + [401] * 5
    assert says_how_to_get_a_link(await Visitor(site).get(link))
    (session,) = (racer.cookies["sayso_session"] for racer in racers if "sayso_session" in racer.cookies)
    (row,) = await site.rows("SELECT * FROM sessions")
    assert session not in str(row)
    assert says_how_to_get_a_link(await Visitor(site).get(f"/signin?token={session}"))


async def test_links_and_sessions_run_out_or_are_ended(site):
    nobody, link = Visitor(site), await link_for(site, site.mlro)
    staying, leaving = await signed_in(site, site.lead), await signed_in(site, site.lead, "msteams")
    nobody.cookies["sayso_session"] = link.partition("=")[2]  # a link is not a session
    for path in ("/signin", "/signin?token=%00", "/queue", "/search", "/audit/export", "/outcomes", "/approvals/a"):
        assert says_how_to_get_a_link(await nobody.get(path)), path
    assert (await nobody.get("/")).headers["Location"] == "/queue"

    copied = dict(leaving.cookies)
    await leaving.post("/signout")
    leaving.cookies = copied
    assert says_how_to_get_a_link(await leaving.get("/queue"))

    site.pass_time("11m")
    assert says_how_to_get_a_link(await nobody.get(link))
    assert (await staying.get("/queue")).status == 200
    site.pass_time("10h")
    assert says_how_to_get_a_link(await staying.get("/queue"))


async def test_a_session_needs_an_active_account_and_doubt_means_no(site):
    person = site.box.add_person("slack-only@example.com", "Sample Person", msteams=False)
    approval = await ask(site, assign_to=person.email)
    visitor, in_teams = await signed_in(site, person), await signed_in(site, site.mlro, "msteams")
    link = await link_for(site, person)
    await site.quiet()

    site.pass_time("61s")
    outage = site.slack.fail("users.lookupByEmail", times=None)
    answer = await visitor.post(approval["path"], do="approve", note="Sample note")
    assert (answer.status, "Try again" in answer.text, "Sample note" in answer.text) == (503, True, True)
    assert (await Visitor(site).use(link)).status == 503
    assert (await in_teams.get("/queue")).status == 200
    outage.clear()
    assert (await Visitor(site).use(link)).status == 303

    person.kind = "deactivated"
    site.pass_time("61s")
    assert says_how_to_get_a_link(await visitor.post(approval["path"], do="approve"))
    assert (await site.get(approval))["status"] == "pending"


async def test_every_post_needs_our_origin_and_this_browsers_token(site):
    approval, link = await ask(site), await link_for(site, site.mlro)
    visitor, other, arriving = await signed_in(site, site.mlro), await signed_in(site, site.deputy), Visitor(site)
    await arriving.get(link)
    for who, path in ((visitor, approval["path"]), (visitor, "/signout"), (arriving, "/signin")):
        form = {"do": "approve", "token": link.partition("=")[2]}
        for origin in (None, "null", "https://example.com", site.origin + ".example.com", "http://127.0.0.1"):
            assert (await who.post(path, {"Origin": origin} if origin else {}, **form)).status == 403
        for csrf in ("", "é", other.csrf):
            token = who.csrf
            assert (await who.post(path, csrf=csrf, **form)).status == 403
            who.csrf = token

    assert (await site.get(approval))["status"] == "pending"
    assert (await visitor.post(approval["path"], do="approve")).status == 303
    assert (await arriving.use(link)).status == 303


async def test_cookies_and_headers_under_https(stage):
    await start(stage, public_url="https://Sayso.example.com:443")
    stage.origin = "https://sayso.example.com"
    visitor = Visitor(stage)

    cookie = (await visitor.use(await link_for(stage, stage.admin))).headers["Set-Cookie"]

    assert cookie.startswith("__Host-sayso_session=")
    assert {"HttpOnly", "Secure", "SameSite=lax", "Path=/"} <= set(cookie.split("; "))
    for path in ("/queue", "/signin", "/audit", "/no-such-page", "/signout", "/approvals/a", "/static/a"):
        headers = (await visitor.get(path)).headers
        assert headers["Content-Type"].startswith("text/html"), path
        assert (headers["Cache-Control"], headers["Referrer-Policy"]) == ("no-store", "strict-origin")
        assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
        assert "unsafe" not in headers["Content-Security-Policy"]
    assert (await visitor.get("/api/v1/nothing")).problem == (404, "NOT_FOUND")
    assert not {"/", "/queue", "/signin", "/audit"} & set((await visitor.get("/openapi.json")).json["paths"])


async def test_a_sign_in_and_each_way_of_exporting_are_audited(site):
    admin = await signed_in(site, site.admin)
    await admin.get("/audit/export?format=jsonl&event=key.created")
    await site.call("GET", "/api/v1/audit/export")
    await run_sayso("audit", "export", "--config", site.config)
    (sign_in,), exports = await site.events("person.signed_in"), await site.events("audit.exported")
    assert (sign_in["actor"], sign_in["ip"]) == (site.admin.email, "127.0.0.1")
    assert [(each["via"], each["format"]) for each in exports] == [("web", "jsonl"), ("api", "csv"), ("cli", "csv")]
    assert (exports[0]["actor"], exports[0]["filters"]["event"]) == (site.admin.email, "key.created")
