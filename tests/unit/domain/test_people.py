import pytest

from bot.domain.people.person import People, Person

A, B, OTHER = "a@example.com", "b@example.com", "other@example.net"
STORED = Person(A, frozenset([A, OTHER, "login", "u0000001x"]))


def listing(**aliases):
    emails = {"a": A, "b": B}
    return People({name: emails[who] for who, names in aliases.items() for name in (emails[who], *names)})


@pytest.mark.parametrize(
    ("people", "names", "doubtful"),
    [
        pytest.param(listing(), STORED.names, set(), id="names that are nobody's stay"),
        pytest.param(listing(a=["new"]), STORED.names | {"new"}, set(), id="a new alias is added"),
        pytest.param(listing(a=[OTHER], b=["login"]), STORED.names - {"login"}, set(), id="a login moves"),
        pytest.param(listing(a=["login"], b=[OTHER]), {A, "login"}, {"u0000001x"}, id="accounts may go with it"),
        pytest.param(listing(b=["login"]), STORED.names - {"login"}, {"login"}, id="only one of them is listed"),
    ],
)
def test_a_stored_person_stays_who_they_were(people, names, doubtful):
    today = people.today(STORED)
    assert (today.email, today.names, today.doubtful_names) == (A, names, doubtful)


def test_a_stored_person_follows_their_own_address_to_a_new_one():
    assert listing(b=[A]).today(STORED).email == B
