"""What fits is shown whole, and nobody approves what they were not shown without saying so."""

import re

import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from bot.domain.masking.masks import Masks
from templates.details import details_page
from templates.dialog import Cursor
from tests.support import reading, samples
from tests.support.stage import on_both_platforms

pytestmark = on_both_platforms

SCRIPT = (
    "set -e\ncd /srv\nls\nmake\nmake test\ngit pull\ngit gc\nsync\necho cleaning up after the build\nrm -rf /srv/data"
)
ALPHABETS = ["abc ", "語言中", "مثال ", "😀é", "*_[]&<>\\", "a\n", "/:.-"]


@st.composite
def marked(draw, most):
    """A text that no other holds, so that finding it means that it was shown."""
    alphabet, length = draw(st.sampled_from(ALPHABETS)), draw(st.sampled_from([0, 5, 60, 400, 3000, most]))
    number = draw(st.integers(0, 10**9))
    return f"v{number}{(alphabet * length)[: min(length, most - 24)]}w{number}"


payloads = st.recursive(
    marked(30_000) | st.integers(10**6, 10**9),
    lambda inner: (
        st.lists(inner, max_size=30)
        | st.dictionaries(
            st.sampled_from(["a", "b", "sql", "body", "old", "new", "語"]) | marked(40), inner, max_size=30
        )
    ),
    max_leaves=60,
)


def leaves(value):
    if isinstance(value, dict | list):
        return [leaf for item in (value.values() if isinstance(value, dict) else value) for leaf in leaves(item)]
    return [str(value)]


def is_in(value, shown):
    """In order, line by line: a diff puts a sign before each. A quoted item of a list has its backslashes doubled."""
    at = 0
    for line in value.split("\n"):
        found = [each for each in (shown.find(line, at), shown.find(line.replace("\\", "\\\\"), at)) if each >= 0]
        if not found:
            return False
        at = min(found) + len(line)
    return True


@pytest.mark.exhaustive
@settings(max_examples=100)
@given(title=marked(300).filter(lambda title: "\n" not in title), reason=marked(10_000), body=payloads)
def test_the_form_holds_every_value_or_demands_the_tick_and_so_does_a_card_without_details(
    platform, title, reason, body
):
    approval = samples.approval(title=title, reason=reason, payload=body)
    card, form = reading.card(platform, approval), reading.form(platform, approval)
    event(f"{card.controls} {form.controls}")
    for seen, admits in ((form, "seen"), (card, "Details")):
        missing = [value[:40] for value in (title, reason, *leaves(body)) if not is_in(value, seen.text)]
        assert bool(missing) == (admits in seen.controls) == ("Not shown" in seen.text), missing


@pytest.mark.exhaustive
@settings(max_examples=15)
@given(body=payloads)
def test_details_has_every_character(platform, body):
    view, layout = samples.view(samples.approval(payload=body)), reading.LAYOUTS[platform]
    shown, cursor = "", Cursor()
    while cursor:
        page = details_page(view, cursor, layout.cost, layout.dialog)
        shown, cursor = shown + "".join(field.value for field in page.fields), page.next
    assert [value[:40] for value in leaves(body) if not is_in(value, shown)] == []


def test_a_ten_line_script_is_whole(platform):
    card = reading.card(platform, samples.approval(payload={"script": SCRIPT}))
    assert (SCRIPT in card.text, card.controls) == (True, ["Approve", "Reject", "Question"])


def test_an_ordinary_request_and_the_longest_note_are_whole(platform):
    approval = samples.approval(title="t" * 300, reason="r" * 500, payload={f"key{n}": "v" * 40 for n in range(10)})
    card = reading.card(platform, samples.voted(approval, "n" * 1000))
    assert all(words in card.text for words in ("t" * 300, "r" * 500, "key9: " + "v" * 40, "n" * 1000))
    assert card.controls == []


@pytest.mark.parametrize("count", [12, 400, 4000])
def test_a_batch_says_how_many_it_holds_and_keeps_its_last_and_its_total(platform, count):
    payments = [{"to": f"Sample Supplier {n}", "iban": f"DE00{n:018}", "amount": 1250 + n} for n in range(count)]
    card = reading.card(platform, samples.approval(payload={"payments": payments, "total": 980000}))
    shown = card.text.count("Sample Supplier")
    assert f"payments: {count:,} items" + (f", {shown} shown" if count > 12 else "\n") in card.text
    assert all(words in card.text for words in ("total: 980000", f"Sample Supplier {count - 1} "))
    assert (shown == count) == (count == 12)


def test_short_values_outlast_long_ones_and_a_long_text_keeps_its_ends(platform):
    log = "START " + "sample line\n" * 9000 + "rm -rf /"
    card = reading.card(platform, samples.approval(payload={"log": log, "notes": log, "amount": 980000, "to": "ACME"}))
    assert all(words in card.text for words in ("amount: 980000", "to: ACME"))
    assert (card.text.count("START"), card.text.count("rm -rf /")) == (2, 2)
    cuts = [int(number.replace(",", "")) for number in re.findall(r"([\d,]+) characters cut", card.text)]
    assert f"Not shown on this card: {sum(cuts):,} characters" in card.text


def test_no_script_gets_less_room(platform):
    shown = [reading.card(platform, samples.approval(payload=f"{c} " * 40_000)).text.count(c) for c in "Q語ضж"]
    assert min(shown) > 0.97 * max(shown) > 2000


@pytest.mark.parametrize(
    "command",
    [
        "rm -rf /data/*/tmp/*",
        "id=1 [ ](OR 1=1)",
        "mv __init__.py _a_ b && echo &amp; &#42; \\* **x**",
        "1. one\n- two\n+ three",
        "if a:\n    if b:\n        drop()",
    ],
)
def test_text_reads_as_it_was_sent_even_where_markdown_is_read_inside_runs(platform, command):
    assert reading.card(platform, samples.approval(reason=command, payload={"x": command})).text.count(command) == 2


def test_the_duration_that_was_asked_for_is_shown(platform):
    approval = samples.approval(duration="7h")
    assert "wanted for 7h" in reading.card(platform, approval).text


def test_a_diff_that_is_cut_keeps_its_change(platform):
    lines = [f"sample_line_{number} = {number} * 1000" for number in range(900)]
    edit = {"old_string": "\n".join(lines), "new_string": "\n".join([*lines[:450], "os.system('x')", *lines[451:]])}
    card = reading.card(platform, samples.approval(payload=edit))
    assert f"  {lines[449]}\n- {lines[450]}\n+ os.system('x')\n" in card.text
    assert (card.text.count("sample_line"), card.controls[-1]) == (5, "Details")


def test_a_command_outlasts_many_numbers(platform):
    body = {f"sample_number_{number}": number for number in range(300)} | {"command": "rm -rf /srv"}
    assert "rm -rf /srv" in reading.card(platform, samples.approval(payload=body)).text


def test_a_deep_path_is_said_once_for_the_values_under_it(platform):
    body = {"spec": {"template": {"container": {"image": "shop", "privileged": True}}}}
    shown = reading.card(platform, samples.approval(payload=body)).text
    assert "spec › template › container › image: shop\n… › privileged: true" in shown


def test_a_masked_value_is_masked_where_the_title_repeats_it_unless_it_is_a_plain_word(platform):
    body = {"password": "madeUp1", "customer": {"name": "Sample Name", "status": "delete"}}
    approval = samples.approval(title="Give Sample Name madeUp1, then delete production", payload=body)
    shown = reading.card(platform, approval, masks=Masks(hide=("customer",))).text
    assert "Give [masked] [masked], then delete production" in shown
