"""`sayso doctor`, for Teams."""

from collections.abc import AsyncIterator, Iterable

import aiohttp

from adapters import http
from adapters.msteams.platform import Teams
from bot.core.doctor_checks import CheckResult, probe


async def check_app(teams: Teams) -> AsyncIterator[CheckResult]:
    """What every call to Teams depends on."""
    yield await probe("Teams credentials", teams.connector.credentials.token(), "check app_id and tenant_id")


async def check_paths(
    teams: Teams, channels: Iterable[str], session: aiohttp.ClientSession, public_url: str | None
) -> AsyncIterator[CheckResult]:
    """The ways by which cards go out and clicks come in."""
    yield await probe("Microsoft's signing keys", teams.tokens.fetch(), "check openid_url")
    if public_url:
        call = http.call(session, "GET", f"{public_url}/msteams/messages")
        yield await http.reaches_us(
            "Teams' way in", call, lambda answer: answer.status == 405 and "/docs" in answer.words
        )
    for channel in channels:
        roster = teams.connector.call("GET", channel, "pagedmembers", query={"pageSize": 50})
        fix = "check the id, and add the Sayso app to that team; a private or shared channel needs it too"
        yield await probe(f"msteams:{channel}", roster, fix)
