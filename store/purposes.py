"""What a delivery is about, as the JSON in `deliveries.about`. Equal purposes give equal texts, for SQL to match."""

import json
from functools import lru_cache
from typing import get_args

from pydantic import TypeAdapter

from bot.domain.deliveries.purposes import Purpose

_READERS = {each.__name__: TypeAdapter[Purpose](each) for each in get_args(Purpose)}


def dump(about: Purpose) -> str:
    """Return a purpose as JSON. A flag that is off is left out, so that adding one changes no stored text."""
    facts = {name: value for name, value in vars(about).items() if value is not False}
    return json.dumps({"type": type(about).__name__} | facts, separators=(",", ":"))


@lru_cache(maxsize=256)  # a few purposes make up nearly all rows
def load(text: str) -> Purpose:
    """Raises ValueError, TypeError or LookupError for a damaged row."""
    values = json.loads(text)
    return _READERS[values["type"]].validate_python(values)
