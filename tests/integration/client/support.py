"""A reviewer, a faulty proxy and a reader of the manual."""

import asyncio
import os
import re
import sys
from pathlib import Path

from aiohttp import web
from aiohttp.test_utils import RawTestServer

from tests.support.stage import eventually

ROOT = Path(__file__).parents[3]
BIN = Path(sys.executable).parent
TO = "team:payments"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE)


def in_thread(function, *args, **kwargs):
    """Sayso serves on the test's event loop, which blocking code must leave free."""
    return asyncio.create_task(asyncio.to_thread(function, *args, **kwargs))


async def finished(process):
    out, err = await process.communicate()
    return process.returncode, (out or b"").decode(), (err or b"").decode()


class Desk:
    """Where the payments lead answers cards."""

    def __init__(self, stage):
        self.stage = stage
        self._processes = []

    async def approvals(self, query=""):
        return (await self.stage.call("GET", f"?order=oldest&{query}")).json["approvals"]

    async def statuses(self):
        return [approval["status"] for approval in await self.approvals()]

    async def pending(self, count=1):
        async def enough():
            return found if len(found := await self.approvals("status=pending")) >= count else None

        return await eventually(enough)

    async def card(self, approval, showing=""):
        def live():
            cards = self.stage.cards_now(approval, "slack")
            return next((card for card in cards if "Approve" in card.buttons and showing in card.text), None)

        return await self.stage.until(live)

    async def end(self, status="approved", note=None, showing="", choices=(), values=None):
        """Ends the oldest pending approval, or the one whose card shows some text."""
        approval = (await self.pending())[0]
        if status == "expired":
            self.stage.pass_time("25h")
        elif status == "cancelled":
            await self.stage.act(approval, "cancel")
        else:
            button = {"approved": "Approve", "rejected": "Reject"}[status]
            await self.stage.decide(self.stage.lead, await self.card(approval, showing), button, note, choices, values)
        return approval

    async def spawn(self, *command, stdin=b"", env=None, **options):
        """With `stdin=None`, standard input stays open."""
        pipe = asyncio.subprocess.PIPE
        env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | (env or {})
        options = {"stdin": pipe, "stdout": pipe, "stderr": pipe} | options
        process = await asyncio.create_subprocess_exec(*command, env=env, **options)
        self._processes.append(process)
        if stdin is not None:
            process.stdin.write(stdin)
            process.stdin.close()
        return process

    async def clear(self):
        """Lets go of whatever a failed test left waiting."""
        for process in self._processes:
            if process.returncode is None:
                process.kill()
                await process.wait()
        for approval in await self.approvals("status=pending"):
            await self.stage.act(approval, "cancel")


class Proxy:
    """`faults` holds, for each kind of call, what to do with the next ones instead of passing them on."""

    def __init__(self, stage):
        self.stage = stage
        self.faults = {"create": [], "get": [], "consume": [], "cancel": []}
        self.calls = []
        self._server = RawTestServer(self._handle, host="127.0.0.1")

    async def __aenter__(self):
        await self._server.start_server()
        self.url = f"http://127.0.0.1:{self._server.port}"
        return self

    async def __aexit__(self, *_):
        await self._server.close()

    async def _handle(self, request):
        last = request.path.rpartition("/")[2]
        kind = "get" if request.method == "GET" else "create" if last == "approvals" else last
        self.calls.append(kind)
        body = await request.read()

        async def forward():
            headers = {name: request.headers[name] for name in ("Authorization", "Content-Type")}
            answer = await self.stage.call(request.method, request.path_qs, headers=headers, data=body)
            return web.Response(status=answer.status, text=answer.text)

        return await (self.faults[kind].pop(0)(request, forward) if self.faults[kind] else forward())


def answer(status, text="", **headers):
    async def fault(request, forward):
        return web.Response(status=status, text=text, headers={k.replace("_", "-"): v for k, v in headers.items()})

    return fault


def rewrite(old, new):
    async def fault(request, forward):
        response = await forward()
        assert old in response.text
        return web.Response(status=response.status, text=response.text.replace(old, new))

    return fault


async def lose_reply(request, forward):
    response = await forward()
    request.transport.abort()
    return response


async def hang(request, forward):
    await asyncio.Event().wait()
