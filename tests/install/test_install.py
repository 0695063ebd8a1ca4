"""What users install, run far from the checkout. The git install takes the last commit."""

import asyncio
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.stage import run_command

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    pip = [folder / "bin/python", "-m", "pip", "--quiet", "--disable-pip-version-check"]
    if request.param == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT, ROOT / "client"], check=True)
        packages = list(folder.glob("*.whl"))
    else:
        packages = [f"git+{ROOT.as_uri()}", f"git+{ROOT.as_uri()}#subdirectory=client"]
    subprocess.run([*pip, "install", "--constraint", ROOT / "constraints.txt", *packages], check=True)
    return folder / "bin"


async def test_the_demo_runs_with_its_pages_and_assets(installed, stage, tmp_path):
    demo = await asyncio.create_subprocess_exec(
        installed / "sayso", "demo", "--port", "0", stdout=subprocess.PIPE, cwd=tmp_path
    )
    try:
        printed = (await asyncio.wait_for(demo.stdout.readuntil(b"Ctrl-C"), 120)).decode()
        sandbox, api = re.search(r"Open (\S+)/", printed)[1], re.search(r"(\S+)/docs", printed)[1]
        for origin, path in ((sandbox, "/"), (api, "/signin")):
            page = await (await stage.http.get(origin + path)).text()
            assets = re.findall(r'(?:href|src)="(/[^"]+\.(?:css|js)[^"]*)"', page)
            assert {(await stage.http.get(origin + asset)).status for asset in assets} == {200}
    finally:
        demo.terminate()
        await demo.wait()


async def test_serve_migrates_and_does_the_main_job(installed, stage, tmp_path):
    sayso = installed / "sayso"
    assert (await run_command("init", "--config", "new/sayso.yml", program=sayso, cwd=tmp_path))[0] == 0
    package = ("--app-id", stage.box.chat_settings()["msteams"]["app_id"], "--public-url", "https://sayso.example.com")
    assert (await run_command("manifest", "msteams", *package, program=sayso, cwd=tmp_path))[0] == 0
    await stage.spawn(program=[sayso], database="sqlite:///fresh.db")
    key = (await run_command("keys", "create", "ci", "--scopes", "approvals:create", program=sayso, cwd=tmp_path))[
        1
    ].strip()

    command = ("Sample deploy", "--to", "role:mlro", "--", sys.executable, "-c", "print('it ran')")
    gated = asyncio.create_task(
        run_command(*command, program=installed / "sayso-ask", env={"SAYSO_URL": stage.url, "SAYSO_API_KEY": key})
    )
    await stage.decide(stage.mlro, await stage.card({"title": "Sample deploy"}, "msteams"))

    assert (await gated)[:2] == (0, "it ran\n")
