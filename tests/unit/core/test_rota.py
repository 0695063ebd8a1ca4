from datetime import timedelta

from bot.core.rota import Rota
from tests.support.samples import NOW


def turns(names, minutes):
    clock = [NOW]
    rota = Rota(2, lambda: clock[0])
    allowed = []
    for _ in range(minutes):
        allowed.append("".join(filter(rota.allows, names * 2)))
        clock[0] += timedelta(seconds=61)
    return allowed


def test_a_few_names_are_always_allowed():
    assert turns("ab", 2) == ["abab", "abab"]


def test_more_names_take_turns():
    assert turns("abcde", 4) == ["abab", "cdcd", "ee", "abab"]
