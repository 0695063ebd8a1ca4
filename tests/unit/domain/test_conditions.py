import pytest

from bot.domain.rules.conditions import Condition

GUARDED = [
    "payload.order.amount is defined and payload.order.amount > 1000",
    "payload.order.amount | default(0) > 1000",
    "payload.get('order', {}).get('amount', 0) > 1000",
    "payload['order']['amount'] is number and payload.order.amount > 1000",
    "payload is mapping and payload.order is mapping and 1000 < payload.order.get('amount', 0) < 1000000",
    "'order' in payload and 'amount' in payload.order and payload.order.amount > 1000",
    "payload and payload.order and payload.order.amount is defined and payload.order.amount > 1000",
    "(payload.order.get('amount') or 0) > 1000",
]
MISSHAPEN = [
    *('{"order": {"amount": 90000}}', [{"order": {"amount": 90000}}], 90000, True, []),
    *({"order": order} for order in ('{"amount": 90000}', [{"amount": 90000}], 90000, "")),
    *({"order": {"amount": amount}} for amount in ("90000", [90000], {"value": 90000}, True, "")),
]


def holds(source, payload):
    return bool(Condition(source, ("payload", "action"))({"payload": payload, "action": "pay"}))


@pytest.mark.parametrize("source", GUARDED)
def test_no_guard_lets_a_misshapen_payload_through(source):
    assert [holds(source, {"order": order}) for order in ({"amount": 90000}, {"amount": 5}, {})] == [True, False, False]
    for payload in MISSHAPEN:
        with pytest.raises(ValueError, match=r"not an object|not a number"):
            holds(source, payload)


@pytest.mark.parametrize(
    ("source", "right", "wrong"),
    [
        ("payload.x == 'prod'", "prod", ["prod"]),
        ("payload.x | lower == 'prod'", "PROD", {"name": "prod"}),
        ("payload.x in ['prod', 'live']", "live", ["live"]),
        ("payload.x == 443", 443, "443"),
        ("payload.x == '443'", "443", 443),
        ("payload.x == true", True, "true"),
        ("payload.x is true", True, "yes"),
        ("not payload.x", False, "false"),
        ("payload.x | float > 1000", "9000", "9,000"),
        ("payload.x[0] == 'rm'", ["rm", "-r"], "rm -r"),
        ("'rm -r' in payload.x | join(' ')", ["rm", "-r"], "rm -r"),
        ("'DROP' in payload.x", "DROP TABLE a", ["DROP TABLE a"]),
        ("'DROP' in payload.x", "DROP TABLE a", None),
        ("(payload.x | lower).startswith('prod')", "Prod", ["prod"]),
        ("payload.x is number and payload.x + 1 > 10 * 100", 9000, "9000"),
        ("not payload.x", False, "no"),
        ("not payload.x", None, "null"),
        ("'rm -rf' in payload.x", "rm -rf /", ["rm", "-rf", "/"]),
        ("'rm -rf' in payload.x", "rm -rf /", {"cmd": "rm -rf /"}),
        ("'prod' in payload.x", ["prod"], {"0": "prod"}),
        ("payload.x == 'prod'", "prod", '["prod"]'),
        ("payload.x is sameas true", True, "true"),
        ("payload.x | selectattr('n', 'number') | list", [{"n": 2}], [{"n": "2"}]),
        ("payload.x | rejectattr('safe') | list", [{"safe": False}], [{"safe": "false"}]),
        ("'prod' in payload.x", ["prod"], [{"name": "prod"}]),
        ("payload.x.title == 'a'", {"title": "a"}, "a"),
        ("payload.x.startswith('rm')", "rm -r", ["rm", "-r"]),
        ("payload.x * 2000000000 > 1", 5, "5"),
        ("payload.x | selectattr('n', 'defined') | selectattr('n', 'gt', 1) | list", [{"n": 2}], ['{"n": 2}']),
        ("payload.x | selectattr('env', 'eq', 'prod') | list", [{"env": "prod"}], [{"env": ["prod"]}]),
        ("payload.x | sum(attribute='n') > 1", [{"n": 2}], {}),
    ],
)
def test_a_value_of_another_kind_is_not_merely_unequal(source, right, wrong):
    assert holds(source, {"x": right})
    with pytest.raises(ValueError, match=r"."):
        holds(source, {"x": wrong})


@pytest.mark.parametrize(
    ("source", "payload", "result"),
    [
        ("payload.amount is defined and payload.amount > 1", None, False),
        ("payload.get('amount', 0) > 1", None, False),
        ("'amount' in payload", None, False),
        ("payload.order.amount is defined", {"order": None}, False),
        ("action == 'deploy' and payload.env == 'prod'", "any text", False),
        ("payload is string and 'rm' in payload", "rm -r", True),
        ("'DROP' in payload | string | upper", {"sql": ["drop table"]}, True),
        ("payload.to == 'all' if payload.to is string else payload.to.size > 9", {"to": "all"}, True),
        ("payload.force in [true, 'true']", {"force": False}, False),
        ("payload.port in [22, '22']", {"port": "443"}, False),
        ("payload.to == '*' or '*' in payload.to", {"to": ["*"]}, True),
        ("payload.amount == 'all' or payload.amount > 1000", {"amount": "all"}, True),
        ("payload | tojson | length > 5", {"a": "b"}, True),
        ("payload.country and payload.country != 'US'", {"country": "NO"}, True),
        ("payload.x is string", {"x": 5}, False),
        ("'rm' in payload.argv", {"argv": ["git", "commit", "-m", "fix terraform format"]}, False),
        ("'force' in payload", {"note": "use force"}, False),
        ("payload.iban[0] == 'D' and payload.iban | last in ['8', '9']", {"iban": "DE89"}, True),
        ("payload.country and payload.country not in payload.allowed", {"country": "NO", "allowed": ["NO"]}, False),
        ("payload.body != ''", {"body": '{"a": 1}'}, True),
        ("payload.replicas == 0", {"replicas": "all"}, False),
        ("payload.items[0].n + payload.items[1].n > 2", {"items": [{"n": 1}, {"n": 2}]}, True),
        ("payload.day >= '2030-01-01'", {"day": "2030-02-01"}, True),
        ("payload.note is none or payload.note == 'x'", {"note": None}, True),
    ],
)
def test_what_is_well_shaped_is_judged(source, payload, result):
    assert holds(source, payload) is result
