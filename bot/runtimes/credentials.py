"""Telling the admins, once, that a runtime refuses our credential."""

from bot.core import Transaction
from bot.domain.deliveries import Job, Kind, Priority
from bot.runtimes.port import Link
from store import outbox, pollers
from templates.words import say


def report_refusal(tx: Transaction, link: Link, doing: str, reason: str) -> None:
    if pollers.refused(tx.db, link.name, doing):
        words = say("credential_refused", link.name, reason)
        admins = tx.core.workspace(link.workspace).admins
        outbox.add(tx.db, None, [Job(Kind.ALERT, admin, admin, Priority.NEW, words) for admin in admins], tx.now)
        tx.queued = True
