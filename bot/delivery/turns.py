"""Which key goes next, among those that wait for the same thing."""

from collections.abc import Mapping

from bot.domain.deliveries.delivery import NEVER, Due, Priority


class Turns:
    """Each key has one turn a round. A near deadline may take its next turn a round early, and no more."""

    def __init__(self) -> None:
        self._round = 0
        self._next_round: dict[str, int] = {}

    def pick(self, firsts: Mapping[str, Due]) -> str:
        """Given what each key would send. An answer to someone's click does not wait for a turn."""

        def place(key: str) -> tuple[bool, int, bool, Due]:
            due, has_had_a_turn = firsts[key], self._next_round.get(key, -1) >= self._round
            turn = self._round_of(key) - (due.deadline != NEVER)
            return due.priority != Priority.CLICKED, turn, has_had_a_turn, due

        key = min(firsts, key=place)
        self._round = min(map(self._round_of, firsts))
        return key

    def count(self, key: str, turns: int = 1) -> None:
        self._next_round[key] = self._round_of(key) + turns

    def _round_of(self, key: str) -> int:
        return max(self._next_round.get(key, 0), self._round)  # turns that it did not need are not saved up
