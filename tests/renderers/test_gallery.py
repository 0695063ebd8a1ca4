"""The gallery, drawn by Microsoft's renderer and by a third party's for Block Kit. Neither is the real client."""

import asyncio
import json
import os
import re
from pathlib import Path

from tests.support.browser import chromium
from tests.support.gallery import REQUESTS, ROLE, SETTINGS

HERE = Path(__file__).parent
MODULES = HERE / "node_modules"
WIDTHS = (360, 720)
# Close to the light theme of Teams.
TONES = {"default": "#242424", "accent": "#5b5fc7", "good": "#237b4b", "warning": "#835c00", "attention": "#c4314b"}
BOXES = {
    "default": "#ffffff",
    "emphasis": "#f3f2f1",
    "accent": "#e8ebfa",
    "good": "#e7f2da",
    "warning": "#fbf6d9",
    "attention": "#fcf4f6",
}
COLOURS = {name: {"default": tone, "subtle": "#616161"} for name, tone in TONES.items()}
HOST = {
    "fontTypes": {
        "default": {"fontFamily": "Segoe UI, Noto Sans, sans-serif"},
        "monospace": {"fontFamily": "Consolas, DejaVu Sans Mono, monospace"},
    },
    "spacing": {"small": 4, "default": 8, "medium": 12, "large": 16, "extraLarge": 20, "padding": 12},
    "containerStyles": {name: {"backgroundColor": box, "foregroundColors": COLOURS} for name, box in BOXES.items()},
    "actions": {"actionsOrientation": "horizontal", "actionAlignment": "left", "buttonSpacing": 8},
}
DRAW = """([body, host]) => {
    const markdown = window.markdownit();
    AdaptiveCards.AdaptiveCard.onProcessMarkdown = (text, result) => {
        result.outputHtml = markdown.render(text.replace(/<at>(.*?)<\\/at>/g, "**$1**"));
        result.didProcess = true;
    };
    const card = new AdaptiveCards.AdaptiveCard(), context = new AdaptiveCards.SerializationContext();
    card.hostConfig = new AdaptiveCards.HostConfig(host);
    card.parse(body, context);
    document.body.replaceChildren(card.render());
    return context.eventCount + card.validateProperties().validationEvents.length;
}"""
# How far the ink of any text reaches past the page. A parent's `overflow: hidden` does not hide it from this.
OVERFLOW = """() => {
    const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), range = document.createRange();
    let right = 0;
    while (texts.nextNode()) {
        range.selectNodeContents(texts.currentNode);
        right = Math.max(right, range.getBoundingClientRect().right);
    }
    return Math.max(0, Math.round(right - innerWidth));
}"""


async def keep(page, name):
    if folder := os.environ.get("SAYSO_SCREENSHOTS"):
        await page.screenshot(path=f"{folder}/{name}.png", full_page=True)


async def cards_of(stage, platform):
    await stage.start(**SETTINGS)
    return {name: await stage.card(await stage.ask(**request), platform) for name, request in REQUESTS.items()}


async def test_microsofts_renderer_takes_every_card_and_form_and_nothing_runs_off_them(stage):
    cards = await cards_of(stage, "msteams")
    bodies = {name: card.body["attachments"][0]["content"] for name, card in cards.items()}
    for name in ("script", "huge", "invoice"):
        bodies[f"{name}-form"] = (await stage.msteams.click(stage.mlro, cards[name], "Approve")).dialog.body
    await stage.decide(stage.mlro, cards["wire"], note="Confirmed the new IBAN by phone.")
    await stage.all_say([cards["wire"]], "Approved by")
    bodies["wire-ended"] = cards["wire"].body["attachments"][0]["content"]
    async with chromium() as browser:
        page, shown = await browser.new_page(), {}
        await page.set_content("<style>body { margin: 0 } button { padding: 6px 14px }</style>")
        for script in ("adaptivecards/dist/adaptivecards.min.js", "markdown-it/dist/browser/markdown-it.umd.min.js"):
            await page.add_script_tag(path=MODULES / script)
        for width in WIDTHS:
            await page.set_viewport_size({"width": width, "height": 100})
            for name, body in bodies.items():
                assert await page.evaluate(DRAW, [body, HOST]) == 0, name
                await keep(page, f"msteams-{name}-{width}")
                assert await page.evaluate(OVERFLOW) == 0, (name, width)
                shown[name] = (await page.inner_text("body")).replace("\u200b", "").replace("\xa0", " ")
    assert all(words in shown["invoice"] for words in ("€48,215.50", "Mar 2, 2030", "24 standing desks", "-€1,200.00"))
    assert ROLE in shown["access"]
    assert re.search(r"^  if \[ -f .*\n    continue$", shown["script"], re.MULTILINE)
    assert "rm -rf /var/cache/builds/*/tmp/*" in shown["script"]


async def test_a_third_partys_renderer_takes_every_slack_card(stage):
    cards = await cards_of(stage, "slack")
    users = [{"id": person.slack_id, "name": person.name} for person in stage.slack.users.values()]
    pipe = asyncio.subprocess.PIPE
    node = await asyncio.create_subprocess_exec("node", HERE / "slack.cjs", stdin=pipe, stdout=pipe)
    out, _ = await node.communicate(
        json.dumps({"messages": [c.body["blocks"] for c in cards.values()], "users": users}).encode()
    )
    style = (
        MODULES / "slack-blocks-to-jsx/dist/style.css"
    ).read_text() + "body { margin: 0; font-family: Lato, Noto Sans }"
    async with chromium() as browser:
        page = await browser.new_page()
        for name, html in zip(cards, json.loads(out), strict=True):
            for width in WIDTHS:
                await page.set_viewport_size({"width": width, "height": 100})
                await page.set_content(f"<style>{style}</style>{html}")
                await keep(page, f"slack-{name}-{width}")
            shown = await page.inner_text("body")
            assert all(words in shown for words in (REQUESTS[name]["title"], "@Sample Mlro", "Approve")), name
