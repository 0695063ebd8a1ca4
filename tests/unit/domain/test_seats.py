from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bot.domain.approvals import seats


@pytest.mark.parametrize(
    ("quorums", "people", "seated", "with_room"),
    [
        pytest.param([1], [], [[]], (0,), id="nobody yet"),
        pytest.param([2], [[0]], [[0]], (0,), id="one of two"),
        pytest.param([1], [[0], [0]], [[0]], (), id="one too many"),
        pytest.param([1, 1], [[0, 1]], [[0], []], (0, 1), id="someone in both leaves room in either"),
        pytest.param([1, 1], [[0, 1], [0]], [[1], [0]], (), id="someone in both moves over"),
        pytest.param([1, 1], [[0], [0]], [[0], []], (1,), id="two for the same stage count once"),
        pytest.param([1, 1, 1], [[0, 1], [1, 2], [0]], [[2], [0], [1]], (), id="a chain of moves"),
        pytest.param([2, 1], [[0, 1], [0, 1], [1]], [[0, 1], [2]], (), id="quorums differ"),
        pytest.param([1, 1], [[]], [[], []], (0, 1), id="someone in neither"),
    ],
)
def test_each_person_takes_one_seat_where_it_is_needed(quorums, people, seated, with_room):
    assert seats.share_out(quorums, people) == seated
    assert seats.with_room(quorums, people) == with_room
    assert seats.count(quorums, people) == sum(map(len, seated))


@given(
    st.lists(st.integers(1, 2), min_size=3, max_size=3),
    st.lists(st.lists(st.integers(0, 2), unique=True), max_size=5),
)
def test_no_other_sharing_seats_more_people(quorums, people):
    def seated_by(choice):
        return sum(min(choice.count(stage), quorum) for stage, quorum in enumerate(quorums))

    assert seats.count(quorums, people) == max(map(seated_by, product(*([*stages, None] for stages in people))))
