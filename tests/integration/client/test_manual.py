"""The code blocks of docs/client.md."""

import pytest
from sayso_client import AsyncSayso, GrantUnavailable

from tests.integration.client.support import TO, blocks, finished, in_thread

*GATES, HANDLER = blocks("client.md", "python")


async def test_the_python_gates(desk, capsys):
    printed = ["Refunded 500.00\n", "Dropped\n", "Rotated, thanks to lead@example.com\n"]
    for block, expected in zip(GATES, printed, strict=True):
        running = in_thread(exec, block, {})
        await desk.end()
        await running
        assert capsys.readouterr().out == expected


async def test_the_callback_handler(desk, capsys, monkeypatch):
    runtime, names = desk.stage.runtime, {}
    monkeypatch.setenv("SAYSO_CALLBACK_SECRET", runtime.secret)
    exec(HANDLER, names)
    await AsyncSayso().request("Sample refund", payload={"amount": 0.1}, assign_to=TO, callback_url=runtime.url + "/")
    callback = await desk.stage.callback(await desk.end(), "approval.approved")
    await in_thread(names["on_callback"], callback.body, callback.headers)
    with pytest.raises(GrantUnavailable):
        await in_thread(names["on_callback"], callback.body, callback.headers)
    assert capsys.readouterr().out == "Refunded 0.1\n"


async def test_the_command_line(desk):
    [block] = blocks("client.md", "sh")
    process = await desk.spawn("sh", "-ec", block)
    await desk.end()
    assert (await finished(process))[:2] == (0, "Deployed\n")
