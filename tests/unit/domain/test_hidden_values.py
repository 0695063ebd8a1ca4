import sys
import time

from hypothesis import given, settings
from hypothesis import strategies as st

from bot.domain.masking.hidden_values import HiddenValues
from bot.domain.masking.masks import mask_spans

# So few letters that values begin with one another, and overlap in the text.
_ENDS = st.text(["1", "2", chr(sys.maxunicode)], max_size=4)
_VALUES = st.lists(_ENDS.map(lambda end: f"11111{end}"), max_size=30)


@settings(max_examples=300)
@given(_VALUES, st.lists(_ENDS | st.just("11111"), max_size=12).map("".join))
def test_every_place_where_a_value_stands_is_masked_and_nothing_else(values, text):
    spans = [(at, at + len(each)) for each in values for at in range(len(text)) if text.startswith(each, at)]
    assert HiddenValues(values).mask(text) == mask_spans(text, spans)


def test_a_text_is_not_read_once_for_each_value():
    hidden = HiddenValues([f"11111{number}x" for number in range(100_000)] + ["1" * n + "y" for n in range(5, 1000)])
    started = time.process_time()
    assert hidden.mask("1" * 50_000 + " 1111199999x").endswith("1 [masked]")
    assert time.process_time() - started < 2  # one search for each value takes many times that
