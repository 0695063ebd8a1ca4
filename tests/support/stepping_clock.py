"""`sayso`, with a wall clock that steps back two days once the file named first exists."""

import datetime
import sys
import time
from pathlib import Path

import apscheduler.schedulers.base

import bot.app
from bot.cli.main import main

step, real = Path(sys.argv.pop(1)), time.time


class Stepping(datetime.datetime):
    @classmethod
    def now(cls, tz=None):
        return datetime.datetime.fromtimestamp(time.time(), tz)


time.time = lambda: real() - 2 * 86_400 * step.exists()
bot.app.datetime = apscheduler.schedulers.base.datetime = Stepping
main()
