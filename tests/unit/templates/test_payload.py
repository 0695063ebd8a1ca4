"""Each value is drawn as what it is."""

import json
import re

import pytest

from bot.domain.common import payload
from bot.domain.masking.masks import Masks
from templates.fields import Style
from templates.payload import PayloadFields
from tests.support import gallery


def fields(body, **masks):
    return [field.printable() for field in PayloadFields(Masks(**masks)).of(payload.dump(body))]


def values(body, **masks):
    return {field.label: field.value for field in fields(body, **masks)}


def test_types_stay_apart():
    body = payload.load("""{
        "amount": 500.10, "zip": "500", "empty": "", "ok": "true", "tags": ["a", 1], "fake": "[masked]",
        "items": [{"sku": "A"}], "none": null, "a › b": 1, "nothing": {}
    }""")
    assert values(body) == {
        "amount": "500.10",
        "zip": '"500"',
        "empty": '""',
        "ok": '"true"',
        "tags": '["a", 1]',
        "fake": '"[masked]"',
        "items › #1 › sku": "A",
        "none": "null",
        '"a › b"': "1",
        "nothing": "{}",
    }


def test_a_credential_is_masked_however_its_name_is_attached():
    body = {
        "Password": "s1",
        "db": {"apiKey": "s2"},
        "accessToken": 3,
        "secrets": {"stripe": "s4"},
        "env": [{"Name": "DB_PASSWORD", "Value": "s5"}],
        "headers": [["Authorization", "s6"]],
        "argv": ["deploy", "--token", "s7", "--force"],
        "dbPwd": "s8${`",
        "manifest": {"kind": "Secret", "stringData": {"db": "s9"}},
        "ssm": {"Name": "/prod/db/password", "Value": "s10"},
        "stack": {"ParameterKey": "DBPassword", "ParameterValue": "s11"},
        "command": ["curl", "-u", "admin:s12"],
        "Cookie": "a=s13; session=s14",
    }
    shown = json.dumps(values(body))
    assert (shown.count("[masked]"), re.findall(r"\bs\d+", shown)) == (14, [])
    assert all(words in shown for words in ("DB_PASSWORD", "stripe", "--force"))


def test_a_word_in_a_key_does_not_hide_an_id_a_path_an_amount_or_an_object():
    body = {
        "SecretId": "prod/db-2291",
        "secret_arn": "arn:aws:secretsmanager:eu-west-1:123456789012:secret:db-AbC123",
        "secret_path": "kv/data/orders",
        "password_policy": "strict-90d",
        "token_address": "0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48",
        "tokens_used": 5120,
        "max_tokens": "8192",
        "auth_method": "oauth2",
        "authorization_amount": 980000,
        "token_ttl_days": 30,
        "pass_rate": 0.97,
        "secretary": "Sample",
        "auth": "disabled",
        "to_token": "0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48",
        "existingSecret": "orders-db-2",
        "secrets": ["prod/db", "prod/stripe"],
        "payment_authorization": {"amount": 980000, "iban": "DE00123456780000000000"},
    }
    shown = values(body)
    assert ("[masked]" in str(shown), len(shown)) == (False, 18)


def test_show_and_hide_take_keys_paths_and_globs_and_hide_wins():
    body = {"token": "USDC-2", "payee": {"iban": "DE0012", "name": "ACME"}, "staff": [{"pay": 1}], "card": {"no": 4}}
    assert values(body, show=("token", "iban"), hide=("IBAN", "staff.pay", "car*")) == {
        "token": "USDC-2",
        "payee › iban": "[masked]",
        "payee › name": "ACME",
        "staff › #1 › pay": "[masked]",
        "card": "[masked]",
    }


def stands_for(body, **context):
    found = PayloadFields(Masks()).of(payload.dump(body), payload.dump(context))
    return {field.label[2:-1]: field.value for field in found if field.label.startswith("${")}


@pytest.mark.parametrize(
    "body",
    [
        {"argv": ["tool", "${u}", "--password", "${v}"]},
        {"argv": ["curl", "-u", "${u}:${v}"]},
        {"user": "${u}", "headers": [["Authorization", "${v}"]]},
        {"command": "curl -u ${u}:${v} https://x.example"},
        {"command": "${u} -u a -p${v}; echo ${v}"},
    ],
)
@pytest.mark.parametrize("secret", ["madeUp1", "mysql"])
def test_a_placeholder_is_masked_as_its_value_would_be_with_all_of_them_filled(body, secret):
    assert stands_for(body, u="mysql", v=secret) == {"u": "mysql", "v": "[masked]"}


@pytest.mark.parametrize("text", ["TOKEN=${v} deploy", "TOKEN=${v} " * 20_000], ids=["once", "too often to try"])
def test_what_could_run_is_not_masked_behind_a_placeholder(text):
    assert stands_for({"command": text}, v="madeUp1; rm -rf /") == {"v": '"[masked]; rm -rf /"'}


def test_json_inside_a_text_becomes_labelled_and_masked_fields():
    assert values({"arguments": '{"subject": "R\\u00fcck", "api_key": "madeUp1"}'}) == {
        "arguments": "JSON text, which holds",
        "arguments › subject": "Rück",
        "arguments › api_key": "[masked]",
    }


def test_json_text_that_says_one_key_twice_is_shown_as_it_came():
    text = '{"amount": 980000, "amount": 5}'
    assert text in values({"arguments": text})["arguments"]


def test_an_edit_and_a_patch_are_diffs():
    edit = {"old_string": "if a:\n    log()\nend", "new_string": "if a:\n    stop()\nend"}
    patch = "--- a/x\n+++ b/x\n@@ -1 +1 @@\n-a\n+b"
    assert [(field.style, field.label, field.value) for field in fields(edit | {"patch": patch})] == [
        (Style.DIFF, "old_string → new_string", "  if a:\n-     log()\n+     stop()\n  end"),
        (Style.DIFF, "patch", patch),
    ]


def test_a_change_under_a_mask_is_still_a_change():
    (change,) = fields({"before": {"user": "a", "password": "s1"}, "after": {"user": "a", "password": "s2"}})
    assert change.value == "  user: a\n- password: [masked]\n+ password: [masked]"


def test_colours_are_dropped_and_said_to_be_and_other_control_codes_stay():
    ((label, plan),) = values({"plan": gallery.PLAN + "\x1b[2K\rall is well"}).items()
    assert label == "plan (colours dropped)"
    assert "      - multi_az       = true\n" in plan
    assert plan.count("⟨U+001B⟩") == 1
    assert "1 to destroy.⟨U+001B⟩[2K" in plan


def test_what_only_looks_like_a_change_stays_two_values():
    for body in ({"after": "2024-01-01", "before": "2024-06-01"}, {"old_note": "", "new_note": ""}):
        assert values(body) == {key: value or '""' for key, value in body.items()}


def test_every_edit_of_a_list_is_a_diff_and_a_change_of_line_ends_or_spaces_can_be_seen():
    pairs = [("a = 1", "a = 2"), ("a\r\nb", "a\nb"), ("a b", "a\xa0b")]
    _, *changes = fields({"edits": [{"old_string": old, "new_string": new} for old, new in pairs]})
    assert [each.value for each in changes] == ["- a = 1\n+ a = 2", "- a␍\n+ a\n  b", "- a b\n+ a⟨U+00A0⟩b"]


def test_pairs_within_pairs_are_read_once_each():
    body = {"a": "b"}
    for _ in range(60):
        body = {"before": body, "after": {"a": 1}}
    assert "b" in "".join(field.value for field in fields(body))


def test_a_small_amount_keeps_its_zeros():
    assert values(payload.load('{"btc": 0.00000001}')) == {"btc": "0.00000001"}
