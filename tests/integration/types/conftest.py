"""A sample company that has described its invoices, refunds, wires and maintenance windows."""

import pytest
import yaml

from tests.integration.chat.test_commands import typed
from tests.integration.web.conftest import start
from tests.support.gallery import DEMO_TYPES

TYPES = DEMO_TYPES | yaml.safe_load("""
wire.send:
  name: Send a wire
  title: "Wire {amount} to {payee.name} ({payee.iban})"
  by_hand: true
  required: [payee, amount]
  properties:
    amount: {title: Amount, type: string, currency: EUR, exclusiveMinimum: 0}
    payee:
      title: Payee
      type: object
      required: [name, iban]
      properties:
        name: {title: Name, type: string}
        iban: {title: IBAN, type: string, minLength: 15, audit: true}
stripe.charge:
  name: Charge a card
  title: "Charge {amount}"
  required: [amount, currency]
  additionalProperties: true
  properties:
    amount: {title: Amount, type: integer, currency_from: currency, minor_units: true, minimum: 50}
    currency: {title: Currency, type: string}
maintenance:
  name: Plan maintenance
  required: [starts]
  properties:
    starts: {title: Starts, type: string, format: date-time}
""")
RULES = [
    {
        "name": "wires",
        "match": {"action": "wire.*"},
        "when": "payload.amount | float > 1000",
        "assign_to": "team:payments",
    },
    {"match": {"action": ["wire.*", "invoice.pay", "stripe.*", "maintenance"]}, "assign_to": "role:mlro"},
]
INVOICE = {
    "lines": [{"price": 1250000, "what": "Sample machine"}, {"what": "Sample rebate", "price": -0.5}],
    "due": "2027-03-02",
    "amount": 1250000.5,
    "number": "004512",
    "vendor": "Sample Supplies",
}
REFUND = {"customer": "Sample Customer", "amount": 80, "currency": "USD"}


async def start_with_types(stage, **settings):
    return await start(stage, **{"types": TYPES, "rules": RULES, "mask": {"hide": ["iban"]}} | settings)


@pytest.fixture
async def company(stage):
    return await start_with_types(stage)


async def ask_for(stage, action, payload, headline, **fields):
    """Returns the approval, under the title by which its cards are found."""
    return await stage.ask(action=action, payload=payload, assign_to=None, **fields) | {"title": headline}


async def ask_form(stage, platform, person):
    """The first form that someone gets who types `ask`."""
    if platform == "slack":
        return (await stage.slack.command(person, "ask")).dialog
    return (
        await stage.msteams.click(person, await typed(stage, platform, person, "ask"), "Ask for an approval")
    ).dialog
