from bot.domain.people.names import parse_email


def test_a_lookalike_letter_is_another_person():
    assert parse_email(" KIM@Example.com ") == "kim@example.com"
    assert parse_email("\u212aim@example.com") != "kim@example.com"
