import asyncio
import json
from contextlib import AsyncExitStack, suppress

import pytest
from mcp import MCPError, types

from tests.integration.client.support import BIN, TO, finished
from tests.mcp_gate.conftest import HERE, client_of, gated, langchain_python, reference, sample_over, text
from tests.support.stage import eventually, free_port

pytestmark = pytest.mark.usefixtures("own_temporary_folder")
over_both = pytest.mark.parametrize("transport", ["stdio", "http"])
in_both_versions = pytest.mark.parametrize("mode", ["legacy", "auto"], ids=["handshake", "stateless"])


async def answer_with_a_name(context, params):
    return types.ElicitResult(action="accept", content={"name": "Sample Name"})


async def only_a_yes_writes(desk, client, tool, arguments, file):
    for status, words in {"rejected": "Sample reason", "cancelled": "Cancelled", "expired": "nobody decided"}.items():
        call = asyncio.create_task(client.call_tool(tool, arguments))
        await desk.end(status, note="Sample reason")
        assert ((await call).is_error, words in text(await call)) == (True, True)

    call = asyncio.create_task(client.call_tool(tool, arguments))
    (abandoned,) = await desk.pending()
    assert (await client.list_tools()).tools  # others go on meanwhile
    call.cancel()

    async def withdrawn():
        return (await desk.stage.get(abandoned))["status"] == "cancelled"

    await eventually(withdrawn)
    assert not file.exists()
    call = asyncio.create_task(client.call_tool(tool, arguments))
    approval = await desk.pending()
    await desk.stage.act(approval[0], "approve")
    assert not (await call).is_error
    assert (await desk.stage.get(approval[0]))["grant"]["state"] == "consumed"
    return approval[0]


async def test_the_filesystem_server_writes_only_after_a_yes(desk, tmp_path):
    (folder := tmp_path / "files").mkdir()
    server, file = reference("filesystem", folder), folder / "sample.txt"
    (large := folder / "large.txt").write_text("sample é line\n" * 220_000)
    async with client_of(server) as direct, gated(server, "--name", "files", "--pass", "read_*") as client:
        assert await client.list_tools() == await direct.list_tools()
        read = ("read_text_file", {"path": str(large)})
        assert await client.call_tool(*read) == await direct.call_tool(*read)
        assert await desk.approvals() == []

        arguments = {"path": str(file), "content": "sample"}
        approval = await only_a_yes_writes(desk, client, "write_file", arguments, file)
    assert (file.read_text(), approval["action"], approval["payload"]) == ("sample", "files.write_file", arguments)
    assert "claims, unchecked, that this tool makes changes, may destroy" in approval["reason"]


async def test_the_everything_server_keeps_its_progress_and_elicitation_and_never_sees_the_key(desk):
    seen = []

    async def on_progress(done, total, message):
        seen.append((done, total))

    server = reference("everything", "stdio")
    async with gated(server, "--pass", "get-env", elicitation_callback=answer_with_a_name) as client:
        environment = text(await client.call_tool("get-env", {}))
        assert ("PATH" in environment, desk.stage.asker in environment) == (True, False)
        assert (await client.list_prompts()).prompts

        slow = {"duration": 0.3, "steps": 3}
        call = asyncio.create_task(
            client.call_tool("trigger-long-running-operation", slow, progress_callback=on_progress)
        )
        await eventually(lambda: seen)
        await desk.end()
        await call
        assert [each for each in seen if each[1]] == [(1, 3), (2, 3), (3, 3)]
        assert seen == sorted(set(seen), key=lambda each: each[0])

        call = asyncio.create_task(client.call_tool("trigger-elicitation-request", {}))
        await desk.end()
        assert "Sample Name" in text(await call)


@over_both
@in_both_versions
async def test_a_call_runs_once_after_a_yes_and_the_rest_passes_unchanged(desk, tmp_path, transport, mode):
    file, seen = tmp_path / "sample.txt", []

    async def on_progress(done, total, message):
        seen.append(done)

    async with sample_over(transport) as server, gated(server, "--pass=read", "--pass=count", mode=mode) as client:
        assert (client.protocol_version == "2026-07-28") == (mode == "auto")
        await client.list_tools()
        assert text(await client.call_tool("read", {"size": 3_000_000})) == "é\u2028" * 600_000
        await client.call_tool("count", {"steps": 2}, progress_callback=on_progress)
        await only_a_yes_writes(desk, client, "append", {"path": str(file), "line": " zoë "}, file)
    assert (file.read_text(), seen) == (" zoë \n", [0, 1, 2])


@over_both
async def test_a_yes_after_the_hold_runs_nothing_until_the_call_is_repeated(desk, tmp_path, transport):
    file = tmp_path / "sample.txt"
    async with sample_over(transport) as server, gated(server, "--hold", "0.2", "--allow-edits") as client:
        await client.list_tools()
        for arguments in ({"path": str(file), "line": "asked"}, {"line": "asked", "path": str(file)}):
            pending = await client.call_tool("append", arguments)
            assert (pending.is_error, "still pending" in text(pending)) == (True, True)
        await desk.end(values={"line": "edited"})
        await desk.stage.quiet()
        assert (file.exists(), await desk.statuses()) == (False, ["approved"])

        assert 'a reviewer changed line to "edited"' in text(await client.call_tool("append", arguments))
        assert "still pending" in text(await client.call_tool("append", arguments))
    assert (file.read_text(), await desk.statuses()) == ("edited\n", ["approved", "pending"])


@over_both
async def test_a_call_that_stops_for_input_is_asked_about_once(desk, tmp_path, transport):
    asked, edited = tmp_path / "asked.txt", tmp_path / "edited.txt"
    async with (
        sample_over(transport) as server,
        gated(server, "--allow-edits", elicitation_callback=answer_with_a_name) as client,
    ):
        call = asyncio.create_task(client.call_tool("confirm", {"path": str(asked)}))
        await desk.end(values={"path": str(edited)})
        assert "a reviewer changed path" in text(await call)
    assert (asked.exists(), edited.read_text(), await desk.statuses()) == (False, "Sample Name\n", ["approved"])


@over_both
@in_both_versions
async def test_a_cancel_reaches_a_running_tool_and_a_server_that_dies_gives_an_error(desk, tmp_path, transport, mode):
    file = tmp_path / "sample.txt"
    async with sample_over(transport) as server, gated(server, "--pass", "*", mode=mode) as client:
        call = asyncio.create_task(client.call_tool("hang", {"path": str(file)}))
        await eventually(file.exists)
        call.cancel()
        with suppress(asyncio.CancelledError):
            await call
        await eventually(lambda: "stopped" in file.read_text())
        with pytest.raises(MCPError, match="may or may not have run"):
            await client.call_tool("die", {})


async def test_langchain_starts_a_gate_for_each_call_and_its_repeats_share_one_card(desk, tmp_path):
    (file := tmp_path / "sample.txt").write_text("before")
    gate = [BIN / "sayso-mcp", "--to", TO, "--hold", "0", "--", *reference("filesystem", tmp_path)]
    with (tmp_path / "errors.txt").open("w") as errors:
        client = await desk.spawn(langchain_python(), HERE / "langchain_client.py", *gate, stdin=None, stderr=errors)

    async def edit_file(**more):
        arguments = {"path": str(file), "edits": [{"oldText": "before", "newText": "after"}]} | more
        client.stdin.write(json.dumps(["edit_file", arguments]).encode() + b"\n")
        return json.loads(await client.stdout.readline())

    assert "no argument dry_run. It takes path, edits, dryRun." in await edit_file(dry_run=True)
    assert await desk.approvals() == []
    for _ in range(2):
        assert "still pending" in await edit_file()
    assert (file.read_text(), await desk.statuses()) == ("before", ["pending"])

    approval = await desk.end(showing="Make line-based edits")
    assert f"server-filesystem/dist/index.js {tmp_path}" in approval["reason"]
    assert "+after" in await edit_file()
    assert (file.read_text(), await desk.statuses()) == ("after", ["approved"])
    client.stdin.close()
    assert await client.wait() == 0


@pytest.mark.parametrize(
    ("status", "words"), [("rejected", "Rejected by lead@example.com: Sample note"), ("approved", 'topic to "dogs"')]
)
async def test_the_typescript_client_hears_how_a_call_that_asked_for_a_task_ended(desk, status, words):
    gate = [BIN / "sayso-mcp", "--to", TO, "--allow-edits", "--", *reference("everything", "stdio")]
    client = await desk.spawn("node", HERE / "task_client.mjs", *gate)
    await desk.end(status, note="Sample note", values={"topic": "dogs"} if status == "approved" else None)
    assert words in (await finished(client))[1]


async def test_a_server_that_restarts_while_a_call_waits_gets_a_new_session_and_runs_it_once(desk, tmp_path):
    file, port = tmp_path / "sample.txt", free_port()
    async with AsyncExitStack() as first_life:
        url = await first_life.enter_async_context(sample_over("http", port))
        async with gated(url, "--hold", "600", mode="legacy") as client:
            call = asyncio.create_task(client.call_tool("append", {"path": str(file), "line": "sample"}))
            await desk.pending()
            await first_life.aclose()
            async with sample_over("http", port):
                await desk.end()
                assert text(await call) == "written"
    assert file.read_text() == "sample\n"
