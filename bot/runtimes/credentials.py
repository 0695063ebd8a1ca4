"""Telling the admins, once, that a runtime refuses our credential."""

from bot.core.context import Transaction
from bot.core.ports import Failure
from bot.core.runtime_port import Runtime
from bot.domain.deliveries.delivery import Job, Kind, Priority, without_quote
from store import outbox, pollers
from templates.words import say


def report_refusal(tx: Transaction, runtime: Runtime, doing: str, failure: Failure) -> None:
    if pollers.refused(tx.db, runtime.name, doing):
        words = say("credential_refused", runtime.name, without_quote(failure.summary))
        admins = tx.core.workspace(runtime.workspace).admins
        outbox.add(tx.db, None, [Job(Kind.ALERT, admin, admin, Priority.NEW, words) for admin in admins], tx.now)
        tx.queued = True
