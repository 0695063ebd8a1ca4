"""What a request takes from its rule's budget, and whether there is room for it. Doubt sends it to people."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Any

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.budget import Budget, OverBudget
from bot.domain.common import paths, payload
from bot.domain.edits.numbers import has_few_digits, is_number

_DECIMAL_TEXT = re.compile(r"-?[0-9]{1,50}(\.[0-9]{1,40})?")
_LONGEST_BY = 1000  # characters


@dataclass(frozen=True)
class Spending:
    """A number of requests, and the sums of their values. The sums are fractions, since those never round."""

    count: int = 0
    sums: Mapping[str, Fraction] = field(default_factory=dict)  # by payload path

    def __add__(self, other: "Spending") -> "Spending":
        sums = {path: self.sum_at(path) + other.sum_at(path) for path in {*self.sums, *other.sums}}
        return Spending(self.count + other.count, sums)

    def __sub__(self, other: "Spending") -> "Spending":
        return Spending(self.count - other.count, {path: self.sum_at(path) - other.sum_at(path) for path in self.sums})

    def sum_at(self, path: str) -> Fraction:
        return self.sums.get(path, Fraction())


@dataclass(frozen=True)
class Charge:
    """What one request would take from a budget."""

    account: str  # a digest of the budget, the key, and the values at `by`
    spending: Spending


def charge_for(approval: Approval, budget: Budget) -> Charge | OverBudget:
    """Return what the request would take from the budget, or which value cannot be read. Slow for a large payload."""
    whole = payload.load(approval.request.payload)
    sums = {}
    for path, _ in budget.sums:
        amount = _number_in(paths.value_at(whole, path))
        if amount is None or amount < 0:  # a negative amount would refill the budget
            return OverBudget("unreadable", path)
        sums[path] = amount
    names = []
    for path in sorted(budget.by):
        name = _as_name(paths.value_at(whole, path))
        if not name:
            return OverBudget("unreadable", path)
        names.append((path, name))
    # The key goes by its name, so that replacing it refills nothing.
    return Charge(payload.digest(approval.workspace, budget.name, approval.creator.key, names), Spending(1, sums))


def limit_passed(budget: Budget, spending: Spending) -> OverBudget | None:
    """Return the limit that so much spending in one period would pass, if any."""
    if budget.count is not None and spending.count > budget.count:
        return OverBudget("count")
    for path, most in budget.sums:
        if spending.sum_at(path) > Fraction(most):
            return OverBudget("sum", path)
    return None


def _number_in(value: Any) -> Fraction | None:
    """Return the number that a JSON value is, or that a text such as "49.00" spells. None for anything else."""
    if isinstance(value, str) and _DECIMAL_TEXT.fullmatch(value):
        return Fraction(Decimal(value))
    if is_number(value) and has_few_digits(value):
        return Fraction(value)
    return None


def _as_name(value: Any) -> str | None:
    """Return one spelling for all the ways of writing a value at `by`, or None if it cannot name anyone.

    The system behind the caller may take `CUS-1 ` and `cus-1` for one customer, or 7 and "007". So only letters and
    digits count. Taking two customers for one only asks people sooner.
    """
    if isinstance(value, bool):
        value = str(value)
    if isinstance(value, str) and len(value) <= _LONGEST_BY:
        text = unicodedata.normalize("NFKD", value).casefold()
        number = _number_in(text.strip())
    else:
        text, number = "", _number_in(value)
    if number is not None:
        text = str(number)
    name = "".join(
        char for char in text if unicodedata.category(char) in ("Ll", "Lu", "Lo", "Nd") and not _is_filler(char)
    )
    return name.lstrip("0") or name[:1] or None


def _is_filler(char: str) -> bool:
    return "FILLER" in unicodedata.name(char, "")  # Hangul's are letters, and invisible
