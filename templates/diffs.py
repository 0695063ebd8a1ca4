"""A before and an after, as the lines of a diff. Every line of both is kept."""

import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from functools import lru_cache
from itertools import groupby
from typing import Any

_PAIRS = {"old": "new", "before": "after", "previous": "new", "current": "proposed", "original": "modified"}
_FIRST_WORD = re.compile(f"(?:{'|'.join(_PAIRS)})(?![a-z])|(?<=_)(?:{'|'.join(_PAIRS)})$")
_DATE = re.compile(r"\d[\d/:.+TZ -]{5,40}|\d{1,4}\w{1,7}( ago)?|now|today|yesterday")
_CHANGED = re.compile(r"[-+@]|\s*(?:[-+~#]|Plan:)")
_MOST_COMPARED = 300  # lines; comparing takes time by the square
_UNIFIED = re.compile(r"^(@@ -\d|diff --git |Terraform will perform|Plan: \d+ to add)", re.MULTILINE)


def counterpart(key: str, siblings: Mapping[str, Any]) -> str | None:
    """`new_string` for `old_string`, if it is there."""
    if len(key) < 60 and (word := _FIRST_WORD.search(key)):
        other = key[: word.start()] + _PAIRS[word[0]] + key[word.end() :]
        is_a_range = word[0] == "before" and isinstance(siblings[key], str) and _DATE.fullmatch(siblings[key])
        return other if other in siblings and not is_a_range else None
    return None


def is_diff(text: str) -> bool:
    return bool(_UNIFIED.search(text))


@lru_cache(maxsize=4)
def unchanged_stretches(text: str) -> list[tuple[int, int]]:
    """Where a diff has lines that are more than two away from any change."""
    lines, is_plan = text.splitlines(keepends=True), is_a_plan(text)
    changed = [bool(_CHANGED.match(line if is_plan else line[:1])) for line in lines]
    stretches, at = [], 0
    for is_near, run in groupby(range(len(lines)), lambda number: any(changed[max(number - 2, 0) : number + 3])):
        start, at = at, at + sum(len(lines[number]) for number in run)
        if not is_near and at - start > 60:
            stretches.append((start, at - 1))
    return stretches


def is_a_plan(text: str) -> bool:
    """Terraform's, whose signs are indented."""
    return "Terraform" in text or "\nPlan: " in text


def diff(before: Sequence[tuple[str, str]], after: Sequence[tuple[str, str]]) -> str:
    """Each line is given as it is and as it may be shown, so that a change under a mask is still a change."""
    return "\n".join(_lines(before, after))


def _lines(before: Sequence[tuple[str, str]], after: Sequence[tuple[str, str]]) -> Iterator[str]:
    shortest = min(len(before), len(after))
    start = next((at for at in range(shortest) if before[at] != after[at]), shortest)
    end = next((at for at in range(shortest - start) if before[-1 - at] != after[-1 - at]), shortest - start)
    old, new = before[start : len(before) - end], after[start : len(after) - end]
    same = SequenceMatcher(None, old, new).get_matching_blocks() if len(old) + len(new) <= _MOST_COMPARED else []
    yield from (f"  {shown}" for _, shown in before[:start])
    i = j = 0
    for at_old, at_new, size in [*same, (len(old), len(new), 0)]:
        yield from (f"- {shown}" for _, shown in old[i:at_old])
        yield from (f"+ {shown}" for _, shown in new[j:at_new])
        yield from (f"  {shown}" for _, shown in old[at_old : at_old + size])
        i, j = at_old + size, at_new + size
    yield from (f"  {shown}" for _, shown in before[len(before) - end :])
