"""Sharing people out among stages, one stage each. Someone who is in two groups counts where they are needed."""

from collections.abc import Iterable, Sequence

Fits = Sequence[int]  # the numbers of the stages that one person could count for


def share_out(quorums: Sequence[int], people: Iterable[Fits]) -> list[list[int]]:
    """For each stage, the positions in `people` of those who count for it. No other sharing seats more of them."""
    seated: list[list[int]] = [[] for _ in quorums]
    fits: list[Fits] = []

    def seat(person: int, tried: set[int]) -> bool:
        if (free := next((n for n in fits[person] if len(seated[n]) < quorums[n]), None)) is not None:
            seated[free].append(person)
            return True
        for stage in (n for n in fits[person] if n not in tried):
            tried.add(stage)
            for other in list(seated[stage]):
                if seat(other, tried):
                    seated[stage].remove(other)
                    seated[stage].append(person)
                    return True
        return False

    for person, stages in enumerate(people):
        fits.append(stages)
        seat(person, set())
    return seated


def with_room(quorums: Sequence[int], people: Sequence[Fits]) -> tuple[int, ...]:
    """The stages for which one more person would count."""
    taken = count(quorums, people)
    return tuple(stage for stage in range(len(quorums)) if count(quorums, [*people, [stage]]) > taken)


def count(quorums: Sequence[int], people: Iterable[Fits]) -> int:
    return sum(map(len, share_out(quorums, people)))
