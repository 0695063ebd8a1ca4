"""The only code that calls Sayso: runs a flow, blocking or on asyncio.

Connections last for one operation. That costs little beside a person's answer, and leaves a client with nothing to
close and no tie to a thread or an event loop.
"""

import asyncio
import time
from typing import TypeVar, cast

import httpx2

from sayso_client._api import Flow, Reply
from sayso_client._gate import Gate

T = TypeVar("T")


def run_flow(flow: Flow[T], gate: Gate | None = None) -> T:
    """If the flow is cut short, whatever `gate` left pending is withdrawn."""
    try:
        with httpx2.Client() as http:
            reply: Reply = None
            while True:
                step, reply = flow.send(reply), None
                if not isinstance(step, httpx2.Request):
                    time.sleep(step)
                    continue
                try:
                    reply = http.send(step)
                except httpx2.RequestError as error:
                    reply = error
    except StopIteration as done:
        return cast(T, done.value)
    except BaseException as cause:
        if gate:
            run_flow(gate.withdraw(cause))
        raise


async def drive_flow(flow: Flow[T], http: httpx2.AsyncClient) -> T:
    reply: Reply = None
    try:
        while True:
            step, reply = flow.send(reply), None
            if not isinstance(step, httpx2.Request):
                await asyncio.sleep(step)
                continue
            try:
                reply = await http.send(step)
            except httpx2.RequestError as error:
                reply = error
    except StopIteration as done:
        return cast(T, done.value)


async def arun_flow(flow: Flow[T], gate: Gate | None = None) -> T:
    try:
        async with httpx2.AsyncClient() as http:
            return await drive_flow(flow, http)
    except (Exception, asyncio.CancelledError, KeyboardInterrupt, SystemExit) as cause:
        if gate:
            # On a thread, because a task can be cancelled again while it cleans up; anyio always does so.
            await asyncio.shield(asyncio.get_running_loop().run_in_executor(None, run_flow, gate.withdraw(cause)))
        raise
