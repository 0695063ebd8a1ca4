"""Stands in for the system that asked: it receives callbacks and checks their signatures."""

import base64
import secrets
from collections.abc import Mapping
from dataclasses import dataclass

from aiohttp import web
from standardwebhooks import Webhook, WebhookVerificationError

from sandbox.service import Call, Mistake, Refusal, Service
from sandbox.world import Json, World, parse_object

PREFIX = "/runtime"


@dataclass(frozen=True)
class Callback:
    id: str
    path: str  # what follows `Runtime.url`, query included
    headers: Mapping[str, str]
    body: bytes
    json: Json | None


class Runtime(Service):
    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.secret = "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()
        self.callbacks: list[Callback] = []

    @property
    def url(self) -> str:
        return self.world.url + PREFIX

    def forget(self) -> None:
        super().forget()
        self.callbacks.clear()

    def routes(self) -> list[web.RouteDef]:
        return [web.post(PREFIX + "{rest:.*}", self._receive)]

    def error_response(self, refusal: Refusal) -> web.Response:
        status = refusal.status or 500
        refusal.error = refusal.error or f"http_{status}"
        headers = {"Location": f"{self.url}/redirected"} if 300 <= status < 400 else None
        return web.json_response({"error": refusal.error}, status=status, headers=headers)

    async def _receive(self, request: web.Request) -> web.Response:
        body = await request.read()
        path = request.raw_path.removeprefix(PREFIX)
        callback_id = request.headers.get("webhook-id", "")

        def accept() -> Json:
            try:
                Webhook(self.secret).verify(body, dict(request.headers))
            except (WebhookVerificationError, ValueError) as problem:  # ValueError: a malformed header or body
                raise Mistake("bad_signature", str(problem), 401) from None
            self.callbacks.append(Callback(callback_id, path, request.headers, body, parse_object(body)))
            return {"ok": True}

        return await self.serve(request, Call("callback", {"path": path, "id": callback_id}), accept)
