"""Whatever is approved fits its type, and every amount that is shown is the one that is stored."""

import asyncio
import decimal
import re
from decimal import Decimal

import jsonschema
from babel import numbers
from hypothesis import given, settings
from hypothesis import strategies as st

from bot.domain.common import payload as exact
from bot.domain.edits.inputs import Input, InputKind
from bot.domain.edits.money import Money
from templates import values
from tests.integration.types.conftest import RULES, TYPES, start_with_types

LOCALES = ["en_US", "de_DE", "fr_FR", "de_CH", "en_IN", "sv_SE", "nl_NL", "ja_JP", "he_IL", "ar_EG"]
MINOR_PLACES = {"USD": 2, "EUR": 2, "HUF": 2, "JPY": 0, "KWD": 3}


def parse_back(shown, currency, locale):
    """Read an amount as a person of that locale would, with none of Sayso's code."""
    text = shown.replace(numbers.get_currency_symbol(currency, locale).strip("\u200f"), "")
    digits = re.sub(r"[^0-9#]", "", text.replace(numbers.get_decimal_symbol(locale), "#")).replace("#", ".")
    return Decimal(("-" if re.search("[-−]", text) else "") + digits)


@given(
    st.integers(-(10**40), 10**40),
    st.integers(0, 12),
    st.sampled_from(list(MINOR_PLACES)),
    st.sampled_from(LOCALES),
    st.booleans(),
)
@settings(max_examples=500)
def test_an_amount_parses_back_to_the_stored_value(digits, places, currency, locale, in_minor_units):
    stored = Decimal(f"{digits}e-{0 if in_minor_units else places}")
    money = Input("amount", InputKind.NUMBER, money=Money(currency, minor_units=in_minor_units))
    shown = parse_back(values.write(money, stored, locale), currency, locale)
    with decimal.localcontext(prec=100):
        assert shown.scaleb(MINOR_PLACES[currency] if in_minor_units else 0) == stored


SOUND = st.decimals(Decimal("0.001"), 5_000_000, places=3) | st.integers(1, 5000)
UNSOUND = st.sampled_from([0, Decimal("-120.55"), Decimal("5000000.01"), "80", True, [], None])
LINE = st.fixed_dictionaries({"what": st.just("Sample"), "price": st.decimals(-999, 999, places=2)})
PAYLOADS = st.fixed_dictionaries(
    {"vendor": st.just("Sample"), "number": st.just("007"), "amount": SOUND | SOUND.map(Decimal) | UNSOUND},
    optional={"lines": st.lists(LINE, max_size=3), "due": st.dates().map(str) | st.just("2027-02-30")},
)
TYPED = st.one_of(
    st.none(),
    (SOUND | UNSOUND).map(str),
    st.builds(numbers.format_decimal, SOUND, locale=st.sampled_from(LOCALES)),
    st.text("0123456789.,- €e", min_size=1, max_size=8),
)


async def test_whatever_is_approved_fits_its_type_and_its_cards_show_its_amounts(stage):
    """The judge of what fits is the jsonschema package."""
    await start_with_types(stage, rules=RULES)
    schema = {"type": "object", "additionalProperties": False} | TYPES["invoice.pay"]
    judge = jsonschema.Draft202012Validator(schema, format_checker=jsonschema.FormatChecker())
    loop, outcomes = asyncio.get_running_loop(), set()

    async def play(payload, typed, platform):
        reason = f"Sample case {len(stage.slack.messages)}."
        body = {"reason": reason, "action": "invoice.pay", "payload": payload, "editable": ["amount"]}
        asked = await stage.call("POST", "", data=exact.dump(body), headers={"Content-Type": "application/json"})
        assert asked.status == (201 if judge.is_valid(payload) else 400)
        if asked.status == 400:
            return "refused"
        cards = await stage.cards({"title": reason})
        card = next(each for each in cards if each.chat is stage.chats[platform])
        await stage.decide(stage.mlro, card, values={} if typed is None else {"Amount (EUR)": typed})
        approval = exact.load((await stage.call("GET", asked.json["id"])).text)
        if approval["status"] == "pending":
            return "edit refused"
        approved = approval["approved_payload"]
        judge.validate(approved)
        await stage.all_say(cards, "Approved")
        for each in cards:
            headline = re.search("Pay (.*) to Sample", each.text)[1]
            amount = re.search("Amount: (?:.* → )?(.*)", each.text)[1]
            prices = re.findall("Price: (.*)", each.text)
            assert [parse_back(shown, "EUR", "en_US") for shown in (headline, amount, *prices)] == [
                *[approved["amount"]] * 2,
                *(line["price"] for line in approved.get("lines", ())),
            ]
        return "edited" if approval["edits"] else "approved"

    @given(PAYLOADS, TYPED, st.sampled_from(["slack", "msteams"]))
    @settings(max_examples=120)
    def search(payload, typed, platform):
        outcomes.add(asyncio.run_coroutine_threadsafe(play(payload, typed, platform), loop).result())

    await asyncio.to_thread(search)
    assert outcomes == {"refused", "edit refused", "edited", "approved"}
