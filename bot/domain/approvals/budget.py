"""A budget: how much a rule may approve by itself. bot/domain/rules/spending.py does the arithmetic."""

from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from typing import Literal

LONGEST_PERIOD = timedelta(days=366)


@dataclass(frozen=True)
class Budget:
    name: str  # what its spending is stored under, so that moving the rule in the file does not refill it
    per: timedelta
    count: int | None = None
    sums: tuple[tuple[str, Decimal], ...] = ()  # each payload path, with the most that its values may add up to
    by: tuple[str, ...] = ()  # payload paths; each combination of values there has a budget of its own


@dataclass(frozen=True)
class OverBudget:
    """Why people were asked about a request that its rule would otherwise have approved."""

    limit: Literal["count", "sum", "unreadable"]
    path: str | None = None  # of the sum that would be passed, or of the value that could not be read
