"""Another process's memory, from Linux's /proc."""

import re
from pathlib import Path

import pytest

needs_proc = pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="needs Linux's /proc")


def mebibytes(process, field="VmRSS"):
    """`VmHWM` is the peak."""
    return int(re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1024


def peak_above_idle(process):
    """A function that says how far the peak has risen above what the process holds now."""
    idle = mebibytes(process)
    Path(f"/proc/{process.pid}/clear_refs").write_text("5")  # forgets the earlier peak
    return lambda: mebibytes(process, "VmHWM") - idle
