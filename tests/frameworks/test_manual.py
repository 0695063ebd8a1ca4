"""The Python examples, and the Python blocks of docs/agents.md."""

import sys

import pytest

from tests.frameworks.models import langchain_model, openai_model, pydantic_ai_model
from tests.integration.client.support import ROOT, blocks, finished, in_thread


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*_agent.py")), ids=lambda path: path.name)
async def test_an_example(desk, example):
    process = await desk.spawn(sys.executable, example)
    await desk.end()
    code, out, err = await finished(process)
    assert (code, err) == (0, "")
    assert out.endswith("The model was told: Refunded 500 on sample-4221.\n")


@pytest.mark.parametrize(("status", "printed"), [("approved", "Refunded 500\n"), ("rejected", "")])
@pytest.mark.parametrize("block", blocks("agents.md", "python"), ids=["middleware", "node", "pydantic-ai", "openai"])
async def test_a_block(desk, capsys, block, status, printed):
    model = (
        openai_model if "openai_agents" in block else pydantic_ai_model if "pydantic_ai" in block else langchain_model
    )
    running = in_thread(exec, block, {"model": model("sample-4221")})
    await desk.end(status)
    await running
    assert capsys.readouterr().out == printed
