"""What is due, and which of it may start.

A lane is one conversation, rate limit or host. Lanes that hang together are a pool. Each lane and each pool has places
of its own, so that trouble in one delays no other, and keys take turns at both.
"""

import heapq
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from bot.delivery.turns import Turns
from bot.domain.common.payload import LARGE
from bot.domain.deliveries.delivery import Due

_LANE_PLACES, _POOL_PLACES = 24, 64
_OVERTAKE_AFTER = 2.0  # seconds


class PoolName(NamedTuple):
    name: str
    in_order: bool = False  # a post waits for the one before it in its lane


@dataclass(eq=False)
class _Places:
    most: int
    open: int
    busy: int = 0
    opens_at: float = 0.0
    turns: Turns = field(default_factory=Turns)

    def has_room(self, now: float) -> bool:
        return self.busy < self.open and self.opens_at <= now

    def pause(self, until: float) -> None:
        """It reopens one place wide, so that the first in turn goes first, and there is no stampede."""
        self.opens_at, self.open = max(until, self.opens_at), 1

    def widen(self, now: float) -> None:
        self.open = min(self.open + (self.opens_at <= now), self.most)


@dataclass(eq=False)
class _Pool:
    in_order: bool
    places: _Places = field(default_factory=lambda: _Places(_POOL_PLACES, _POOL_PLACES))
    lanes_of: dict[str, set["_Lane"]] = field(default_factory=dict)  # where each key has something waiting


@dataclass(eq=False)
class _Lane:
    pool: _Pool
    places: _Places = field(default_factory=lambda: _Places(_LANE_PLACES, _LANE_PLACES))
    queues: dict[str, list[Due]] = field(default_factory=dict)  # by key, sorted
    posting: int | None = None
    overtake_at: float = 0.0

    def has_room(self, now: float) -> bool:
        return self.places.has_room(now) and (self.posting is None or self.overtake_at <= now)


class Lanes:
    """Times are seconds on a steady clock."""

    def __init__(self, pool_of: Callable[[Due], PoolName]) -> None:
        self._pool_of = pool_of
        self._pools: dict[str, _Pool] = {}
        self._lanes: dict[str, _Lane] = {}
        self._waiting: dict[int, Due] = {}
        self._reopening: list[tuple[float, str]] = []  # a heap

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def reopens_at(self) -> float | None:
        return self._reopening[0][0] if self._reopening else None

    def add(self, found: Iterable[Due], *, replace: bool = True) -> None:
        for due in found:
            if (known := self._waiting.get(due.id)) and (not replace or known == due):
                continue
            if known:
                self._remove(known)
                self._forget_if_idle(known.lane, 0)
            if not (lane := self._lanes.get(due.lane)):
                name, in_order = self._pool_of(due)
                lane = self._lanes[due.lane] = _Lane(self._pools.get(name) or _Pool(in_order))
                self._pools[name] = lane.pool
            insort(lane.queues.setdefault(due.key_name, []), due)
            lane.pool.lanes_of.setdefault(due.key_name, set()).add(lane)
            self._waiting[due.id] = due

    def take(self, now: float) -> list[Due]:
        """Each holds its places until `leave`."""
        while self._reopening and self._reopening[0][0] <= now:
            self._forget_if_idle(heapq.heappop(self._reopening)[1], now)
        return [due for pool in self._pools.values() if pool.lanes_of for due in self._take(pool, now)]

    def leave(self, due: Due, now: float, *, was_sent: bool) -> None:
        """What was not sent costs its key no turn."""
        lane = self._lanes[due.lane]
        for places in (lane.places, lane.pool.places):
            places.busy -= _places_for(due)
            places.widen(now) if was_sent else places.turns.count(due.key_name, -1)
        if lane.posting == due.id:
            lane.posting = None
        self._forget_if_idle(due.lane, now)

    def pause(self, due: Due, until: float, *, whole_pool: bool) -> None:
        lane = self._lanes[due.lane]
        (lane.pool.places if whole_pool else lane.places).pause(until)
        heapq.heappush(self._reopening, (until, due.lane))

    def _take(self, pool: _Pool, now: float) -> Iterator[Due]:
        """The key whose turn it is in the pool chooses the lane. There, it may be another key's turn."""
        if not pool.places.has_room(now):
            return
        room = pool.places.open - pool.places.busy
        choices = {key: _best_lanes(key, lanes, room, now) for key, lanes in pool.lanes_of.items()}
        while pool.places.has_room(now):
            firsts = {key: first for key, lanes in choices.items() if (first := _first(key, lanes, now))}
            if not firsts:
                return
            lane = self._lanes[firsts[pool.places.turns.pick(firsts)].lane]
            due = lane.queues[lane.places.turns.pick({key: queue[0] for key, queue in lane.queues.items()})][0]
            self._remove(due)
            for places in (lane.places, pool.places):
                places.busy += _places_for(due)
                places.turns.count(due.key_name)
            if due.is_post and pool.in_order:
                lane.posting, lane.overtake_at = due.id, now + _OVERTAKE_AFTER
            yield due

    def _remove(self, due: Due) -> None:
        lane = self._lanes[due.lane]
        queue, lanes_of = lane.queues[due.key_name], lane.pool.lanes_of
        del queue[bisect_left(queue, due)], self._waiting[due.id]
        if not queue:
            del lane.queues[due.key_name]
            lanes_of[due.key_name].remove(lane)
            if not lanes_of[due.key_name]:
                del lanes_of[due.key_name]

    def _forget_if_idle(self, name: str, now: float) -> None:
        lane = self._lanes.get(name)
        if lane and not lane.queues and not lane.places.busy and lane.places.opens_at <= now:
            del self._lanes[name]


def _best_lanes(key: str, lanes: Iterable[_Lane], most: int, now: float) -> list[_Lane]:
    return heapq.nsmallest(most, (lane for lane in lanes if lane.has_room(now)), key=lambda lane: lane.queues[key][0])


def _first(key: str, lanes: Iterable[_Lane], now: float) -> Due | None:
    return min((lane.queues[key][0] for lane in lanes if key in lane.queues and lane.has_room(now)), default=None)


def _places_for(due: Due) -> int:
    """A call in flight holds its approval in memory, so a large one counts as many."""
    return 1 + due.size // LARGE
