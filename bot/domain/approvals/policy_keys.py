"""How an edit and a grant treat each policy key, so that neither is a way round one.

Both carry a yes from one policy to another. An edit may move a request under another rule, and a grant approves a
later request that has a policy of its own. The yes was `given` under one policy, and the other is now `wanted`.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import NamedTuple

from bot.domain.approvals.policy import Policy, Verdict

# Takes the wanted policy and the given one. Returns, in words, what the wanted one asks beyond it, or None.
Comparison = Callable[[Policy, Policy], str | None]


class Treatment(NamedTuple):
    """Each is a comparison, or else the reason why none is needed here."""

    edit: Comparison | str
    grant: Comparison | str


def _rejects(wanted: Policy, _: Policy) -> str | None:
    if wanted.decide is not Verdict.REJECT:
        return None
    return f"rejects it: {wanted.message}" if wanted.message else "rejects it"


def _larger_quorum(wanted: Policy, given: Policy) -> str | None:
    if wanted.quorum <= given.quorum:
        return None
    return f"needs {wanted.quorum} approvals, from {deciders_in_words(wanted)}"


def _longer_note(wanted: Policy, given: Policy) -> str | None:
    return "needs a longer note" if wanted.note_min_length > given.note_min_length else None


def _bars_the_requester(wanted: Policy, given: Policy) -> str | None:
    return "does not let the requester decide" if given.self_approval and not wanted.self_approval else None


def _new_warning(wanted: Policy, given: Policy) -> str | None:
    return f"warns: {wanted.warning}" if wanted.warning not in (None, given.warning) else None


def _other_stages(wanted: Policy, given: Policy) -> str | None:
    if wanted.stages and (wanted.stages, wanted.in_order) != (given.stages, given.in_order):
        return "has other stages"
    return None


def _other_assignees(wanted: Policy, given: Policy) -> str | None:
    return None if set(given.assignees) <= set(wanted.assignees) else "has other assignees"


def _cannot_be_approved(wanted: Policy, _: Policy) -> str | None:
    return "can only be rejected" if wanted.reject_only else None


_DECIDERS = "`stricter_in` compares who may decide under each policy"
_VOTERS = "`covers` checks that each voter could give the same vote under the wanted policy"
_ONLY_ONCE = "a yes with an edit grants only `once`"
_NO_BAR = "it does not limit who may say yes, or to what"
_WHEN_JUDGED = "the request is refused when it is judged, before any comparison"

TREATMENTS = {
    "decide": Treatment(edit=_rejects, grant="a rule's own answer comes before any grant"),
    "quorum": Treatment(edit=_larger_quorum, grant=_larger_quorum),
    "note_min_length": Treatment(edit=_longer_note, grant=_longer_note),
    "self_approval": Treatment(edit=_bars_the_requester, grant=_bars_the_requester),
    "warning": Treatment(edit=_new_warning, grant=_NO_BAR),
    "reject_only": Treatment(edit=_cannot_be_approved, grant=_cannot_be_approved),
    "assignees": Treatment(edit=_DECIDERS, grant=_other_assignees),
    "stages": Treatment(edit=_DECIDERS, grant=_other_stages),
    "in_order": Treatment(edit=_DECIDERS, grant=_other_stages),
    "escalate": Treatment(edit=_DECIDERS, grant=_VOTERS),
    "may_override": Treatment(edit=_DECIDERS, grant=_VOTERS),
    "delegates": Treatment(edit=_DECIDERS, grant="a delegate grants only `once`"),
    "no_manager": Treatment(edit=_DECIDERS, grant=_VOTERS),
    "for_admins": Treatment(edit=_DECIDERS, grant=_VOTERS),
    "configured": Treatment(edit=_DECIDERS, grant=_VOTERS),
    "scopes": Treatment(edit=_ONLY_ONCE, grant="`covers` needs the grant's scope among them"),
    "max_duration": Treatment(edit=_ONLY_ONCE, grant="`covers` counts it from the yes"),
    "same": Treatment(edit=_ONLY_ONCE, grant="`coverage_key` holds the paths and their values"),
    "use_within": Treatment(edit="`award` takes the shorter of the two", grant="it bounds only a `once` grant"),
    "budget": Treatment(
        edit="an edit spends none, so it must satisfy the people who decide past the budget",
        grant="a rule with a budget takes no `grants`, so no grant covers its requests",
    ),
    "known_requester": Treatment(edit=_WHEN_JUDGED, grant=_WHEN_JUDGED),
    **dict.fromkeys(
        ("rule", "message", "timeout", "clock", "remind_every", "visibility", "one_click"),
        Treatment(edit=_NO_BAR, grant=_NO_BAR),
    ),
}

if _untreated := {field.name for field in fields(Policy)} ^ TREATMENTS.keys():
    raise TypeError(f"TREATMENTS must say how an edit and a grant treat each field of Policy: {sorted(_untreated)}")


def unmet_by_edit(wanted: Policy, given: Policy) -> str | None:
    """Return, in words, the first key in which an edited request's policy asks for more. None if there is none."""
    return _first_unmet([each.edit for each in TREATMENTS.values()], wanted, given)


def unmet_by_grant(wanted: Policy, given: Policy) -> str | None:
    """Return, in words, the first key in which a later request's policy asks for more. None if there is none."""
    return _first_unmet([each.grant for each in TREATMENTS.values()], wanted, given)


def deciders_in_words(policy: Policy) -> str:
    if policy.for_admins:
        return "the admins"
    return " and ".join(assignee.in_words for assignee in policy.assignees)


def _first_unmet(treatments: list[Comparison | str], wanted: Policy, given: Policy) -> str | None:
    for compare in treatments:
        if callable(compare) and (unmet := compare(wanted, given)):
            return unmet
    return None
