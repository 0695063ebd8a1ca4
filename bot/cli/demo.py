"""`sayso demo`: the real service, against the sandbox, with sample data."""

import asyncio
import json
import logging
import secrets
import socket
import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import aiohttp
import yaml
from fastapi import FastAPI, Request, Response
from fastapi.responses import RedirectResponse
from starlette.routing import Route

from bot.cli.logs import set_up_logging
from bot.cli.serve import listen, on_stop_signal, run_loop
from bot.config.reader import ConfigError
from bot.config.settings import Settings
from bot.core.context import Core
from bot.domain.people.actor import CREATE, READ, READ_AUDIT, READ_RUNS, Actor
from bot.service import serving
from bot.usecases import keys, signin
from bot.web import cookies
from sandbox import Sandbox

_SAMPLES = Path(__file__).with_name("demo.yml")
_MORE_REQUESTS = Path(__file__).with_name("demo_requests.yml")
_SAMPLE_REPLY = "Order 4221 was charged twice, a minute apart. (This is a sample agent, and it has no other answer.)"
_WELCOME = """
Sayso demo. Slack and Teams are simulated on this machine; the service is the real one, on a temporary database.

  Open {page}

As Sample Lead, approve a card. Or press Question on "Refund $500", and its sample agent replies.
The same form can hand the request over to someone else.

Ask for an approval of your own:

  {curl}

The API is described at {api}/docs. Ctrl-C stops the demo and discards its data.
"""


def demo(arguments: Namespace) -> None:
    set_up_logging(logging.WARNING)
    print("Starting Sayso and the sandbox…", flush=True)
    with _listen(arguments.port) as listener, tempfile.TemporaryDirectory(prefix="sayso-demo-") as folder:
        run_loop(_run(listener, Path(folder)))


def _listen(port: int | None) -> socket.socket:
    """Listen on the given port. With none given, take 8000, or any free port if 8000 is in use."""
    if port is not None:
        return listen("127.0.0.1", port)
    try:
        return listen("127.0.0.1", 8000)
    except ConfigError:
        return listen("127.0.0.1", 0)


async def _run(listener: socket.socket, folder: Path) -> None:
    stop = on_stop_signal()
    box = Sandbox()
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    samples = yaml.safe_load(_SAMPLES.read_text(encoding="utf-8"))
    more_requests = yaml.safe_load(_MORE_REQUESTS.read_text(encoding="utf-8"))
    requests = [request | samples["usually"] for request in more_requests] + samples["approvals"]
    await box.start()
    try:
        box.connect(url)
        settings = _populate(box, samples) | {"database": f"sqlite:///{folder / 'demo.db'}", "public_url": url}
        async with serving(Settings.model_validate(settings), listener) as api:
            _link_to_sandbox(api, box, url)
            key = await _create_key(api.state.core)
            await _send_requests(url, key, box, requests)
            box.hint = _curl_command(url, key, samples["yours"] | {"callback_url": box.runtime.url})
            print(_WELCOME.format(page=box.url + "/", curl=box.hint, api=url), flush=True)
            agents = [_answer_questions(url, key, each["id"]) for each in requests if each.get("answers_questions")]
            answering = asyncio.gather(*agents)
            await stop.wait()
            answering.cancel()
    finally:
        await box.stop()


def _link_to_sandbox(api: FastAPI, box: Sandbox, url: str) -> None:
    """Send visitors of `/` to the sandbox's page, and give that page links that sign its people in to Sayso."""
    secret = secrets.token_urlsafe(16)  # so that only the sandbox's page can sign anyone in
    sign_in_path = f"/demo/{secret}/{{person}}"
    api.router.routes.insert(0, Route("/", lambda _: RedirectResponse(box.url)))
    api.router.routes.insert(0, Route(sign_in_path, partial(_sign_in, api.state.core)))
    box.links = {"Web queue": url + sign_in_path, "API": f"{url}/docs"}


async def _create_key(core: Core) -> str:
    scopes = (CREATE, READ, READ_RUNS, READ_AUDIT)
    return await core.database.write(lambda db: keys.create(db, core.now(), core.workspaces, "demo", scopes))


async def _send_requests(url: str, key: str, box: Sandbox, requests: list[dict[str, Any]]) -> None:
    async with aiohttp.ClientSession(url, headers={"Authorization": f"Bearer {key}"}, raise_for_status=True) as http:
        for body in requests:
            await http.post("/api/v1/approvals", json=body | {"callback_url": f"{box.runtime.url}/{body['id']}"})


async def _answer_questions(url: str, key: str, approval_id: str) -> None:
    """Play the agent behind a sample request, which has one reply to every question, until the approval ends."""
    path = f"/api/v1/approvals/{approval_id}"
    async with aiohttp.ClientSession(url, headers={"Authorization": f"Bearer {key}"}) as http:
        while (approval := await (await http.get(path, params={"wait": 60})).json()).get("status") == "pending":
            if approval["open_question"]:
                await http.post(f"{path}/comments", json={"text": _SAMPLE_REPLY})


def _curl_command(url: str, key: str, body: dict[str, Any]) -> str:
    return (
        f"curl {url}/api/v1/approvals -H 'Authorization: Bearer {key}' "
        f"-H 'Content-Type: application/json' -d '{json.dumps(body)}'"
    )


async def _sign_in(core: Core, request: Request) -> Response:
    """Sign a sample person in, as if they had asked the bot for a link and followed it."""
    person = request.path_params["person"]
    account = await core.identities.account(person, "slack") or await core.identities.account(person, "msteams")
    response = RedirectResponse("/queue", 303)
    if account:
        actor = Actor("web", person, account=f"{account.platform}:{account.id}")
        link = (await signin.new_link(core, actor)).partition("token=")[2]
        token = await signin.start(core, actor, link, cookies.cookie(request, cookies.SESSION))
        cookies.set_cookie(request, response, cookies.SESSION, token, signin.SESSION_LASTS)
    return response


def _populate(box: Sandbox, samples: dict[str, Any]) -> dict[str, Any]:
    """Put the sample people and channels in the sandbox, and return the settings that name them."""
    for person in samples["people"]:
        box.add_person(**person)
    settings: dict[str, Any] = samples["settings"]
    for group in (*settings["roles"].values(), *settings["teams"].values()):
        group["channels"] = [
            f"{platform}:{chat.add_channel(name)}"
            for name in group["channels"]
            for platform, chat in (("slack", box.slack), ("msteams", box.msteams))
        ]
    return settings | {
        "chat": box.chat_settings(pace=True),
        "callbacks": {"secret": box.runtime.secret, "allow": box.runtime.url},
    }
