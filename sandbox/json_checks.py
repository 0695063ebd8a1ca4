"""Small checks that combine into a description of a JSON document. Unknown keys are always refused."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from sandbox.world import Json

Check = Callable[[Any, str], None]  # a value, and its JSON pointer


class Invalid(Exception):
    def __init__(self, problem: str, at: str) -> None:
        super().__init__(f"{problem} [json-pointer:{at}]")
        self.problem, self.at = problem, at


def require(ok: object, problem: str, at: str) -> None:
    if not ok:
        raise Invalid(problem, at)


def anything(value: Any, at: str) -> None:
    pass


def flag(value: Any, at: str) -> None:
    require(isinstance(value, bool), "must be a boolean", at)


def number(least: int, most: int) -> Check:
    def check(value: Any, at: str) -> None:
        require(type(value) is int and least <= value <= most, f"must be an integer from {least} to {most}", at)

    return check


def string(most: int = 1_000_000, least: int = 1) -> Check:
    def check(value: Any, at: str) -> None:
        fits = isinstance(value, str) and least <= len(value) <= most
        require(fits, f"must be a string of {least} to {most} characters", at)

    return check


def one_of(*choices: str) -> Check:
    return lambda value, at: require(value in choices, f"must be one of {', '.join(choices)}", at)


def many(item: Check, most: int = 1_000_000, least: int = 1) -> Check:
    """Return a check for an array whose items each pass `item`."""

    def check(value: Any, at: str) -> None:
        require(isinstance(value, list), "must be an array", at)
        require(least <= len(value) <= most, f"must have {least} to {most} items", at)
        for index, each in enumerate(value):
            item(each, f"{at}/{index}")

    return check


def record(required: dict[str, Check], /, **optional: Check) -> Check:
    """Return a check for an object with these keys and no others."""
    known = optional | required

    def check(value: Any, at: str) -> None:
        require(isinstance(value, dict), "must be an object", at)
        for key in required:
            require(key in value, f"missing required field: {key}", at)
        for key, each in value.items():
            require(key in known, f"invalid additional property: {key}", at)
            known[key](each, f"{at}/{key}")

    return check


def typed(types: dict[str, Check]) -> Check:
    """Return a check for an object whose `type` picks the check for its other keys."""

    def check(value: Any, at: str) -> None:
        require(isinstance(value, dict), "must be an object", at)
        kind = str(value.get("type"))
        require(kind in types, f"unsupported type: {kind}", at)
        types[kind]({key: each for key, each in value.items() if key != "type"}, at)

    return check


def unique(items: Iterable[Json], key: str, at: str) -> None:
    """Refuse items that share a value under `key`."""
    for value, count in Counter(item[key] for item in items if key in item).items():
        require(count == 1, f"duplicate {key}: {value}", at)


def walk(node: Json, children: tuple[str, ...]) -> Iterator[Json]:
    """Yield a checked object and all that it holds under the given keys, in reading order."""
    yield node
    for key in children:
        held = node.get(key, [])
        for child in held if isinstance(held, list) else [held]:
            yield from walk(child, children)
