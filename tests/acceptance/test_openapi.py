import asyncio
import json
import os
import re
from pathlib import Path

import pytest

from tests.support.stage import SAYSO, run_command

ROOT = Path(__file__).parents[2]
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


@pytest.mark.exhaustive
async def test_schemathesis_finds_no_server_error_and_no_mismatch(stage, tmp_path):
    await stage.spawn(rules=[{"grants": {"scopes": ["run", "window"]}}])
    # Random ids would only ever meet 404.
    ended = await stage.ask(id="known", action="a", run={"id": "known"})
    await stage.act(ended, "approve", await stage.key(person=stage.mlro), scope="run")
    await stage.ask(id="open", run={"id": "open"})
    (tmp_path / "schemathesis.toml").write_text(
        '[dictionaries.ids]\nvalues = ["known", "open"]\n[parameters]\n"query.wait" = 0\n'
        + "".join(
            f'"path.{name}" = {{ dictionary = "ids", probability = 0.7 }}\n' for name in ("approval_id", "run_id")
        )
    )
    code, out, err = await run_command(
        *("run", f"{stage.url}/openapi.json", "--header", f"Authorization: Bearer {stage.operator}"),
        *("--checks", CHECKS, "--seed", "1", "--max-examples", "40", "--phases", "examples,fuzzing"),
        *("--generation-database", "none"),
        program=Path(SAYSO).with_name("schemathesis"),
        cwd=tmp_path,
    )
    assert code == 0, out + err
    assert (await stage.call("GET", "")).json["total"] > 3


async def test_the_examples_in_the_api_description_work(sayso):
    schemas = (await sayso.call("GET", "/openapi.json")).json["components"]["schemas"]
    for verb, name in (("approve", "Decide"), ("cancel", "Noted")):
        approval = (await sayso.call("POST", "", schemas["Ask"]["examples"][0], key=sayso.asker)).json
        assert (await sayso.act(approval, verb, **schemas[name]["examples"][0])).status == 200
    approval = await sayso.ask(**schemas["Ask"]["examples"][0], run={"id": "r1"})
    assert (await sayso.call("POST", "/api/v1/runs/r1/approve", schemas["DecideRun"]["examples"][0])).status == 200
    assert (await sayso.act(approval, "consume", sayso.asker, **schemas["Consume"]["examples"][0])).status == 200
    assert (await sayso.call("GET", "/docs")).status == 200


async def test_the_asks_in_the_readme_and_the_manual_work(sayso, tmp_path):
    (body,) = re.findall(r"```json\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)
    assert (await sayso.call("POST", "", json.loads(body))).status == 201

    script = re.search(r"```sh\n(curl .*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    path = f"{Path(SAYSO).parent}{os.pathsep}{os.environ['PATH']}"
    environ = {"SAYSO_URL": sayso.url, "SAYSO_API_KEY": sayso.asker, "PATH": path}
    shell = asyncio.create_task(run_command("-ec", script, program="sh", env=environ, cwd=tmp_path))
    await sayso.decide(sayso.admin, await sayso.card({"title": "Deploy v2.14"}))
    code, out, _ = await shell
    assert (code, '"status":"pending"' in out, out.endswith("deployed\n")) == (0, True, True)
