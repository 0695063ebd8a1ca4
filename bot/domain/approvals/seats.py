"""Sharing people out among stages, one stage each. Someone who is in two groups counts where they are needed."""

from collections.abc import Iterable, Sequence

EligibleStages = Sequence[int]  # the numbers of the stages that one person could count for


def share_out(quorums: Sequence[int], people: Iterable[EligibleStages]) -> list[list[int]]:
    """Return, for each stage, the positions in `people` of those who count for it. No other sharing seats more.

    This is bipartite matching, by augmenting paths.
    """
    seated: list[list[int]] = [[] for _ in quorums]
    eligible = list(people)

    def seat(person: int, tried: set[int]) -> bool:
        """Give the person a free seat, or the seat of someone who can move to another stage. True if that worked."""
        for stage in eligible[person]:
            if len(seated[stage]) < quorums[stage]:
                seated[stage].append(person)
                return True
        for stage in eligible[person]:
            if stage in tried:
                continue
            tried.add(stage)
            for other in list(seated[stage]):
                if seat(other, tried):
                    seated[stage].remove(other)
                    seated[stage].append(person)
                    return True
        return False

    for person in range(len(eligible)):
        if seat(person, set()) and sum(map(len, seated)) == sum(quorums):
            break  # every seat is taken
    return seated


def with_room(quorums: Sequence[int], people: Sequence[EligibleStages]) -> tuple[int, ...]:
    """Return the stages for which one more person would count."""
    taken = count(quorums, people)
    return tuple(stage for stage in range(len(quorums)) if count(quorums, [*people, [stage]]) > taken)


def count(quorums: Sequence[int], people: Iterable[EligibleStages]) -> int:
    """Return how many of these people count for some stage."""
    return sum(map(len, share_out(quorums, people)))
