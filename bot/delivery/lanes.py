"""What is due, and which of it may start.

A lane is one conversation, rate limit or URL. Lanes that hang together are a pool. Each lane and each pool has its
own number of slots for calls in flight, so that trouble in one delays no other, and keys share both fairly.
"""

import heapq
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from bot.delivery.fair_share import FairShare
from bot.domain.common.payload import LARGE
from bot.domain.deliveries.delivery import Due

_LANE_SLOTS, _POOL_SLOTS, _SERVER_SLOTS = 24, 64, 32
_SHORTEST_THROTTLE = 1.0  # seconds, whatever `Retry-After` says
_OVERTAKE_AFTER = 2.0  # seconds that a post waits for the one before it in its lane


class PoolName(NamedTuple):
    name: str
    in_order: bool = False  # a post waits for the one before it in its lane
    is_one_server: bool = False  # someone else's, with no published limits to keep to


@dataclass(eq=False)
class _Slots:
    most: int
    open: int
    busy: int = 0
    opens_at: float = 0.0
    share: FairShare = field(default_factory=FairShare)

    def has_room(self, now: float) -> bool:
        return self.busy < self.open and self.opens_at <= now

    def pause(self, until: float) -> None:
        """Close, and reopen one slot wide, so that the first in the queue goes first and there is no stampede."""
        self.opens_at = max(until, self.opens_at)
        self.open = 1

    def resume(self) -> None:
        self.opens_at = 0.0

    def widen(self, now: float) -> None:
        if self.opens_at <= now and self.open < self.most:
            self.open += 1


@dataclass(eq=False)
class _Pool:
    in_order: bool
    slots: _Slots
    lanes_of: dict[str, set["_Lane"]] = field(default_factory=dict)  # by key: the lanes where it has something waiting


@dataclass(eq=False)
class _Lane:
    pool: _Pool
    slots: _Slots = field(default_factory=lambda: _Slots(_LANE_SLOTS, _LANE_SLOTS))
    queues: dict[str, list[Due]] = field(default_factory=dict)  # by key, sorted
    posting: int | None = None  # the delivery that later posts wait for
    overtake_at: float = 0.0

    def has_room(self, now: float) -> bool:
        return self.slots.has_room(now) and (self.posting is None or self.overtake_at <= now)


class Lanes:
    """The deliveries that wait in this process. Times are seconds on a steady clock."""

    def __init__(self, pool_of: Callable[[Due], PoolName]) -> None:
        self._pool_of = pool_of
        self._pools: dict[str, _Pool] = {}
        self._lanes: dict[str, _Lane] = {}
        self._waiting: dict[int, Due] = {}
        self._by_hand: dict[int, Due] = {}  # these stand in no queue, since no pause holds for them
        self._reopening: list[tuple[float, str]] = []  # a heap

    def __len__(self) -> int:
        return len(self._waiting) + len(self._by_hand)

    @property
    def reopens_at(self) -> float | None:
        """When the next paused lane opens again."""
        return self._reopening[0][0] if self._reopening else None

    def add(self, found: Iterable[Due], *, replace: bool = True) -> None:
        """Queue these deliveries. One that is already queued is brought up to date, unless `replace` is false."""
        for due in found:
            if due.id in self._by_hand:
                continue
            if known := self._waiting.get(due.id):
                if not replace or known == due:
                    continue
                self._remove(known)
                self._forget_if_idle(known.lane, 0)
            if due.by_hand:
                self._by_hand[due.id] = due
                continue
            lane = self._lane_for(due)
            insort(lane.queues.setdefault(due.key_name, []), due)
            lane.pool.lanes_of.setdefault(due.key_name, set()).add(lane)
            self._waiting[due.id] = due

    def take(self, now: float) -> list[Due]:
        """Return all that may start now. Each holds its slots until `leave`."""
        while self._reopening and self._reopening[0][0] <= now:
            _, name = heapq.heappop(self._reopening)
            self._forget_if_idle(name, now)
        queued = [due for pool in self._pools.values() if pool.lanes_of for due in self._take(pool, now)]
        return queued + self._take_by_hand(now)

    def enter(self, due: Due, now: float) -> bool:
        """Give a delivery its slots at once, as `take` would, if there is room and nothing waits in its pool."""
        lane = self._lane_for(due)
        if lane.pool.lanes_of or not lane.has_room(now) or not lane.pool.slots.has_room(now):
            self._forget_if_idle(due.lane, now)
            return False
        _occupy(lane, due, now)
        return True

    def leave(self, due: Due, now: float, *, was_sent: bool) -> None:
        """Free a delivery's slots. One that was not sent does not count against its key's share."""
        lane = self._lanes[due.lane]
        for slots in (lane.slots, lane.pool.slots):
            slots.busy -= _slots_for(due)
            if was_sent:
                slots.widen(now)
            else:
                slots.share.refund(due.key_name)
        if lane.posting == due.id:
            lane.posting = None
        self._forget_if_idle(due.lane, now)

    def throttle(self, due: Due, now: float, seconds: float) -> None:
        """Pause a delivery's lane, as the other side has asked for so many seconds of quiet."""
        self.pause(due, now + max(seconds, _SHORTEST_THROTTLE), whole_pool=False)

    def pause(self, due: Due, until: float, *, whole_pool: bool) -> None:
        lane = self._lanes[due.lane]
        slots = lane.pool.slots if whole_pool else lane.slots
        slots.pause(until)
        heapq.heappush(self._reopening, (until, due.lane))

    def _lane_for(self, due: Due) -> _Lane:
        if due.lane not in self._lanes:
            name, in_order, is_one_server = self._pool_of(due)
            if name not in self._pools:
                slots = _SERVER_SLOTS if is_one_server else _POOL_SLOTS
                self._pools[name] = _Pool(in_order, _Slots(slots, slots))
            self._lanes[due.lane] = _Lane(self._pools[name])
        return self._lanes[due.lane]

    def _take(self, pool: _Pool, now: float) -> Iterator[Due]:
        """Yield what may start in one pool. The pool's next key chooses the lane, and the lane's next key goes."""
        if not pool.slots.has_room(now):
            return
        room = pool.slots.open - pool.slots.busy
        choices = {key: _best_lanes(key, lanes, room, now) for key, lanes in pool.lanes_of.items()}
        while pool.slots.has_room(now):
            firsts = {key: first for key, lanes in choices.items() if (first := _first(key, lanes, now))}
            if not firsts:
                return
            lane = self._lanes[firsts[pool.slots.share.pick(firsts)].lane]
            key = lane.slots.share.pick({key: queue[0] for key, queue in lane.queues.items()})
            due = lane.queues[key][0]
            self._remove(due)
            _occupy(lane, due, now)
            yield due

    def _take_by_hand(self, now: float) -> list[Due]:
        """Return what an operator has asked for and has a free slot, and end its lane's pause."""
        taken = []
        for due in self._by_hand.values():
            lane = self._lane_for(due)
            if all(slots.busy < slots.most for slots in (lane.slots, lane.pool.slots)):
                lane.slots.resume()
                _occupy(lane, due, now)
                taken.append(due)
        for due in taken:
            del self._by_hand[due.id]
        return taken

    def _remove(self, due: Due) -> None:
        lane = self._lanes[due.lane]
        queue, lanes_of = lane.queues[due.key_name], lane.pool.lanes_of
        del queue[bisect_left(queue, due)]
        del self._waiting[due.id]
        if not queue:
            del lane.queues[due.key_name]
            lanes_of[due.key_name].remove(lane)
            if not lanes_of[due.key_name]:
                del lanes_of[due.key_name]

    def _forget_if_idle(self, name: str, now: float) -> None:
        lane = self._lanes.get(name)
        if lane and not lane.queues and not lane.slots.busy and lane.slots.opens_at <= now:
            del self._lanes[name]


def _occupy(lane: _Lane, due: Due, now: float) -> None:
    for slots in (lane.slots, lane.pool.slots):
        slots.busy += _slots_for(due)
        slots.share.charge(due.key_name)
    if due.is_post and lane.pool.in_order:
        lane.posting = due.id
        lane.overtake_at = now + _OVERTAKE_AFTER


def _best_lanes(key: str, lanes: Iterable[_Lane], most: int, now: float) -> list[_Lane]:
    """Return the lanes with room in which this key has its most urgent deliveries."""
    return heapq.nsmallest(most, (lane for lane in lanes if lane.has_room(now)), key=lambda lane: lane.queues[key][0])


def _first(key: str, lanes: Iterable[_Lane], now: float) -> Due | None:
    """Return this key's most urgent delivery that could start in one of these lanes."""
    return min((lane.queues[key][0] for lane in lanes if key in lane.queues and lane.has_room(now)), default=None)


def _slots_for(due: Due) -> int:
    """Return how many slots a delivery takes. A large one takes many, as it is held in memory while in flight."""
    return 1 + due.size // LARGE
