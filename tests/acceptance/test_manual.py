"""The tutorial's commands as they are typed, and the links between pages."""

import asyncio
import os
import re
import signal
from contextlib import suppress

from tests.integration.client.support import BIN, ROOT, blocks
from tests.support.stage import free_port


async def test_the_tutorial_leads_from_nothing_to_an_approved_card(stage, tmp_path):
    install, make, *rest = blocks("tutorial.md", "sh")
    assert install.startswith("pipx install")  # tests/install covers that
    at_the_sandbox = f"sed -i.bak 's|^  slack:|&\\\n    api_url: {stage.box.url}/slack/api/|' sayso.yml\n"
    script = "".join([make, at_the_sandbox, *rest])
    yours = {"xoxb-your-bot-token": stage.slack.bot_token, "xapp-your-app-token": stage.slack.app_token}
    for sample, real in (yours | {"you@example.com": stage.admin.email, "8000": str(free_port())}).items():
        script = script.replace(sample, real)
    shell = await asyncio.create_subprocess_exec(
        *("sh", "-ec", script),
        cwd=tmp_path,
        env={"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"},
        stdout=asyncio.subprocess.PIPE,
        start_new_session=True,
    )
    try:
        card = await stage.card({"title": "Deploy the sample service"})
        await stage.until(lambda: stage.slack.sockets)
        await stage.decide(stage.admin, card)
        out = (await shell.communicate())[0].decode()
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    assert (shell.returncode, "admin@example.com: in slack" in out, "Approved by" in card.text) == (0, True, True)
    assert ("\nDeployed\nIt did not run\n" in out, "approval.rejected" in out) == (True, True), out


def test_every_link_between_pages_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}

    broken = []
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")):
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, path, anchor))
    assert broken == []
