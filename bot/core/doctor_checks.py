"""What `sayso doctor` reports."""

from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Literal

from bot.core.ports import BadCredentials, Failure, GiveUp, PayloadRefused

_OUTAGE = "check the URL, and that this machine can reach it; then try again"


@dataclass(frozen=True)
class CheckResult:
    subject: str
    verdict: Literal["ok", "warn", "FAIL"] = "ok"
    detail: str = ""
    fix: str = ""


async def probe(subject: str, call: Awaitable[object], fix: str) -> CheckResult:
    """`fix` is for a refusal. An outage has its own."""
    try:
        await call
    except Failure as failure:
        refused = isinstance(failure, BadCredentials | GiveUp | PayloadRefused)
        return CheckResult(subject, "FAIL", str(failure), fix if refused else _OUTAGE)
    return CheckResult(subject)
