"""`sayso-ask` runs what a shell would run, and asks nobody about what could not start."""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import pytest

from tests.integration.client.support import BIN, TO, finished

ASK = ("sayso-ask", "Sample deploy", "--to", TO)
BINARY = Path(shutil.which("true")).read_bytes()
linux_only = pytest.mark.skipif(
    sys.platform != "linux" or len(list(Path("/proc/sys/fs/binfmt_misc").glob("*"))) > 2,
    reason="binaries are judged only on Linux, and only where no emulator is registered",
)


def program(path, content, mode=0o755):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content)
    path.chmod(mode)


@pytest.mark.parametrize(
    ("content", "shell"),
    [
        (b'echo "ran $1"', "/bin/zsh"),
        (b'[[ $1 ]] && echo "ran $1"', shutil.which("bash")),
        (b'#!\necho "ran $1"', ""),
        (b'#! /usr/bin/env -S sh -e\necho "ran $1"', ""),
    ],
)
async def test_a_script_runs_with_or_without_an_interpreter_line(desk, tmp_path, content, shell):
    program(tmp_path / "deploy", content)
    process = await desk.spawn(*ASK, "--", "./deploy", "a  b", cwd=tmp_path, env={"SHELL": shell})
    await desk.end()
    assert (await finished(process))[:2] == (0, "ran a  b\n")


async def test_variables_and_the_path_are_read_as_a_shell_reads_them(desk, tmp_path):
    program(tmp_path / "first/deploy", b"echo not executable", mode=0o644)
    program(tmp_path / "second/deploy", b'#!/bin/sh\necho "ran $SITE"')
    env = {"HOME": str(tmp_path), "PATH": os.pathsep.join([str(BIN), "first", "~/second"])}
    process = await desk.spawn(*ASK, "--", "SITE=prod", "deploy", cwd=tmp_path, env=env)
    assert (await desk.end())["payload"] == {"command": "SITE=prod deploy"}
    assert (await finished(process))[:2] == (0, "ran prod\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"#!/no/such/sample\n", "needs /no/such/sample, which was not found"),
        (b"#!/usr/bin/env no-such-sample\n", "needs no-such-sample, which was not found"),
        (b"#!/usr/bin/env -S no-such-sample -u\n", "needs no-such-sample, which was not found"),
        (b"#!/bin/sh -e\r\n", "Windows line endings"),
        (b"#!/usr/bin/env sh\r\n", "Windows line endings"),
        (b"#!/\n", "is not a file"),
        (b"#!./deploy\n", "too long a chain"),
        pytest.param(b"MZ\x90\0sample", "not a program for this machine", marks=linux_only, id="Windows"),
        pytest.param(BINARY[:18] + b"\x2b\0" + BINARY[20:], "for this machine", marks=linux_only, id="SPARC"),
        pytest.param(BINARY[:70], "cut short", marks=linux_only, id="truncated"),
        pytest.param(re.sub(b"/ld-", b"/no-", BINARY), "/no-", marks=linux_only, id="another C library"),
    ],
)
async def test_a_program_that_could_not_start_is_refused_before_asking(desk, tmp_path, content, cause):
    program(tmp_path / "deploy", content)
    code, out, err = await finished(await desk.spawn(*ASK, "--timeout=1s", "--json", "--", "./deploy", cwd=tmp_path))
    assert (code, json.loads(out)["code"], cause in err) == (126, "COMMAND_CANNOT_START", True)
    assert await desk.approvals() == []


async def test_what_is_no_program_is_refused_with_a_shells_code(desk, tmp_path):
    program(tmp_path / "notes", b"echo ran", mode=0o644)
    for name, expected in {"./notes": 126, "./": 126, "./gone": 127, "": 127, "x" * 5000: 127}.items():
        assert (await finished(await desk.spawn(*ASK, "--", name, cwd=tmp_path)))[0] == expected
    assert await desk.approvals() == []


async def test_a_program_that_goes_during_the_wait_leaves_the_yes_for_another_try(desk, tmp_path):
    asking = (*ASK, "--id", "deploy", "--", "./deploy")
    program(tmp_path / "deploy", b"echo ran")
    process = await desk.spawn(*asking, cwd=tmp_path)
    await desk.pending()
    (tmp_path / "deploy").unlink()
    await desk.end()
    assert (await finished(process))[0] == 127
    program(tmp_path / "deploy", b"echo ran")
    assert (await finished(await desk.spawn(*asking, cwd=tmp_path)))[:2] == (0, "ran\n")
