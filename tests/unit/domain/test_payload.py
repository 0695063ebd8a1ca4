import hashlib

from bot.domain.common import payload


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
