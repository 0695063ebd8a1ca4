import tracemalloc

import pytest

from bot.domain.rules.expressions import Expression

HUGE = 2_000_000_000
SAMPLE = {"n": 7, "wei": 2**256 - 1, "log": "line of text\n" * 30_000, "rows": [{"tags": ["a"]}] * 3000}


def evaluate(source, payload):
    return Expression(source, ("payload",))({"payload": payload})


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("payload.wei == 2 ** 256 - 1", True),
        ("(payload.wei + 2) % 2 ** 80", 1),
        ("1.05 ** 360 > 4e7", True),
        ("'https://x.example/a%202024/{}'.format(payload.n)", "https://x.example/a%202024/7"),
        ("""'{"port": 8080, "n": %d}' | format(payload.n)""", '{"port": 8080, "n": 7}'),
        ("'Over 100%% 2024 %s' % payload.n", "Over 100% 2024 7"),
        ("'{:>{width}}'.format(payload.n, width=3)", "  7"),
        ("payload.log | wordwrap(80) | length", 389_999),
        ("payload.log.zfill(20) | replace(new='', old='\n') | length", 360_000),
        ("payload.rows | batch(2000) | list | length", 2),
        ("payload.rows | sum(attribute='tags', start=[]) | unique | join(',')", "a"),
    ],
)
def test_ordinary_expressions_are_exact(source, expected):
    assert evaluate(source, SAMPLE) == expected


@pytest.mark.parametrize(
    ("source", "payload"),
    [
        ("(payload.a ** 60) ** 60", {"a": 10**90}),
        ("payload.shard % 2", {"shard": f"%{HUGE}d"}),
        ("payload.shard % 2", {"shard": f"%{'-' * 13}{'0' * 20}{HUGE}d"}),
        ("payload.text % payload", {"text": f"%((a)b){HUGE}d", "(a)b": 1}),
        ("'%*d' | format(payload.width, 1)", {"width": HUGE}),
        ("payload.pattern.format(7)", {"pattern": f"{{:{HUGE}}}"}),
        ("'{:{}}'.format(7, payload.width)", {"width": str(HUGE)}),
        ("'7'.zfill(payload.width)", {"width": HUGE}),
        ("'7' | center(width=payload.width)", {"width": HUGE}),
        ("7 | round(payload.digits)", {"digits": -HUGE}),
        ("payload.script | replace(new=payload.x, old='$X')", {"script": "$X" * 5000, "x": "y" * 100_000}),
        ("payload.names | map('replace', '$X', payload.x) | list", {"names": ["$X."] * 5000, "x": "y" * 100_000}),
        ("payload.argv | join(payload.between)", {"argv": ["a"] * 5000, "between": "y" * 100_000}),
        ("payload.rows | map(attribute='n', default=payload.x) | join", {"rows": [{}] * 5000, "x": "y" * 100_000}),
        ("payload.text.translate(payload.table)", {"text": "\0" * 5000, "table": ["y" * 100_000]}),
        ("payload.text | wordwrap(1)", {"text": "y" * 900_000}),
    ],
)
def test_what_would_build_too_much_is_refused_before_it_does(source, payload):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"too large|bracket"):
            evaluate(source, payload)
        assert tracemalloc.get_traced_memory()[1] < 30 << 20
    finally:
        tracemalloc.stop()


def test_numbers_that_are_chosen_to_collide_run_out_of_time():
    with pytest.raises(ValueError, match="too long"):
        evaluate("payload | unique | list", [n * (2**61 - 1) for n in range(100_000)])
