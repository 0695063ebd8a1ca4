import hashlib
from datetime import timedelta

import pytest

from bot.domain import payload
from bot.domain.assignees import parse_email
from bot.domain.callbacks import check_allowed
from bot.domain.durations import format_duration, parse_duration
from bot.domain.errors import BadRequest
from tests.support import samples


@pytest.mark.parametrize(
    ("written", "seconds"),
    [("90s", 90), ("1h30m", 5400), (" 1H 30M ", 5400), ("7d", 604_800), ("PT1H30M", 5400), ("P1DT1S", 86_401),
     ("P1W", 604_800), (90, 90), ("90", 90), (1.5, 1.5), ("0.5h", 1800)],
)  # fmt: skip
def test_durations(written, seconds):
    assert parse_duration(written) == timedelta(seconds=seconds)
    assert parse_duration(format_duration(parse_duration(written))) == timedelta(seconds=seconds)


@pytest.mark.parametrize("written", ["", "P", "PT", "P1M", "-5", "0", "7d1s", "1x", "nan", "9" * 400, None, True, []])
def test_what_is_not_a_duration(written):
    with pytest.raises(ValueError, match=r"90s|between"):
        parse_duration(written)


def hash_of(text):
    return payload.hash_of(payload.load(text))


def test_the_hash_is_of_the_rfc_8785_form():
    written = '{"b": [1.0, 1e21, 1E-7, 0.10, -0.0], "\\ufb33": 1, "\\ud83d\\ude00": "\\u00e9\\n", "a": null}'
    canonical = '{"a":null,"b":[1,1e+21,1e-7,0.1,0],"😀":"é\\n","\ufb33":1}'
    assert hash_of(written) == hashlib.sha256(canonical.encode()).hexdigest()


def test_numbers_that_a_double_cannot_hold_never_share_a_hash():
    different = ["9007199254740992", "9007199254740993", '"9007199254740993"', "0.1", "0.10000000000000001"]
    different += ["1e400", "2e400", "1e-400", "0", '"\\ud800"', '"\\ud801"']
    assert len(set(map(hash_of, different))) == len(different)
    assert hash_of('{"a": 9007199254740993, "b": 1}') == hash_of('{"b": 1.0, "a": 900719925474099.30e1}')


def test_a_lookalike_letter_is_another_person():
    assert parse_email(" KIM@Example.com ") == "kim@example.com"
    assert parse_email("\u212aim@example.com") != "kim@example.com"


@pytest.mark.parametrize("url", ["https://run.example.com/hooks", "https://RUN.example.com:443/hooks/81?a=../b"])
def test_a_callback_url_under_an_allowed_one(url):
    assert check_allowed(url, ["https://run.example.com/hooks"]) is None


@pytest.mark.parametrize(
    "url",
    ["https://run.example.com/hooksx", "https://run.example.com/", "http://run.example.com/hooks/",
     "https://run.example.com:8443/hooks/", "https://run.example.com.other.example/hooks/",
     "https://run.example.com@other.example/hooks/", "https://other.example\\@run.example.com/hooks/",
     "https://run.example.com/hooks/../admin", "https://run.example.com/hooks/%2e%2E/admin",
     "https://run.example.com/hooks/..;/admin", "https://run.example.com/hooks/\r\nHost: x",
     "https://run.example.com:port/hooks/", "https://[run/hooks/", "file:///hooks/", ""],
)  # fmt: skip
def test_a_callback_url_that_only_looks_allowed(url):
    with pytest.raises(BadRequest, match="callback_url"):
        check_allowed(url, ["https://run.example.com/hooks"])


@pytest.mark.parametrize("note", [None, "ok" + " " * 40, "o" + " \n\t" * 9 + "k", "ok" + "\u200b\u3164\u0301" * 9])
def test_padding_does_not_lengthen_a_note(note):
    approval = samples.approval({"note_min_length": 5})
    with pytest.raises(BadRequest, match="at least 5 characters"):
        samples.voted(approval, note)
    assert samples.voted(approval, " a b c ").decision.note == "a b c"
