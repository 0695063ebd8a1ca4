"""Spending a platform's room where it is needed. What fits is shown whole; short values outlast long ones."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

from bot.domain.common import fast_json
from templates import diffs
from templates.document import Payload
from templates.fields import Field, Style
from templates.view import ApprovalView
from templates.words import say

Cost = Callable[[Field], int]  # the room that a field takes once a platform has drawn it

_FEWEST_CHARACTERS = 24  # characters; with less than this, a text is not worth starting
_BRIEF_RANK = 15  # the highest rank in a brief list: that of its first seven items, and its last
_GIVE_UP_AFTER = 40  # fields in a row that found no room


@dataclass(frozen=True)
class Layout:
    """How one platform measures a field, and how much room it has on a card and in a dialog."""

    cost: Cost
    card: int
    dialog: int
    draft: int | None = None  # the characters that a dialog can carry of a form in use, if there is a limit


@dataclass(frozen=True)
class Fitted:
    """The fields that fit into a room, and how much was left out."""

    fields: list[Field]  # ready to draw
    values_left_out: int = 0
    characters_left_out: int = 0

    @property
    def is_whole(self) -> bool:
        return not self.values_left_out and not self.characters_left_out


def json_length(drawn: object) -> int:
    """Return the length of a value's JSON.

    It is in UTF-16 units, as both platforms count, so that a letter takes the same room in any script.
    """
    utf8 = fast_json.dump(drawn)
    return len(utf8) if utf8.isascii() else len(utf8.decode().encode("utf-16-le")) // 2


def fit_request(view: ApprovalView, cost: Cost, room: int, *, brief: bool = False) -> Fitted:
    """Fit the whole request into a room, as far as it goes.

    With `brief`, a list that cannot be shown whole keeps only its ends, so that the rest can be seen at a glance.
    """
    head = view.head()
    tail = view.tail()
    key = cost, *head, *tail  # the head and the tail hold people's names, which the document does not
    earlier: dict[tuple[int, bool], Fitted] = view.document.fitted.setdefault(key, {})
    for (its_room, _), fitted in list(earlier.items()):
        if fitted.is_whole and its_room <= room:  # as when a form follows a card that showed everything
            return fitted
    if (room, brief) not in earlier:
        earlier[room, brief] = _fit_request(head, view.document.payload, tail, cost, room, brief=brief)
    return earlier[room, brief]


def _fit_request(
    head: list[Field], payload: Payload, tail: list[Field], cost: Cost, room: int, *, brief: bool
) -> Fitted:
    kept: Sequence[Field] = payload.fields
    fitted = fit([*head, *kept, *tail], cost, room)
    if brief and (fitted.values_left_out or payload.count > len(kept)):
        kept = [field for field in kept if field.rank <= _BRIEF_RANK]
        fitted = fit([*head, *kept, *tail], cost, room)
    values_left_out = fitted.values_left_out + payload.count - len(kept)
    characters_left_out = fitted.characters_left_out + payload.characters - sum(len(field.value) for field in kept)
    fields = _with_counts(fitted.fields) if values_left_out else fitted.fields
    return Fitted(_with_short_labels(fields), values_left_out, characters_left_out)


def fit(fields: Sequence[Field], cost: Cost, room: int) -> Fitted:
    """Fit fields into a room, shortening some and leaving out others if they do not all fit whole.

    Each field first gets a small share, in order of rank. What is left goes evenly to the fields that want more.
    """
    whole_costs: dict[int, int] = {}

    def wanted(number: int) -> int:
        """Return the room that a field takes whole. Drawing is slow, so a field is measured only when needed."""
        if number not in whole_costs:
            field = fields[number]
            whole_costs[number] = cost(field.printable()) if len(field.value) <= room else room + 1
        return whole_costs[number]

    running_totals = accumulate(map(wanted, range(len(fields))), initial=0)
    if all(total <= room for total in running_totals):
        return Fitted([field.printable() for field in fields])

    shares = _first_shares(fields, wanted, cost, room)

    def spent(level: int) -> int:
        """Return the room that is used if every share is topped up to `level`, or to as much as its field wants."""
        return sum(min(whole_costs[number], max(share, level)) for number, share in shares.items())

    level = bisect_right(range(room + 1), room, key=spent) - 1
    shown = []
    characters_left_out = sum(len(field.value) for number, field in enumerate(fields) if number not in shares)
    for number in sorted(shares):
        field = fields[number]
        allowed = max(shares[number], level)
        if wanted(number) > allowed:
            kept = _longest_within(field, cost, allowed)
            characters_left_out += _characters_cut(field, kept)
            field = _shortened(field, kept)
        shown.append(field.printable())
    return Fitted(shown, len(fields) - len(shares), characters_left_out)


def _first_shares(fields: Sequence[Field], wanted: Callable[[int], int], cost: Cost, room: int) -> dict[int, int]:
    """Return a small share of the room for as many fields as can have one, by each field's position in `fields`."""

    def priority(number: int) -> tuple[int, bool]:
        is_long = len(fields[number].value) > 100
        return fields[number].rank, is_long

    shares = {}
    room_left = room
    misses = 0
    for number in sorted(range(len(fields)), key=priority):
        field = fields[number]
        share = room // 6 if field.rank < -1 else room // 14  # the larger is for the title, the reason and their like
        if share < wanted(number):
            share = max(share, cost(_shortened(field, _FEWEST_CHARACTERS).printable()))
        share = min(share, wanted(number))
        if share <= room_left:
            shares[number] = share
            room_left -= share
            misses = 0
        else:
            misses += 1
            if misses == _GIVE_UP_AFTER:
                break
    return shares


def _longest_within(field: Field, cost: Cost, allowed: int) -> int:
    """Return how many characters of a field's value can be kept, for the shortened field to cost at most `allowed`."""
    lengths = range(_FEWEST_CHARACTERS, max(min(len(field.value), allowed), _FEWEST_CHARACTERS + 1))
    fitting = bisect_right(lengths, allowed, key=lambda kept: cost(_shortened(field, kept).printable()))
    return lengths[max(fitting - 1, 0)]


def _cuts(field: Field, kept: int) -> list[tuple[int, int]]:
    """Return the spans to leave out of a field's value, so that about `kept` characters remain.

    A diff's unchanged lines go first, and then the middle of the text.
    """
    text = field.value
    if len(text) <= kept:
        return []
    folds = diffs.unchanged_stretches(text) if field.style is Style.DIFF else []
    if folds and len(text) - sum(end - start for start, end in folds) <= kept:
        return folds
    start, end = _middle(text, kept, folds)
    folds_before = [(first, last) for first, last in folds if last <= start]
    folds_after = [(first, last) for first, last in folds if first >= end]
    return [*folds_before, (start, end), *folds_after]


def _middle(text: str, kept: int, folds: Sequence[tuple[int, int]]) -> tuple[int, int]:
    """Return the span to cut from the middle of a text, in whole lines where that loses little.

    Three fifths of `kept` stay before the cut and two fifths after it, not counting the `folds` that are cut anyway.
    """
    start = kept * 3 // 5
    for first, last in folds:
        if first < start:
            start += last - first
    end = len(text) - kept * 2 // 5
    for first, last in reversed(folds):
        if last > end:
            end -= last - first

    line_break = text.rfind("\n", max(start - kept * 3 // 10, 0), start)
    if line_break >= 0:
        start = line_break + 1
    line_break = text.find("\n", end, end + kept // 5)
    if line_break >= 0:
        end = line_break
    return start, end


def _characters_cut(field: Field, kept: int) -> int:
    """Return how many characters `_shortened` leaves out. It is at least 1, so that the field never counts as whole."""
    return max(sum(end - start for start, end in _cuts(field, kept)), 1)


def _shortened(field: Field, kept: int) -> Field:
    """Return the field with about `kept` characters of its value, and a mark for each cut."""
    if field.url:  # part of an address must not be tapped
        field = replace(field, style=Style.VALUE, value=f"{field.value} {field.url}", url=None)
    parts = []
    copied_until = 0
    for start, end in _cuts(field, kept):
        parts += [field.value[copied_until:start], say("cut_out", end - start)]
        copied_until = end
    return replace(field, value="".join([*parts, field.value[copied_until:]]))


def _with_short_labels(fields: list[Field]) -> list[Field]:
    """Return the fields with `…` in place of a long path that the label above already gives."""
    result = []
    path_above = ""
    for field in fields:
        # In a quoted key, the separator could be part of the key.
        path = "" if '"' in field.label else field.label.rpartition(" › ")[0]
        if path == path_above and path.count("›") > 1:
            field = replace(field, label=field.label.replace(path, "…", 1))
        result.append(field)
        path_above = path
    return result


def _with_counts(fields: list[Field]) -> list[Field]:
    """Return the fields with the heading of each incomplete list saying how many of its items are shown."""
    result = []
    for field in fields:
        if field.style is Style.HEADING and field.of_list and not field.position:
            shown = len({item.position for item in fields if item.of_list == field.of_list and item.position})
            total = field.value.split()[0].replace(",", "")  # from "1,200 items"
            if total != str(shown):
                field = replace(field, value=say("of_which_shown", field.value, shown))
        result.append(field)
    return result
