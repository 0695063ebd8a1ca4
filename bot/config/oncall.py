"""The settings of on-call schedules."""

from datetime import datetime, timedelta
from functools import partial
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from bot.config.chat import Headers, Text, Url
from bot.domain.common.durations import parse_duration
from bot.domain.people.assignees import AssigneeKind
from bot.schemas.validation import Assignees, Email, OneOrMany, Strict, checked, refusal


def _check_zone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name} is not a time zone; write one such as Europe/Berlin or UTC") from None


def _check_feed(url: str) -> None:
    if not url.startswith(("https://", "http://", "webcal://")):
        raise ValueError("write the feed's whole URL, starting with https:// or webcal://")


def _parse_start(value: Any) -> datetime:
    try:
        return datetime.fromisoformat(str(value))
    except ValueError:
        raise ValueError("write when the first shift began, such as 2026-01-05T09:00") from None


def _url_as_settings(value: Any) -> Any:
    """Let `ical: URL` stand for `ical: {url: URL}`."""
    return {"url": value} if isinstance(value, str) else value


Zone = Annotated[str, checked(_check_zone)]
_AS_TEXT = WithJsonSchema({"type": "string"})


class PagerDutySettings(Strict):
    token: Text
    schedule: Text
    url: Url = Field("https://api.pagerduty.com", description="EU accounts use https://api.eu.pagerduty.com.")


class CalendarSettings(Strict):
    url: Annotated[Text, checked(_check_feed)]
    names: dict[str, Email] = Field({}, description="For events with no attendee: e-mails by the name in the summary.")
    timezone: Zone | None = Field(None, description="For all-day events and times with no zone. Default: the feed's.")
    headers: Headers = Field({}, description="Sent with each request, such as Authorization.")


class RotationSettings(Strict):
    people: Annotated[tuple[Email, ...], OneOrMany] = Field(min_length=1)
    shift: Annotated[timedelta, BeforeValidator(partial(parse_duration, longest=timedelta(days=366))), _AS_TEXT]
    start: Annotated[datetime, BeforeValidator(_parse_start), _AS_TEXT]
    timezone: Zone = "UTC"


class OnCallSettings(Strict):
    pagerduty: PagerDutySettings | None = None
    ical: Annotated[
        CalendarSettings | None, BeforeValidator(_url_as_settings, json_schema_input_type=str | CalendarSettings)
    ] = None
    rotation: RotationSettings | None = None
    fallback: Assignees = Field((), description="Who decides when the source is down or empty. Defaults to the admins.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.pagerduty, self.ical, self.rotation)) != 1:
            raise refusal("give exactly one of pagerduty, ical and rotation")
        if any(each.kind is AssigneeKind.ON_CALL or each.is_resolved_when_asked for each in self.fallback):
            raise refusal("must be a role, a team or a user, since it has to work when look-ups do not", "fallback")
        return self
