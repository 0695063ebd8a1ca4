from datetime import datetime

WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]
HOURS = {"office": {"days": WEEKDAYS, "from": "09:00", "to": "17:30", "timezone": "Europe/Berlin"}}


def hooks(stage):
    """Return the settings of a webhook runtime that takes an ask as it is."""
    return {"hooks": {"kind": "webhook", "verify": "token", "header": "X-Token", "webhook_secret": "sample-secret"}}


async def announce(stage, **body):
    """Ask through that runtime, and return the approval as an operator reads it."""
    body = {"title": "Sample deploy", "callback_url": stage.runtime.url + "/resume"} | body
    answer = await stage.call("POST", "/webhooks/hooks", body, headers={"X-Token": "sample-secret"})
    assert answer.status == 200, answer.text
    return await stage.get(answer.json)


def set_time(stage, moment):
    stage.skew += datetime.fromisoformat(moment) - stage.now()
