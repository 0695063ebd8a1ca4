"""What `sayso doctor` reports."""

from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Literal

from bot.core.ports import BadCredentials, Failure, GiveUp, PayloadRefused, ProxyTrouble

_FIX_FOR_OUTAGE = "check the URL, and that this machine can reach it; behind a proxy, set HTTPS_PROXY"


@dataclass(frozen=True)
class CheckResult:
    subject: str
    verdict: Literal["ok", "skip", "warn", "FAIL"] = "ok"
    detail: str = ""
    fix: str = ""
    stops_all: bool = False  # whatever came next would only fail for the same cause


def failed(subject: str, failure: Failure, fix: str) -> CheckResult:
    """Return the result of a check that met this failure.

    `fix` is the advice for a refusal whose cause is not known. A known cause and an outage each have their own.
    """
    if failure.fix:
        fix = failure.fix
    elif not isinstance(failure, BadCredentials | GiveUp | PayloadRefused):
        fix = _FIX_FOR_OUTAGE
    return CheckResult(subject, "FAIL", str(failure), fix, stops_all=isinstance(failure, ProxyTrouble))


async def probe(subject: str, call: Awaitable[object], fix: str) -> CheckResult:
    """Await a call to an outside system, and return whether it worked. `fix` is as for `failed`."""
    try:
        await call
    except Failure as failure:
        return failed(subject, failure, fix)
    return CheckResult(subject)
