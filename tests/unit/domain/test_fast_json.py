import json

import pytest

from bot.domain.common import fast_json


@pytest.mark.parametrize("text", ["plain", 'a "quote" \\ \n\0', "Zoë 🎉 \u2028", "half a pair \ud83d"])
def test_any_text_comes_back_as_it_went(text):
    value = {"text": text, "more": [1, None, True]}
    assert json.loads(fast_json.dump(value).decode()) == value
    assert fast_json.load(json.dumps(value)) == fast_json.load(json.dumps(value).encode()) == value


def test_what_is_not_json_is_refused():
    with pytest.raises(ValueError, match="Expecting value"):
        fast_json.load(b"<html>Bad gateway</html>")
