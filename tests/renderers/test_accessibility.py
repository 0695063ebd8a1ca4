"""axe-core, on every page."""

import pytest

from tests.integration.web.conftest import link_for, start
from tests.renderers.test_gallery import MODULES, keep
from tests.support.browser import chromium
from tests.support.gallery import REQUESTS, SETTINGS


async def faults(page):
    await page.evaluate((MODULES / "axe-core/axe.min.js").read_text())
    found = await page.evaluate("axe.run()")
    serious = (each for each in found["violations"] if each["impact"] in ("serious", "critical"))
    return [(each["id"], [node["html"][:120] for node in each["nodes"][:3]]) for each in serious]


@pytest.mark.parametrize("scheme", ["light", "dark"])
async def test_no_page_has_a_serious_fault(stage, scheme):
    await start(stage, links=SETTINGS["links"], rules=SETTINGS["rules"], types=SETTINGS["types"])
    asked = {name: await stage.ask(**request, assign_to="user:admin@example.com") for name, request in REQUESTS.items()}
    await stage.cards(await stage.ask(**REQUESTS["wire"] | {"title": "In the channels"}))
    await stage.act(asked["refund"], "approve", note="Sample note")
    async with chromium() as browser:
        page = await browser.new_page(color_scheme=scheme)
        await page.goto(f"{stage.url}/queue")
        assert await faults(page) == []
        await page.goto(stage.url + await link_for(stage, stage.admin))
        assert await faults(page) == []
        await page.get_by_role("button", name="Sign in").click()
        paths = {name: f"/{name}" for name in ("queue", "search", "audit", "outcomes", "ask", "nothing")}
        paths |= {
            name: f"/approvals/{asked[name]['id']}"
            for name in ("refund", "script", "code-edit", "wire", "arabic", "invoice")
        }
        for name, path in paths.items():
            await page.goto(stage.url + path)
            await keep(page, f"web-{name}-{scheme}")
            assert await faults(page) == [], name
        await page.goto(stage.box.url)
        await page.get_by_text("Notified: Sample Mlro, Sample Deputy").first.wait_for()
        await keep(page, f"sandbox-{scheme}")
        assert await faults(page) == []
