"""`sayso doctor`, for Teams."""

from collections.abc import AsyncIterator, Iterable

from adapters.msteams.platform import Teams
from bot.core.doctor_checks import CheckResult, probe


async def check(teams: Teams, channels: Iterable[str]) -> AsyncIterator[CheckResult]:
    fix = "check app_id and tenant_id, and that app_secret is the secret's value and has not expired"
    yield (token := await probe("Teams credentials", teams.connector.token(), fix))
    await teams.tokens.refresh()
    keys, fix = "Microsoft's signing keys", "check openid_url, and that this machine can reach it"
    yield CheckResult(keys) if teams.tokens.has_keys else CheckResult(keys, "FAIL", "they could not be fetched", fix)
    for channel in channels if token.verdict == "ok" else ():
        roster = teams.connector.call("GET", channel, "pagedmembers", query={"pageSize": 50})
        yield await probe(f"msteams:{channel}", roster, "check the id, and add the Sayso app to that team")
