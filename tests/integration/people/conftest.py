from datetime import timedelta

from tests.support.stage import eventually

ANYONE = {"delegates": "anyone"}


def picked(person, platform):
    """Return what a people picker sends for a person."""
    return person.slack_id if platform == "slack" else person.aad_id


def in_days(stage, days):
    return str((stage.now() + timedelta(days=days)).date())


async def set_away(stage, person, delegate=None, key=None, **body):
    body = {"until": in_days(stage, 3), "delegate": delegate and delegate.email} | body
    return await stage.call(
        "PUT", f"/api/v1/people/{person.email}/away", body, key=key or await stage.key(person=person)
    )


async def come_back(stage, person):
    assert (await stage.call("DELETE", f"/api/v1/people/{person.email}/away")).status == 204


async def delegates_become(stage, approval, *people):
    async def as_expected():
        return [each["delegate"] for each in (await stage.get(approval))["delegations"]] == [
            each.email for each in people
        ]

    await eventually(as_expected)


async def act_as(stage, person, approval, verb, **body):
    return await stage.act(approval, verb, await stage.key(person=person), **body)
