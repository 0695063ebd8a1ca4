"""What has been spent of each budget."""

from collections.abc import Mapping
from datetime import datetime
from fractions import Fraction

from sqlalchemy import Connection, func, select

from bot.domain.approvals.budget import Budget, OverBudget
from bot.domain.rules.spending import Charge, Spending, limit_passed
from store.tables import budget_charges

c = budget_charges.c


def spend(db: Connection, budget: Budget, charge: Charge, now: datetime) -> OverBudget | None:
    """Record a charge if the budget has room for it. If not, record nothing, and return the limit that it would pass.

    Nobody else can spend from the same account until the transaction ends.
    """
    if db.dialect.name == "postgresql":
        db.execute(select(func.pg_advisory_xact_lock(int(charge.account[:15], 16))))
    of_account = select(budget_charges).where(c.account == charge.account).limit(1)
    latest = db.execute(of_account.order_by(c.number.desc())).first()
    first_in_period = db.execute(of_account.where(c.at > now - budget.per).order_by(c.at, c.number)).first()

    before = _spending(latest.number, latest.sums_after) if latest else Spending()
    after = before + charge.spending
    before_period = _spending(first_in_period.number - 1, first_in_period.sums_before) if first_in_period else before
    if over := limit_passed(budget, after - before_period):
        return over
    at = max(now, latest.at) if latest else now  # replicas' clocks differ, and the rows must stay in order
    row = {"account": charge.account, "number": after.count, "at": at}
    db.execute(budget_charges.insert(), row | {"sums_before": _as_json(before), "sums_after": _as_json(after)})
    return None


def prune(db: Connection, before: datetime) -> None:
    db.execute(budget_charges.delete().where(c.at < before))


def _spending(count: int, sums: Mapping[str, str]) -> Spending:
    return Spending(count, {path: Fraction(text) for path, text in sums.items()})


def _as_json(spending: Spending) -> dict[str, str]:
    return {path: str(total) for path, total in spending.sums.items()}
