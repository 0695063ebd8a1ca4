import json
from urllib.parse import parse_qsl

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from sandbox import Sandbox


class App:
    """The other end of a click: keeps what it was sent, and answers with what `answer` returns."""

    def __init__(self):
        self.requests = []
        self.answer = None

    async def handle(self, request):
        body = await request.read()
        if request.content_type == "application/json":
            payload = json.loads(body)
        else:
            form = dict(parse_qsl(body.decode()))
            payload = json.loads(form["payload"]) if "payload" in form else form
        self.requests.append((request.headers, body, payload))
        answer = await self.answer(payload) if self.answer else None
        return web.json_response(answer) if answer else web.Response()


@pytest.fixture
async def box(request):
    box = Sandbox(**getattr(request, "param", {}))
    await box.start()
    yield box
    await box.stop()


@pytest.fixture
async def app(box):
    app, routes = App(), web.Application()
    routes.router.add_post("/{path:.*}", app.handle)
    async with TestServer(routes) as server:
        box.connect(str(server.make_url("")))
        yield app


@pytest.fixture
async def http():
    async with aiohttp.ClientSession() as session:
        yield session


@pytest.fixture
def ada(box):
    return box.add_person("ada@example.com", "Ada Example")


@pytest.fixture
def slack(box, http):
    async def call(method, token=box.slack.bot_token, **args):
        url = box.chat_settings()["slack"]["api_url"] + method
        async with http.post(url, json=args, headers={"Authorization": f"Bearer {token}"}) as response:
            return await response.json()

    return call


@pytest.fixture
async def teams(box, http):
    settings = box.chat_settings()["msteams"]
    form = {
        "grant_type": "client_credentials",
        "client_id": settings["app_id"],
        "client_secret": settings["app_secret"],
        "scope": "https://api.botframework.com/.default",
    }
    async with http.post(settings["token_url"], data=form) as response:
        headers = {"Authorization": f"Bearer {(await response.json())['access_token']}"}

    async def call(verb, path, body=None):
        url = f"{settings['service_url']}v3/conversations{path}"
        async with http.request(verb, url, json=body, headers=headers) as response:
            return response.status, await response.json()

    return call
