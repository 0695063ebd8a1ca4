import itertools
from datetime import timedelta

from hypothesis import given
from hypothesis import strategies as st

from bot.delivery.lanes import Lanes, PoolName
from bot.domain.deliveries.delivery import NEVER, Due, Priority
from tests.support.samples import NOW

IDS = itertools.count(1)


def due(asker, lane="slack:C1", seconds=None, priority=Priority.NEW, size=0):
    deadline = NOW + timedelta(seconds=seconds) if seconds else NEVER
    return Due(priority, deadline, NEVER, next(IDS), lane, asker, size, True, NOW, False)


def lanes_of(*waiting, in_order=True):
    lanes = Lanes(lambda each: PoolName(each.lane.partition(":")[0], in_order))
    lanes.add(waiting)
    return lanes


def send(lanes, rounds):
    sent = []
    for _ in range(rounds):
        for each in lanes.take(0):
            sent.append(each)
            lanes.leave(each, 0, was_sent=True)
    return sent


@given(
    floods=st.lists(st.sampled_from([None, 5, 600]), min_size=1, max_size=4),
    sent_before=st.integers(0, 12),
    seconds=st.sampled_from([None, 20]),
)
def test_whatever_deadlines_a_flood_claims_another_key_waits_one_round_at_most(floods, sent_before, seconds):
    lanes = lanes_of(*(due(f"flood{n}", seconds=each) for n, each in enumerate(floods) for _ in range(30)))
    send(lanes, sent_before)
    lanes.add([other := due("other", seconds=seconds)])
    assert other in send(lanes, len(floods) + 1)


def test_keys_alternate_and_each_keeps_its_order_but_for_a_near_deadline():
    first, second = [due("a") for _ in range(3)], [due("b") for _ in range(3)]
    urgent = due("b", seconds=60)
    sent = send(lanes_of(*first, *second, urgent), 7)
    assert sent == [urgent, first[0], first[1], second[0], first[2], second[1], second[2]]


def test_one_keys_endings_do_not_hold_back_anothers_new_card_and_a_click_goes_before_both():
    endings, new = [due("a", priority=Priority.ENDING) for _ in range(9)], due("b")
    lanes = lanes_of(*endings, new)
    assert send(lanes, 2) == [endings[0], new]
    lanes.add([clicked := endings[-1]._replace(priority=Priority.CLICKED)])
    assert send(lanes, 9) == [clicked, *endings[1:-1]]


def test_a_turn_that_met_a_limit_is_not_lost():
    lanes = lanes_of(*(due(key) for key in "aaabbb"))
    sent = []
    for second in range(6):
        (refused,) = lanes.take(second)
        lanes.pause(refused, second + 0.5, whole_pool=False)
        lanes.leave(refused, second, was_sent=False)
        lanes.add([refused])
        assert lanes.take(second) == []
        (accepted,) = lanes.take(second + 0.5)
        lanes.leave(accepted, second + 0.5, was_sent=True)
        sent.append(accepted.key_name)
    assert [set(sent[at : at + 2]) for at in (0, 2, 4)] == [{"a", "b"}] * 3


def test_a_full_pool_leaves_the_others_open_and_its_next_place_goes_to_another_key():
    lanes = lanes_of(*(due("flood", f"slack:U{n}") for n in range(5000)))
    hung = lanes.take(0)
    assert 0 < len(hung) < 100
    lanes.add([elsewhere := due("flood", "msteams:1"), other := due("other", "slack:U9999")])
    assert lanes.take(0) == [elsewhere]
    lanes.leave(hung[0], 0, was_sent=True)
    assert lanes.take(0) == [other]


def test_a_post_that_hangs_is_overtaken_after_a_moment():
    lanes = lanes_of(first := due("a"), second := due("a"))
    assert [lanes.take(now) for now in (0, 1, 3)] == [[first], [], [second]]


def test_few_large_approvals_are_in_flight_at_once():
    assert len(lanes_of(*(due("a", f"slack:U{n}", size=1 << 20) for n in range(100))).take(0)) <= 4
