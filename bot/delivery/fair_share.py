"""Which key goes next, among those that wait for the same lane or pool."""

from collections.abc import Mapping

from bot.domain.deliveries.delivery import NEVER, Due, Priority


class FairShare:
    """Round robin over keys: each sends one delivery a round. One with a near deadline may go a round early."""

    def __init__(self) -> None:
        self._round = 0
        self._next_round: dict[str, int] = {}  # by key

    def pick(self, firsts: Mapping[str, Due]) -> str:
        """Return the key that goes next, given what each would send.

        An answer to a click goes before all, and word of a failure after all.
        """

        def sort_key(key: str) -> tuple[bool, bool, int, bool, Due]:
            due = firsts[key]
            its_round = self._round_of(key)
            if due.deadline != NEVER:
                its_round -= 1
            has_sent_lately = self._next_round.get(key, -1) >= self._round
            return due.priority != Priority.CLICKED, due.priority == Priority.LAST, its_round, has_sent_lately, due

        key = min(firsts, key=sort_key)
        self._round = min(map(self._round_of, firsts))
        return key

    def charge(self, key: str) -> None:
        self._next_round[key] = self._round_of(key) + 1

    def refund(self, key: str) -> None:
        self._next_round[key] = self._round_of(key) - 1

    def _round_of(self, key: str) -> int:
        return max(self._next_round.get(key, 0), self._round)  # rounds that a key did not need are not saved up
