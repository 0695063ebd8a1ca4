"""The two routes that the chat platforms call. They go first, as they are called most."""

from typing import TYPE_CHECKING

from fastapi import FastAPI, Request, Response
from starlette.routing import Route

from bot.http.bodies import read_body
from bot.http.json_responses import json_response

if TYPE_CHECKING:
    from adapters.msteams.inbound import TeamsInbound
    from adapters.slack.inbound import SlackInbound


def add_slack(app: FastAPI, slack: "SlackInbound") -> None:
    async def receive(request: Request) -> Response:
        answer = await slack.receive(await read_body(request), request.headers)
        return Response(answer.body, answer.status, answer.first_headers_without_set_cookie())

    app.router.routes.insert(0, Route("/slack/events", receive, methods=["POST"]))


def add_msteams(app: FastAPI, msteams: "TeamsInbound") -> None:
    async def receive(request: Request) -> Response:
        status, answer = await msteams.receive(await read_body(request), request.headers.get("authorization", ""))
        return Response(status_code=status) if answer is None else json_response(answer, status)

    app.router.routes.insert(0, Route("/msteams/messages", receive, methods=["POST"]))
