"""The only code that calls Sayso: runs a flow, blocking or on asyncio.

Connections last for one operation. That costs little beside the wait for a person, and leaves a client with nothing to
close and no tie to a thread or an event loop.
"""

import asyncio
import time
from typing import TypeVar, cast

import httpx2

from sayso_client._api import Flow, Reply
from sayso_client._gate import Gate
from sayso_client._network import AsyncTransport, Transport, is_call_failure
from sayso_client._questions import Answering

T = TypeVar("T")


def run_flow(flow: Flow[T], gate: Gate | None = None) -> T:
    """Run a flow and return its result. If it fails or is interrupted, withdraw what `gate` left pending."""
    try:
        with httpx2.Client(transport=Transport()) as http:
            return _drive_flow(flow, http)
    except BaseException as cause:
        if gate:
            run_flow(gate.withdraw(cause))
        raise


async def arun_flow(flow: Flow[T], gate: Gate | None = None) -> T:
    """`run_flow`, for asyncio."""
    try:
        async with httpx2.AsyncClient(transport=AsyncTransport()) as http:
            return await adrive_flow(flow, http)
    except (Exception, asyncio.CancelledError, KeyboardInterrupt, SystemExit) as cause:
        if gate:
            # Withdraw on a thread, because a task can be cancelled again while it cleans up; anyio always does so.
            withdrawal = asyncio.get_running_loop().run_in_executor(None, run_flow, gate.withdraw(cause))
            await asyncio.shield(withdrawal)
        raise


def _drive_flow(flow: Flow[T], http: httpx2.Client) -> T:
    """Send each HTTP request and sleep each pause that the flow yields, and return the flow's result."""
    reply: Reply = None
    try:
        while True:
            instruction = flow.send(reply)
            if isinstance(instruction, httpx2.Request):
                try:
                    reply = http.send(instruction)
                except Exception as error:
                    if not is_call_failure(error):
                        raise
                    reply = error
            elif isinstance(instruction, Answering):
                reply = instruction.run()
            else:
                time.sleep(instruction)
                reply = None
    except StopIteration as done:
        return cast(T, done.value)


async def adrive_flow(flow: Flow[T], http: httpx2.AsyncClient) -> T:
    """Run a flow on the caller's HTTP client, and return its result. Unlike `arun_flow`, this withdraws nothing."""
    reply: Reply = None
    try:
        while True:
            instruction = flow.send(reply)
            if isinstance(instruction, httpx2.Request):
                try:
                    reply = await http.send(instruction)
                except Exception as error:
                    if not is_call_failure(error):
                        raise
                    reply = error
            elif isinstance(instruction, Answering):
                reply = await instruction.arun()
            else:
                await asyncio.sleep(instruction)
                reply = None
    except StopIteration as done:
        return cast(T, done.value)
