import json
import socket

import yaml

from tests.integration.client.support import ROOT, TO, blocks, finished, hang

SETTINGS = json.loads((ROOT / "examples/claude-settings.json").read_text())
HOOK = SETTINGS["hooks"]["PreToolUse"][0]["hooks"][0]
EVENT = {
    "hook_event_name": "PreToolUse",
    "session_id": "sample-1",
    "cwd": "/srv/sample",
    "tool_name": "Bash",
    "tool_input": {"command": "make deploy"},
    "tool_use_id": "toolu_1",
}
INPUT = json.dumps(EVENT).encode()


async def verdict(process):
    code, out, _ = await finished(process)
    output = json.loads(out)["hookSpecificOutput"]
    assert output["hookEventName"] == "PreToolUse"
    assert code == {"allow": 0, "deny": 2}[output["permissionDecision"]]
    return output["permissionDecision"], output["permissionDecisionReason"]


async def test_the_example_settings_allow_only_what_is_approved(desk):
    for status, expected in [
        ("approved", ("allow", "Sayso: Approved by lead@example.com: Sample note")),
        ("rejected", ("deny", "Sayso: Rejected by lead@example.com: Sample note")),
        ("expired", ("deny", "Sayso: Expired: nobody decided in time.")),
    ]:
        process = await desk.spawn("sh", "-c", HOOK["command"], stdin=INPUT)
        await desk.end(status, note="Sample note", showing="make deploy")
        assert await verdict(process) == expected


async def test_the_example_settings_block_when_the_hook_is_missing(desk, tmp_path):
    process = await desk.spawn("/bin/sh", "-c", HOOK["command"], env={"PATH": str(tmp_path)})
    assert (await finished(process))[0] == 2
    assert HOOK["onFailure"] == "block"
    assert [json.loads(block) for block in blocks("agents.md", "json")] == [SETTINGS]


async def test_whatever_goes_wrong_denies(desk):
    for arguments, stdin, env in [
        ((), b"\xff", {}),
        ((), json.dumps(EVENT | {"tool_input": None}).encode(), {}),
        ((), INPUT, {"SAYSO_URL": ""}),
        ((), INPUT, {"SAYSO_API_KEY": "wrong"}),
        ((), INPUT, {"ALL_PROXY": "sample://127.0.0.1"}),  # crashes the HTTP library
        (("--help",), INPUT, {}),
    ]:
        decision, reason = await verdict(await desk.spawn("sayso-claude-hook", *arguments, stdin=stdin, env=env))
        assert (decision, reason[:30]) == ("deny", "Sayso: Could not get approval:")
    assert await desk.approvals() == []


async def test_its_own_deadline_denies_when_sayso_or_the_input_hangs(desk, proxy):
    proxy.faults["get"] = [hang]
    processes = [await desk.spawn("sayso-claude-hook", "--timeout", "1", stdin=stdin) for stdin in (INPUT, None)]
    for process in processes:
        await process.wait()
        assert await verdict(process) == ("deny", "Sayso: No decision came in time.")


async def test_sigterm_denies_and_withdraws(desk):
    process = await desk.spawn("sayso-claude-hook", "--to", TO, stdin=INPUT)
    await desk.pending()
    process.terminate()
    assert (await verdict(process))[0] == "deny"
    assert await desk.statuses() == ["cancelled"]


async def test_the_example_gates_every_tool_and_the_manuals_rules_pass_only_the_harmless(desk):
    assert SETTINGS["hooks"]["PreToolUse"][0]["matcher"] == "*"
    await desk.stage.stop()
    await desk.stage.start(**yaml.safe_load(blocks("agents.md", "yaml")[0]))
    key = await desk.stage.key("approvals:create", person=desk.stage.member, name="claude-member")

    async def use(tool):
        event = json.dumps(EVENT | {"tool_name": tool}).encode()
        return await desk.spawn("sh", "-c", HOOK["command"], stdin=event, env={"SAYSO_API_KEY": key})

    assert (await verdict(await use("TodoWrite")))[0] == "allow"
    on_this_machine = f"Runs on {socket.gethostname()}"
    places = dict.fromkeys(("Monitor", "PowerShell", "NotebookEdit"), on_this_machine)
    for tool, where in (places | {"mcp__files__write_file": "Runs in the MCP server files"}).items():
        process = await use(tool)
        approval = await desk.end("rejected", showing=where)
        assert (approval["barred"], (await verdict(process))[0]) == (["member@example.com"], "deny")


async def test_a_wrong_timeout_says_what_to_write(desk):
    for timeout in ("9m", "0", "9" * 20):
        _, reason = await verdict(await desk.spawn("sayso-claude-hook", "--timeout", timeout, stdin=INPUT))
        assert "--timeout: write a whole number of seconds" in reason
