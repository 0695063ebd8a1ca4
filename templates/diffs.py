"""A before and an after, as the lines of a diff. Every line of both is kept."""

import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from functools import lru_cache
from itertools import groupby
from typing import Any

# The word in the key of a before, with the word in the key of its after.
_PAIRS = {"old": "new", "before": "after", "previous": "new", "current": "proposed", "original": "modified"}
# The first of such a pair, at the start of a key (`old_string`, `oldText`) or at its end (`text_before`).
_BEFORE_WORD = re.compile(f"(?:{'|'.join(_PAIRS)})(?![a-z])|(?<=_)(?:{'|'.join(_PAIRS)})$")
# A date or a time, such as `2030-01-31`, `3days ago` or `today`.
_DATE = re.compile(r"\d[\d/:.+TZ -]{5,40}|\d{1,4}\w{1,7}( ago)?|now|today|yesterday")
# The sign of a change in a unified diff, or in a Terraform plan.
_CHANGED_LINE = re.compile(r"[-+@]|\s*(?:[-+~#]|Plan:)")
# A line that only a unified diff or a Terraform plan has.
_DIFF_HEADER = re.compile(r"^(@@ -\d|diff --git |Terraform will perform|Plan: \d+ to add)", re.MULTILINE)
_MOST_COMPARED = 300  # lines; comparing takes time by the square
_CONTEXT_LINES = 2  # on each side of a change
_SHORTEST_STRETCH = 61  # characters; less is not worth leaving out

Line = tuple[str, str]  # as it is, and as it may be shown


def counterpart(key: str, siblings: Mapping[str, Any]) -> str | None:
    """Return the sibling key that holds the after of this key's before: `new_string` for `old_string`."""
    if len(key) >= 60:
        return None
    word = _BEFORE_WORD.search(key)
    if not word:
        return None
    value = siblings[key]
    if word[0] == "before" and isinstance(value, str) and _DATE.fullmatch(value):  # a range of dates, not a change
        return None
    other = key[: word.start()] + _PAIRS[word[0]] + key[word.end() :]
    return other if other in siblings else None


def is_diff(text: str) -> bool:
    return bool(_DIFF_HEADER.search(text))


@lru_cache(maxsize=4)
def unchanged_stretches(text: str) -> list[tuple[int, int]]:
    """Return where each run of a diff's lines starts and ends that is more than `_CONTEXT_LINES` from any change."""
    lines = text.splitlines(keepends=True)
    is_plan = is_a_plan(text)
    changed = [bool(_CHANGED_LINE.match(line if is_plan else line[:1])) for line in lines]

    def is_near_a_change(number: int) -> bool:
        return any(changed[max(number - _CONTEXT_LINES, 0) : number + _CONTEXT_LINES + 1])

    stretches = []
    end = 0
    for is_near, numbers in groupby(range(len(lines)), is_near_a_change):
        start = end
        end += sum(len(lines[number]) for number in numbers)
        if not is_near and end - start >= _SHORTEST_STRETCH:
            stretches.append((start, end - 1))  # the last line break stays
    return stretches


def is_a_plan(text: str) -> bool:
    """True for a Terraform plan, whose signs are indented."""
    return "Terraform" in text or "\nPlan: " in text


def diff(before: Sequence[Line], after: Sequence[Line]) -> str:
    """Return the diff of two texts. Lines are compared as they are, so that a change under a mask is still a change."""
    return "\n".join(_diff_lines(before, after))


def _diff_lines(before: Sequence[Line], after: Sequence[Line]) -> Iterator[str]:
    same_at_start = _count_same(before, after)
    same_at_end = _count_same(before[same_at_start:][::-1], after[same_at_start:][::-1])
    old = before[same_at_start : len(before) - same_at_end]
    new = after[same_at_start : len(after) - same_at_end]
    matches = []
    if len(old) + len(new) <= _MOST_COMPARED:
        matches = SequenceMatcher(None, old, new).get_matching_blocks()

    yield from _signed(" ", before[:same_at_start])
    old_done = new_done = 0
    for old_at, new_at, size in [*matches, (len(old), len(new), 0)]:
        yield from _signed("-", old[old_done:old_at])
        yield from _signed("+", new[new_done:new_at])
        yield from _signed(" ", old[old_at : old_at + size])
        old_done = old_at + size
        new_done = new_at + size
    yield from _signed(" ", before[len(before) - same_at_end :])


def _count_same(first: Sequence[Line], second: Sequence[Line]) -> int:
    """Return how many lines the two have in common at their start."""
    for number, (one, other) in enumerate(zip(first, second, strict=False)):
        if one != other:
            return number
    return min(len(first), len(second))


def _signed(sign: str, lines: Sequence[Line]) -> Iterator[str]:
    return (f"{sign} {shown}" for _, shown in lines)
