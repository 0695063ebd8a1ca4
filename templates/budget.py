"""Spending a platform's room where it is needed. What fits is shown whole; short values outlast long ones."""

import json
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from templates import diffs
from templates.document import Payload
from templates.fields import Field, Style
from templates.view import ApprovalView
from templates.words import say

Cost = Callable[[Field], int]  # the room that a field takes once a platform has drawn it

_FEWEST = 24  # characters; with less than this, a text is not worth starting
_BRIEF_RANK = 15  # the first seven items, and the last
_GIVE_UP_AFTER = 40  # fields in a row that found no room


@dataclass(frozen=True)
class Layout:
    """How one platform counts, and how much it takes."""

    cost: Cost
    card: int
    form: int
    draft: int | None = None  # the characters that a dialog can carry of a form in use, if there is a limit


@dataclass(frozen=True)
class Fitted:
    fields: list[Field]  # ready to draw
    values_left_out: int = 0
    characters_left_out: int = 0

    @property
    def is_whole(self) -> bool:
        return not self.values_left_out and not self.characters_left_out


def size(drawn: object) -> int:
    """In UTF-16 units, as both platforms count, so that a letter takes the same room in any script."""
    text = json.dumps(drawn, ensure_ascii=False, separators=(",", ":"))
    return len(text) if text.isascii() else len(text.encode("utf-16-le", "surrogatepass")) // 2


def fit_request(view: ApprovalView, cost: Cost, room: int, *, brief: bool = False) -> Fitted:
    """Fit the whole request into a room, as far as it goes.

    With `brief`, a list that cannot be shown whole keeps only its ends, so that the rest can be seen at a glance.
    """
    head, tail, fitted = view.head(), view.tail(), view.document.fitted
    key = cost, room, brief, *head, *tail  # these two hold people's names, which the document does not
    if key not in fitted:
        fitted[key] = _fit_request(head, view.document.payload, tail, cost, room, brief=brief)
    result: Fitted = fitted[key]
    return result


def _fit_request(
    head: list[Field], payload: Payload, tail: list[Field], cost: Cost, room: int, *, brief: bool
) -> Fitted:
    kept: Sequence[Field] = payload.fields
    fitted = fit([*head, *kept, *tail], cost, room)
    if brief and (fitted.values_left_out or payload.count > len(kept)):
        kept = [field for field in kept if field.rank <= _BRIEF_RANK]
        fitted = fit([*head, *kept, *tail], cost, room)
    unread = payload.characters - sum(len(field.value) for field in kept)
    values = fitted.values_left_out + payload.count - len(kept)
    fields = _with_short_labels(_with_counts(fitted.fields) if values else fitted.fields)
    return Fitted(fields, values, fitted.characters_left_out + unread)


def fit(fields: Sequence[Field], cost: Cost, room: int) -> Fitted:
    """Each field first gets a small share, in order of rank. What is left goes evenly to those that want more."""

    def whole_cost(field: Field) -> int:
        return cost(field.printable()) if len(field.value) <= room else room + 1

    wanted: dict[int, int] = {}
    for number, field in enumerate(fields):
        wanted[number] = whole_cost(field)
        if number % 16 == 15 and sum(wanted.values()) > room:
            break
    if len(wanted) == len(fields) and sum(wanted.values()) <= room:
        return Fitted([field.printable() for field in fields])

    shares: dict[int, int] = {}
    left, misses = room, 0
    for number in sorted(range(len(fields)), key=lambda n: (fields[n].rank, len(fields[n].value) > 100, n)):
        field = fields[number]
        wanted[number] = wanted.get(number) or whole_cost(field)
        usual = room // (6 if field.rank < -1 else 14)
        share = min(wanted[number], usual)
        if share < wanted[number]:
            share = min(max(share, cost(_shortened(field, _FEWEST).printable())), wanted[number])
        misses = 0 if share <= left else misses + 1
        if not misses:
            shares[number], left = share, left - share
        elif misses == _GIVE_UP_AFTER:
            break

    def spent(level: int) -> int:
        return sum(min(wanted[number], max(share, level)) for number, share in shares.items())

    level = bisect_right(range(room + 1), room, key=spent) - 1
    shown, characters = [], sum(len(field.value) for number, field in enumerate(fields) if number not in shares)
    for number in sorted(shares):
        field, allowed = fields[number], max(shares[number], level)
        if wanted[number] > allowed:
            kept = _longest_within(field, cost, allowed)
            characters += _left_out(field, kept)
            field = _shortened(field, kept)
        shown.append(field.printable())
    return Fitted(shown, len(fields) - len(shares), characters)


def _longest_within(field: Field, cost: Cost, allowed: int) -> int:
    lengths = range(_FEWEST, max(min(len(field.value), allowed), _FEWEST + 1))
    fitting = bisect_right(lengths, allowed, key=lambda kept: cost(_shortened(field, kept).printable()))
    return lengths[max(fitting - 1, 0)]


def _cuts(field: Field, kept: int) -> list[tuple[int, int]]:
    """What to leave out: a diff's unchanged lines, and then the middle, in whole lines where that loses little."""
    text = field.value
    if len(text) <= kept:
        return []
    folds = diffs.unchanged_stretches(text) if field.style is Style.DIFF else []
    if folds and len(text) - sum(end - start for start, end in folds) <= kept:
        return folds
    start, end = kept * 3 // 5, len(text) - kept * 2 // 5
    for first, last in folds:
        start += last - first if first < start else 0
    for first, last in reversed(folds):
        end -= last - first if last > end else 0
    if (line := text.rfind("\n", max(start - kept * 3 // 10, 0), start)) >= 0:
        start = line + 1
    if (line := text.find("\n", end, end + kept // 5)) >= 0:
        end = line
    return [*(each for each in folds if each[1] <= start), (start, end), *(each for each in folds if each[0] >= end)]


def _left_out(field: Field, kept: int) -> int:
    return max(sum(end - start for start, end in _cuts(field, kept)), 1)


def _shortened(field: Field, kept: int) -> Field:
    if field.url:  # part of an address must not be tapped
        field = replace(field, style=Style.VALUE, value=f"{field.value} {field.url}", url=None)
    parts, at = [], 0
    for start, end in _cuts(field, kept):
        parts += [field.value[at:start], say("cut_out", end - start)]
        at = end
    return replace(field, value="".join([*parts, field.value[at:]]))


def _with_short_labels(fields: list[Field]) -> list[Field]:
    """A long path is said once for the values that stand side by side under it."""
    paths = [field.label.rpartition(" › ")[0] * ('"' not in field.label) for field in fields]
    return [
        replace(field, label=field.label.replace(path, "…", 1)) if path == above and path.count("›") > 1 else field
        for field, path, above in zip(fields, paths, ["", *paths], strict=False)
    ]


def _with_counts(fields: list[Field]) -> list[Field]:
    """The heading of a list says how many of its items are here."""

    def counted(heading: Field) -> Field:
        shown = len({field.position for field in fields if field.of_list == heading.of_list and field.position})
        is_short = heading.value.split()[0].replace(",", "") != str(shown)
        return replace(heading, value=say("of_which_shown", heading.value, shown)) if is_short else heading

    return [counted(f) if f.style is Style.HEADING and f.of_list and not f.position else f for f in fields]
