"""Telling the admins, once, that a runtime refuses our credential."""

from bot.core import jobs
from bot.core.context import Transaction
from bot.core.ports import Failure
from bot.core.runtime_port import Runtime
from bot.domain.deliveries.delivery import Job, without_quote
from bot.domain.deliveries.purposes import Alert
from store import pollers
from templates.words import say


def report_refusal(tx: Transaction, runtime: Runtime, doing: str, failure: Failure) -> None:
    """Record the refusal, and alert the admins unless they have been told already. `doing` is `poll` or `relay`."""
    if pollers.record_refusal(tx.db, runtime.name, doing):
        words = say("credential_refused", runtime.name, without_quote(failure.summary))
        admins = tx.core.workspace(runtime.workspace).admins
        jobs.queue(tx, None, [Job(Alert(words), admin) for admin in admins])
