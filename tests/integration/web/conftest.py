import json
import re
from http.cookies import SimpleCookie

import pytest

from tests.support.stage import Answer, free_port

GRANTS = {
    "match": {"action": "db.migrate"},
    "assign_to": "role:mlro",
    "note": {"min_length": 10},
    "grants": {"scopes": ["once", "run", "window"], "max_duration": "4h"},
}
QUORUM = {"match": {"action": "aml.review"}, "assign_to": "role:mlro", "quorum": 2}


async def start(stage, **settings):
    stage.port = free_port()
    settings = {"public_url": f"http://127.0.0.1:{stage.port}", "rules": [GRANTS, QUORUM]} | settings
    stage.origin = settings["public_url"]
    await stage.start(**settings)
    return stage


@pytest.fixture
async def site(stage):
    return await start(stage)


async def link_for(stage, person, platform="slack"):
    """The path of a sign-in link, got as a person would get it."""
    if platform == "slack":
        message = (await stage.slack.command(person, "web")).message
    else:
        await stage.msteams.say(person, "web")
        message = stage.msteams.messages_in(person)[-1]
    return re.search(r"/signin\?token=[\w-]+", json.dumps(message.body))[0]


async def ask(stage, **fields):
    """Also gives the path of its page."""
    approval = await stage.ask(**fields)
    rows = await stage.rows("SELECT uid FROM approvals WHERE id = :id ORDER BY created_at DESC", id=approval["id"])
    return approval | {"uid": rows[0].uid, "path": f"/approvals/{rows[0].uid}"}


class Visitor:
    """A browser without JavaScript."""

    def __init__(self, stage):
        self.stage, self.cookies, self.csrf = stage, {}, ""

    async def get(self, path, **headers):
        return await self._send("GET", path, None, headers)

    async def post(self, path, headers=None, **form):
        headers = {"Origin": self.stage.origin} if headers is None else headers
        return await self._send("POST", path, {"csrf": self.csrf} | form, headers)

    async def use(self, link):
        await self.get(link)
        return await self.post("/signin", token=link.partition("=")[2])

    async def _send(self, method, path, form, headers):
        cookies = "; ".join(f"{name}={value}" for name, value in self.cookies.items())
        headers = {"Cookie": cookies, "Accept": "text/html", "User-Agent": "SampleBrowser/1"} | headers
        url = self.stage.url + path
        async with self.stage.http.request(method, url, data=form, headers=headers, allow_redirects=False) as reply:
            answer = Answer(reply.status, reply.headers, await reply.text())
        self.cookies |= {name: c.value for name, c in SimpleCookie(answer.headers.get("Set-Cookie", "")).items()}
        if token := re.search(r'name="csrf" value="(\w+)"', answer.text):
            self.csrf = token[1]
        return answer


async def signed_in(stage, person, platform="slack"):
    visitor = Visitor(stage)
    assert (await visitor.use(await link_for(stage, person, platform))).status == 303
    assert (await visitor.get("/queue")).status == 200
    return visitor


def offered(answer):
    return re.findall(r'name="do" value="(\w+)"', answer.text)
