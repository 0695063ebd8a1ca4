from dataclasses import replace
from datetime import timedelta

from bot.domain.approvals import runs
from bot.domain.approvals.votes import Status
from tests.support import samples


def test_a_runtimes_overruling_stops_the_run_unless_it_has_since_asked_afresh():
    first = samples.approval(run={"id": "r1"})
    beside = replace(first, uid="2")
    later = replace(first, uid="3", created_at=first.created_at + timedelta(hours=1))
    run = None
    for approval, new in ((first, True), (beside, True), (samples.voted(first), False), (samples.voted(beside), False)):
        run = runs.follow(run, approval, new=new)
    overruled = replace(samples.voted(first), status=Status.REJECTED)

    assert (run.status, runs.overrule(run, overruled).status) == ("running", "cancelled")
    run = runs.follow(run, later, new=True, afresh=True)
    assert runs.overrule(run, overruled) == run
