import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from tests.conftest import missing


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """A function that gives the command which runs a released commit, from git."""

    @cache
    def command(commit):
        folder = tmp_path_factory.mktemp("released")
        archive = subprocess.run(["git", "archive", commit], cwd=Path(__file__).parents[2], capture_output=True)
        if archive.returncode:
            missing(f"this clone lacks the commit {commit}")
        subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
        run = f"import sys; sys.path.insert(0, {str(folder)!r}); from bot.cli.main import main; main()"
        return sys.executable, "-c", run

    return command


def first_release_chat(stage):
    """The `chat` settings, without those that the first release does not know."""
    return {"slack": stage.slack.settings(False), "msteams": stage.msteams.settings()}
