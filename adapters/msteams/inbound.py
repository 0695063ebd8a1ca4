"""Where Teams' requests come in: the token and the tenant are checked before botbuilder dispatches anything."""

import json
from contextlib import suppress

from botbuilder.core import ActivityHandler, BotAdapter, InvokeResponse, TurnContext
from botbuilder.schema import Activity, ResourceResponse

from adapters.msteams.api import Json, TeamsApi
from adapters.msteams.tokens import TokenChecker
from bot.domain.common.errors import BadRequest, Forbidden, Unauthorized


class TeamsInbound:
    def __init__(self, api: TeamsApi, tokens: TokenChecker, handler: ActivityHandler) -> None:
        self._api = api
        self._tokens = tokens
        self._handler = handler

    async def receive(self, body: bytes, authorization: str) -> tuple[int, Json | None]:
        """Handle one HTTP request from Teams. Returns the status and the JSON to answer with."""
        service_url = await self._tokens.check(authorization)
        activity, tenant = _parse(body)
        if str(activity.service_url).rstrip("/") != service_url.rstrip("/") or activity.channel_id != "msteams":
            raise Unauthorized("The token was not issued for this activity's service URL and channel.")
        if tenant != self._api.tenant_id:
            raise Forbidden(f"This comes from the tenant {tenant!r:.40}, which is not chat.msteams.tenant_id.")
        await self._api.learn_service_url(service_url)
        catcher = _ResponseCatcher()
        await self._handler.on_turn(TurnContext(catcher, activity))
        return catcher.response.status, catcher.response.body


def _parse(body: bytes) -> tuple[Activity, str]:
    """Return the activity in a request's body, and the id of its tenant."""
    with suppress(Exception):  # the SDK's model fails in many ways on what is not an activity
        activity = Activity.deserialize(json.loads(body))
        tenant = activity.channel_data["tenant"]["id"].lower()  # the model's own tenant field is misspelt
        if activity.type and activity.conversation.id and activity.from_property.id:
            return activity, tenant
    raise BadRequest("body", "send a Teams activity with its type, from, conversation and tenant")


class _ResponseCatcher(BotAdapter):  # type: ignore[misc]
    """Catches the answer to an invoke. Everything else that we send goes through `TeamsApi`."""

    def __init__(self) -> None:
        super().__init__()
        self.response = InvokeResponse(status=200)

    async def send_activities(self, context: TurnContext, activities: list[Activity]) -> list[ResourceResponse]:
        (answer,) = activities
        self.response = answer.value
        return [ResourceResponse()]

    update_activity = delete_activity = None  # abstract in BotAdapter, and never called
