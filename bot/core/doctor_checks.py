"""What `sayso doctor` reports."""

from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Literal

from bot.core.ports import BadCredentials, Failure, GiveUp, PayloadRefused, ProxyTrouble

_OUTAGE = "check the URL, and that this machine can reach it; behind a proxy, set HTTPS_PROXY"


@dataclass(frozen=True)
class CheckResult:
    subject: str
    verdict: Literal["ok", "skip", "warn", "FAIL"] = "ok"
    detail: str = ""
    fix: str = ""
    stops_all: bool = False  # whatever came next would only fail for the same cause


def failed(subject: str, failure: Failure, fix: str) -> CheckResult:
    """`fix` is for a refusal whose cause is not known. An outage has its own."""
    refused = isinstance(failure, BadCredentials | GiveUp | PayloadRefused)
    fix = failure.fix or (fix if refused else _OUTAGE)
    return CheckResult(subject, "FAIL", str(failure), fix, stops_all=isinstance(failure, ProxyTrouble))


async def probe(subject: str, call: Awaitable[object], fix: str) -> CheckResult:
    try:
        await call
    except Failure as failure:
        return failed(subject, failure, fix)
    return CheckResult(subject)
