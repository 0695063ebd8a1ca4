"""`sayso doctor`, for Teams."""

from collections.abc import AsyncIterator, Iterable

import aiohttp

from adapters import http
from adapters.msteams.platform import Teams
from bot.core.doctor_checks import CheckResult, probe


async def check_app(teams: Teams) -> AsyncIterator[CheckResult]:
    """Check the credentials, on which every call to Teams depends."""
    yield await probe("Teams credentials", teams.api.credentials.token(), "check app_id and tenant_id")


async def check_paths(
    teams: Teams, channels: Iterable[str], session: aiohttp.ClientSession, public_url: str | None
) -> AsyncIterator[CheckResult]:
    """Check that clicks can come in, and that cards can go out to each channel."""
    yield await probe("Microsoft's signing keys", teams.tokens.fetch(), "check openid_url")
    if public_url:
        call = http.call(session, "GET", f"{public_url}/msteams/messages")
        yield await http.reaches_us("Teams' way in", call, _is_from_sayso)
    for channel in channels:
        roster = teams.api.call("GET", channel, "pagedmembers", query={"pageSize": 50})
        fix = "check the id, and add the Sayso app to that team; a private or shared channel needs it too"
        yield await probe(f"msteams:{channel}", roster, fix)


def _is_from_sayso(answer: http.Answer) -> bool:
    """True for Sayso's own refusal of a GET on the route that Teams posts to."""
    return answer.status == 405 and "/docs" in answer.error_text
