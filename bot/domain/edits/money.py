"""What makes a number an amount of money."""

from dataclasses import dataclass
from functools import cache
from string import ascii_uppercase

from babel.numbers import get_currency_symbol, list_currencies

# The decimals of a minor unit, as Stripe counts them. CLDR has those in everyday use, which for the forint or the
# rupiah are none, so it would show such an amount a hundred times too large.
_NO_MINOR_UNIT = {
    *("BIF", "CLP", "DJF", "GNF", "JPY", "KMF", "KRW", "MGA", "PYG", "RWF", "UGX", "VND", "VUV", "XAF", "XOF", "XPF"),
}
_IN_THOUSANDTHS = {"BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"}


@dataclass(frozen=True)
class Money:
    currency: str | None = None  # None until it is taken from the payload
    currency_from: str | None = None  # the name of the field that holds the currency
    minor_units: bool = False

    @property
    def places(self) -> int:
        """How many decimals the currency's smallest unit has."""
        if self.currency in _NO_MINOR_UNIT:
            return 0
        return 3 if self.currency in _IN_THOUSANDTHS else 2

    @property
    def minor_places(self) -> int:
        """By how many places the stored number must be shifted to give the amount."""
        return self.places if self.minor_units else 0

    @property
    def signs(self) -> tuple[str, ...]:
        """What someone may type beside the amount. Any other currency's sign is a mistake worth refusing."""
        if not self.currency:
            return ()
        symbol = get_currency_symbol(self.currency, "en_US")
        return self.currency, symbol, symbol.lstrip(ascii_uppercase) or symbol  # Canadians write CA$ as $


def currency_code(value: object) -> str | None:
    """Return the ISO 4217 code that a value is, in either case. None if it is none."""
    if isinstance(value, str) and value.isascii() and value.upper() in _currencies():
        return value.upper()
    return None


@cache
def _currencies() -> set[str]:
    return list_currencies()
