"""A before and an after, as the lines of a diff. Every line of both is kept."""

import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from typing import Any

_PAIRS = {"old": "new", "before": "after", "previous": "new", "current": "proposed", "original": "modified"}
_FIRST_WORD = re.compile(f"(?:{'|'.join(_PAIRS)})(?![a-z])|(?<=_)(?:{'|'.join(_PAIRS)})$")
_MOST_COMPARED = 300  # lines; comparing takes time by the square
_UNIFIED = re.compile(r"^(@@ -\d|diff --git |Terraform will perform|Plan: \d+ to add)", re.MULTILINE)


def counterpart(key: str, siblings: Mapping[str, Any]) -> str | None:
    """`new_string` for `old_string`, if it is there."""
    if len(key) < 60 and (word := _FIRST_WORD.search(key)):
        other = key[: word.start()] + _PAIRS[word[0]] + key[word.end() :]
        return other if other in siblings else None
    return None


def is_diff(text: str) -> bool:
    return bool(_UNIFIED.search(text))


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
