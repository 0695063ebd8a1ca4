"""The form that Approve and Reject open."""

from dataclasses import dataclass, field

from bot.domain import grants
from bot.domain.approval import Approval, Verdict
from bot.domain.durations import format_duration
from templates.text import visible
from templates.words import say


@dataclass(frozen=True)
class Form:
    uid: str
    verdict: Verdict
    title: str
    note_min_length: int
    # Labels by value. Both are empty when there is nothing to choose.
    scopes: dict[str, str] = field(default_factory=dict)
    durations: dict[str, str] = field(default_factory=dict)
    scope: str = "once"
    duration: str = ""


def form_for(approval: Approval, verdict: Verdict) -> Form:
    basics = (approval.uid, verdict, visible(approval.question.title), approval.policy.note_min_length)
    scopes = grants.scopes_on_offer(approval)
    if verdict is Verdict.REJECT or len(scopes) == 1:
        return Form(*basics)
    return Form(
        *basics,
        scopes={scope.value: say("scope_option", scope) for scope in scopes},
        durations={text: text for text in map(format_duration, grants.durations_on_offer(approval))},
        duration=format_duration(grants.default_duration(approval)),
    )
