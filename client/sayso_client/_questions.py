"""Answering a reviewer's questions while an approval is waited for."""

import asyncio
import inspect
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from itertools import takewhile

from sayso_client._approval import Approval

log = logging.getLogger("sayso_client")

_LONGEST_REPLY = 1000  # characters; Sayso takes no more


@dataclass(frozen=True)
class Question:
    """What a reviewer has asked about a pending approval."""

    text: str
    by: str  # their e-mail
    approval: Approval


Answerer = Callable[[Question], str | Awaitable[str | None] | None]


@dataclass(frozen=True)
class Answering:
    """What a flow yields to have the caller's function answer a question. The flow is sent the reply, or None.

    A function that fails must not withdraw the request, so its error is logged, and the question is left to people.
    """

    answerer: Answerer
    question: Question

    def run(self) -> str | None:
        try:
            reply = self.answerer(self.question)
            return _as_reply(asyncio.run(_awaited(reply)) if inspect.isawaitable(reply) else reply)
        except Exception:
            log.exception("could not answer a question about %s", self.question.approval.id)
            return None

    async def arun(self) -> str | None:
        try:
            reply = await asyncio.to_thread(self.answerer, self.question)  # a plain function may block
            return _as_reply(await reply if inspect.isawaitable(reply) else reply)
        except Exception:
            log.exception("could not answer a question about %s", self.question.approval.id)
            return None


def next_question(approval: Approval, last_seen: int | None) -> tuple[int, Question | None]:
    """Return the first question after position `last_seen`, or else the first open one, and its position."""
    comments = approval.data.get("comments") or []
    if last_seen is None:
        still_open = takewhile(lambda comment: comment["kind"] == "question", reversed(comments))
        last_seen = len(comments) - len(list(still_open)) - 1
    for position, comment in enumerate(comments):
        if position > last_seen and comment["kind"] == "question":
            return position, Question(comment["text"], comment["by"], approval)
    return last_seen, None


async def _awaited(reply: Awaitable[str | None]) -> str | None:
    return await reply


def _as_reply(reply: object) -> str | None:
    text = "" if reply is None else str(reply).strip()
    if len(text) > _LONGEST_REPLY:
        text = text[: _LONGEST_REPLY - 7] + "… [cut]"
    return text or None
