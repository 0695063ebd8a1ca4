import asyncio
import json
import os
import pty
import signal

import yaml

from tests.integration.client.support import ROOT, TO, finished
from tests.support.stage import eventually, free_port, run_command

ASK = ("sayso-ask", "Sample deploy", "--to", TO)
ESCAPES = "\x1b]0;sample\x07\x9b2J\n::error::sample"


async def test_the_command_is_shown_then_run_without_a_shell(desk):
    command = ("sh", "-c", 'cat; echo "$0"; exit 7', "$HOME; --json")
    process = await desk.spawn(*ASK, "--timeout", "90m", "--payload", '{"v": 2}', "--", *command, stdin=b"input ")
    approval = await desk.end(showing="exit 7")
    assert approval["payload"] == {"v": 2, "command": """sh -c 'cat; echo "$0"; exit 7' '$HOME; --json'"""}
    code, out, err = await finished(process)
    assert (code, out) == (7, "input $HOME; --json\n")
    asked, approved = err.splitlines()
    assert asked.startswith("sayso-ask: Asked team:payments: Sample deploy")
    assert " 1h " in asked
    assert approved == "sayso-ask: Approved by lead@example.com."


async def test_other_endings_have_their_own_codes_and_run_nothing(desk):
    for status, expected in {"rejected": 121, "cancelled": 122, "expired": 124}.items():
        process = await desk.spawn("sayso-ask", f"Sample {status}", "--to", TO, "--json", "--", "echo", "ran")
        await desk.end(status, note=ESCAPES)
        code, out, err = await finished(process)
        assert (code, json.loads(out)["status"]) == (expected, status)
        assert len(err.splitlines()) == 2
        assert (out + err).replace("\n", "").isprintable()


async def test_a_newer_command_replaces_one_that_still_waits(desk):
    older = await desk.spawn(*ASK, "--supersede-key", "prod", "--", "echo", "older")
    await desk.pending()
    newer = await desk.spawn(*ASK, "--supersede-key", "prod", "--", "echo", "newer")
    code, out, err = await finished(older)
    assert (code, out, "Replaced by a newer request" in err) == (122, "", True)
    await desk.end()
    assert (await finished(newer))[:2] == (0, "newer\n")


async def test_sigterm_leaves_no_live_card(desk):
    process = await desk.spawn(*ASK, "--", "echo", "ran")
    card = await desk.card((await desk.pending())[0])
    process.terminate()
    assert (await finished(process))[:2] == (143, "")
    assert await desk.statuses() == ["cancelled"]
    await desk.stage.until(lambda: "Approve" not in card.buttons)


async def test_a_terminal_gets_a_countdown_and_ctrl_c_cancels(desk):
    ours, theirs = pty.openpty()
    screen, loop = bytearray(), asyncio.get_running_loop()
    loop.add_reader(ours, lambda: screen.extend(os.read(ours, 4096)))
    try:
        process = await desk.spawn("sayso-ask", f"Sample {ESCAPES}", stderr=theirs, env={"TERM": "xterm"})
        await eventually(lambda: screen.count(b"left. Ctrl-C cancels.") > 1)
        process.send_signal(signal.SIGINT)
        assert (await finished(process))[0] == 130
        await eventually(lambda: b"No approval is left pending." in screen)
    finally:
        loop.remove_reader(ours)
        os.close(ours)
        os.close(theirs)
    assert screen.decode().replace("\r\x1b[K", "").replace("\r\n", "").isprintable()
    assert await desk.statuses() == ["cancelled"]


async def test_failures_say_why_and_ask_nobody(desk):
    nowhere = {"SAYSO_URL": f"http://127.0.0.1:{free_port()}"}
    for arguments, env, expected in [
        (("--", "echo", "ran"), {"SAYSO_API_KEY": ""}, (125, "NOT_CONFIGURED")),
        (("--retry-for", "0", "--", "echo", "ran"), nowhere, (125, "UNREACHABLE")),
        (("--timeout", "soon", "--", "echo", "ran"), {}, (125, "BAD_REQUEST")),
        (("--", "no-such-sample-command"), {}, (127, "COMMAND_NOT_FOUND")),
    ]:
        code, out, err = await finished(await desk.spawn(*ASK, "--json", *arguments, env=env))
        assert (code, json.loads(out)["code"]) == expected
        assert json.loads(out)["detail"] in err
    for arguments in [("--help",), ("--",), ("--payload", '{"command": "ls"}', "--", "echo", "ran")]:
        assert (await finished(await desk.spawn(*ASK, *arguments)))[:2] == (2, "")
    assert await desk.approvals() == []


async def test_the_github_step_keeps_a_commit_message_as_text(desk, tmp_path):
    steps = yaml.safe_load((ROOT / "examples/github-actions.yml").read_text())["jobs"]["deploy"]["steps"]
    assert not any("${{" in step.get("run", "") for step in steps)
    (tmp_path / "deploy.sh").write_text('#!/bin/sh\necho "deployed $1"\n')
    (tmp_path / "deploy.sh").chmod(0o755)
    message = '--help "; echo sample $(echo sample)'
    env = {"COMMIT_MESSAGE": message, "GITHUB_REPOSITORY": "example/app", "GITHUB_RUN_ID": "1", "GITHUB_SHA": "abc"}
    process = await desk.spawn("bash", "-ec", steps[-1]["run"], env=env, cwd=tmp_path)
    assert (await desk.end())["reason"] == message
    assert (await finished(process))[:2] == (0, "deployed abc\n")


async def test_a_long_commit_message_and_unset_variables_are_taken(desk):
    blanks = ("--id", "", "--run", "", "--agent", "", "--timeout", "")
    process = await desk.spawn(*ASK, "--reason=" + "Sample line.\n" * 1000, "--requester", "octo-sample", *blanks)
    assert (await desk.end())["reason"].endswith("… [cut]")
    code, _, err = await finished(process)
    assert (code, "nobody is barred" in err) == (0, True)


async def test_a_command_with_quotes_is_readable_and_still_says_exactly_what_will_run(desk):
    command = ["psql", "-c", "UPDATE accounts SET plan='free'", "it's $HOME", "'a' `b` \\ !c"]
    await desk.spawn(*ASK, "--link", "Ticket=https://help.example.com/t?id=7", "--", *command)
    (approval,) = await desk.pending()
    shown = approval["payload"]["command"]
    assert shown.startswith("""psql -c "UPDATE accounts SET plan='free'" """)
    _, words, _ = await run_command("-c", f"printf '%s\\n' {shown}", program="sh")
    assert words.splitlines() == command
    assert approval["links"] == [{"label": "Ticket", "url": "https://help.example.com/t?id=7"}]
