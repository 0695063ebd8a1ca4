import asyncio
import json
import os
import pty
import signal

import pytest
import yaml

from tests.integration.client.support import ROOT, TO, finished, rewrite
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


def in_bash(script, *arguments):
    """A command line in which "$@" stands for sayso-ask and its arguments."""
    return "bash", "-c", script, "bash", *ASK, *arguments


@pytest.mark.parametrize("redirect", [">&- 2>&- <&-", ">/dev/full 2>/dev/full"])
async def test_streams_that_cannot_be_written_change_neither_what_runs_nor_the_exit_code(desk, redirect):
    asking = in_bash(f'exec "$@" {redirect}', "--json", "--", "sh", "-c", "exit 7")
    for status, expected in {"approved": 7, "rejected": 121}.items():
        process = await desk.spawn(*asking)
        await desk.end(status)
        assert (await finished(process))[0] == expected
    for arguments, expected in {("--json", "--timeout", "soon"): 125, ("--sample",): 2}.items():
        assert (await finished(await desk.spawn(*in_bash(f'exec "$@" {redirect}', *arguments))))[0] == expected


async def test_a_reader_that_has_gone_does_not_waste_the_yes(desk):
    reading, writing = os.pipe()
    os.close(reading)
    process = await desk.spawn(*ASK, "--json", "--", "sh", "-c", "exit 7", stdout=writing, stderr=writing)
    os.close(writing)
    await desk.end()
    assert (await finished(process))[0] == 7


async def test_any_encoding_and_any_deadline_can_be_printed(desk, proxy):
    proxy.faults["create"] = [rewrite('"expires_at":', '"expires_at":"0001-01-01T00:00:00","was":')]
    command = ("sh", "-c", 'printf %s "$0" | od -An -tx1', b"\xff")
    process = await desk.spawn("sayso-ask", "Sample €", "--to", TO, "--", *command, env={"PYTHONIOENCODING": "ascii"})
    await desk.end()
    code, out, err = await finished(process)
    assert (code, out.strip(), "Sample \\u20ac" in err) == (0, "ff", True)


async def test_the_card_says_that_the_command_reads_piped_input(desk, tmp_path):
    (tmp_path / "input").write_text("sample")
    for script in ('echo -n sample | "$@"', '"$@" < input'):
        process = await desk.spawn(*in_bash(script, "--", "cat"), cwd=tmp_path)
        await desk.end(showing="reads piped input")
        assert (await finished(process))[:2] == (0, "sample")


@pytest.mark.parametrize(
    ("script", "capability"),
    [
        ('"$@" -- cat <(echo sample)', "reads piped input (/dev/fd), which is not shown here"),
        ('echo shown | "$@" --stdin -- cat <(echo sample)', "reads piped input (/dev/fd), which is not shown here"),
        ('echo sample | "$@" --stdin -- tee >(cat >/dev/null)', None),
        ('echo sample | "$@" --stdin -- sh -c "cat /dev/fd/3 3<&0"', None),
    ],
    ids=["alone", "beside stdin", "output", "not ours"],
)
async def test_the_card_says_that_an_argument_is_piped_input(desk, script, capability):
    process = await desk.spawn(*in_bash(script))
    assert (await desk.end())["capability"] == capability
    assert (await finished(process))[:2] == (0, "sample\n")


async def test_input_that_is_yet_to_come_is_mentioned_too(desk):
    process = await desk.spawn(*ASK, "--", "cat", stdin=None)
    await desk.end(showing="reads piped input")
    assert (await process.communicate(b"late"))[0] == b"late"


@pytest.mark.parametrize("script", ['"$@" </dev/null', '"$@"'], ids=["null", "empty pipe"])
async def test_no_input_is_not_mentioned(desk, script):
    process = await desk.spawn(*in_bash(script, "--", "cat"))
    assert (await desk.end())["capability"] is None
    assert (await finished(process))[:2] == (0, "")


async def test_stdin_shows_the_input_and_the_command_gets_exactly_that(desk, tmp_path):
    manifest = "kind: Sample\r\nname: café ${name}\n" + "# filler\n" * 10_000  # more than a pipe holds
    (tmp_path / "input").write_bytes(manifest.encode())
    process = await desk.spawn(*in_bash('"$@" < input', "--stdin", "--", "cat"), cwd=tmp_path)
    [approval] = await desk.pending()
    await desk.card(approval, "kind: Sample")
    assert (approval["payload"], approval["capability"]) == ({"command": "cat", "stdin": manifest}, None)
    (tmp_path / "input").write_text("kind: Other")
    await desk.stage.act(approval, "approve")
    assert (await finished(process))[:2] == (0, manifest)


async def test_a_yes_to_one_input_is_no_yes_to_another(desk):
    asking = (*ASK, "--id", "apply", "--stdin", "--json", "--", "cat")
    first = await desk.spawn(*asking, stdin=b"replicas: 1")
    await desk.pending()
    first.kill()
    await desk.end()
    code, out, _ = await finished(await desk.spawn(*asking, stdin=b"replicas: 0"))
    assert (code, json.loads(out)["code"]) == (125, "CONFLICT")


async def test_input_that_cannot_be_shown_asks_nobody(desk):
    for script, words in {'printf "a\\377" | "$@"': "byte 2", 'yes | "$@"': "1 MiB", '"$@" <&-': "closed"}.items():
        code, out, _ = await finished(await desk.spawn(*in_bash(script, "--stdin", "--json", "--", "cat")))
        assert (code, json.loads(out)["code"], words in out) == (125, "BAD_PAYLOAD", True)
    assert (await finished(await desk.spawn(*ASK, "--stdin", "--payload", '{"stdin": "sample"}')))[0] == 2
    assert await desk.approvals() == []


async def test_a_repeat_that_differs_only_by_an_idle_pipe_is_told_how_to_join(desk):
    asking = ("--id", "deploy", "--", "echo", "ran")
    first = await desk.spawn(*ASK, *asking)
    await desk.pending()
    first.kill()
    await desk.end()
    with_idle_pipe = await desk.spawn(*ASK, *asking, stdin=None)
    await with_idle_pipe.wait()
    code, out, err = await finished(with_idle_pipe)
    assert (code, out, "add </dev/null" in err) == (125, "", True)
    as_advised = await desk.spawn(*in_bash('"$@" </dev/null', *asking), stdin=None)
    assert (await finished(as_advised))[:2] == (0, "ran\n")
