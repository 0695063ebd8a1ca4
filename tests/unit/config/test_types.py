import re

import pytest

from bot.config.reader import ConfigError
from tests.integration.client.support import blocks
from tests.unit.config.test_settings import GOOD, read

AMOUNT = "    properties:\n      amount: "


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (AMOUNT + "{type: number, currency: EURO}", ":13: types.pay.properties.amount.currency: write an ISO 4217"),
        (AMOUNT + "{type: number, currency_from: code}", ":13: types.pay.properties.amount.currency_from: there is no"),
        (AMOUNT + "{type: number, minor_units: true}", "give money either a `currency`"),
        (AMOUNT + "{type: number, minimum: 5, maximum: 1}", "amount.minimum: no answer could meet this"),
        (AMOUNT + "{type: number, maximum: '5,000'}", "amount.maximum: write a number"),
        (AMOUNT + "{type: number, maximun: 5}", "Did you mean maximum"),
        (AMOUNT + "{type: money}", "amount.type: write one of"),
        (AMOUNT + "{type: array}", "add `items`"),
        (AMOUNT + "{type: number}\n    title: Pay {amout}", ":14: types.pay.title: {amout} is not a single value"),
        (AMOUNT + "{type: number}\n    required: [total]", ":14: types.pay.required: 'total' is not a property"),
        ("    by_hand: true\n    callback_url: https://erp.example.com/", "callback_url"),
        ("    name: Pay\n  PAY:\n    name: Pay again", "PAY"),
        ("    name: Pay\nlocale: english", ":13: locale: this is not a locale"),
    ],
)
def test_a_type_that_cannot_work_is_refused_with_its_place(tmp_path, written, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        read(tmp_path, f"{GOOD}types:\n  pay:\n{written}\n")


def test_the_manuals_examples_load(tmp_path):
    settings = read(tmp_path, GOOD + "\n".join(blocks("types.md", "yaml")))
    assert (list(settings.types), settings.ask_freely) == (["invoice.pay"], False)
