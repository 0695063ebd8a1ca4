import pytest

from bot.domain.common.errors import BadRequest
from tests.support import samples


@pytest.mark.parametrize("note", [None, "ok" + " " * 40, "o" + " \n\t" * 9 + "k", "ok" + "\u200b\u3164\u0301" * 9])
def test_padding_does_not_lengthen_a_note(note):
    approval = samples.approval({"note_min_length": 5})
    with pytest.raises(BadRequest, match="at least 5 characters"):
        samples.voted(approval, note)
    assert samples.voted(approval, " a b c ").decision.note == "a b c"
