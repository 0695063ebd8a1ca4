"""However a page is found, it holds what a plain reading of every row would give."""

import random
from dataclasses import replace
from datetime import timedelta

import pytest

from bot.domain.approvals.approval import Creator
from bot.domain.approvals.request import Run
from bot.domain.approvals.searches import RunSearch, Search
from bot.domain.approvals.votes import Status
from bot.domain.rights.audience import audience_of
from store import approvals, lists, paging, runs
from store.database import Database
from store.lists import Viewer
from tests.support import samples
from tests.support.stage import on_both_databases

WORDS = ["refund", "Déploy", "100%", "退款申请", 'a"b_c', "it's"]


def history(chance):
    for number in range(400):
        base = samples.approval()
        request = replace(
            base.request,
            title=" ".join(chance.choices(WORDS, [50, 20, 5, 2, 1, 1], k=2)) + f" n{number}",
            action=chance.choices(["common", "rare", None], [30, 1, 5])[0],
            run=Run(f"run{number // 3}") if chance.random() < 0.6 else None,
        )
        roles = ["role:busy", "role:quiet", "role:early" if number < 60 else "role:busy"]
        yield replace(
            base,
            uid=f"{number:05}",
            id=f"id{number}",
            workspace=chance.choices(["default", "other"], [9, 1])[0],
            creator=Creator(chance.choices(["bot", "own"], [20, 1])[0], "1"),
            request=request,
            policy=replace(base.policy, assignees=tuple(chance.choices(roles, [10, 1, 20]))),
            created_at=base.created_at + timedelta(seconds=number),
            status=chance.choices([Status.PENDING, Status.APPROVED], [1, 4])[0],
        )


def sees(viewer, approval):
    return approval.workspace == viewer.workspace and (
        viewer.audience_names is None
        or viewer.key == approval.creator.key
        or audience_of(approval) & viewer.audience_names
    )


@on_both_databases
@pytest.mark.parametrize("reach", [3, 300])
async def test_pages_and_totals_agree_with_reading_everything(database_url, monkeypatch, reach):
    monkeypatch.setattr(paging, "_FIRST_REACH", reach)
    monkeypatch.setattr(paging, "_FEW", reach)
    chance, database = random.Random(1), Database(database_url)
    stored = list(history(chance))
    database.migrate()

    def store(db):
        for approval in stored:
            approvals.add(db, approval, joinable=False)
            runs.advance(db, approval, new=True)

    def compare(db):
        audience_names = chance.choice([None, set(), {"role:busy"}, {"role:quiet"}, {"role:early", "role:quiet"}])
        viewer = Viewer("default", chance.choice([None, "own"]), audience_names)
        action, status = chance.choice([None, None, "common", "rare"]), chance.choice([None, None, Status.PENDING])
        words = chance.choice(["", "", "REFUND", "ploy n1", "%", "退款申", 'a"b', "b_c it'", "n399", "absent", "款"])
        order, limit, offset = chance.choice(["newest", "oldest"]), chance.choice([1, 20]), chance.choice([0, 0, 7])
        seen = [each for each in stored if sees(viewer, each) and action in (None, each.request.action)]

        wanted = Search(action=action, status=status, words=words, order=order, limit=limit, offset=offset)
        text = {
            each.uid: f"{each.request.title} {each.request.run and each.request.run.id}".casefold() for each in seen
        }
        uids = [
            a.uid
            for a in seen
            if status in (None, a.status) and all(w in text[a.uid] for w in words.casefold().split())
        ]
        assert lists.approval_uids(db, viewer, wanted) == sorted(uids, reverse=order == "newest")[offset:][:limit]
        assert lists.count_approvals(db, viewer, wanted) == len(uids)

        wanted_runs = RunSearch(action_slug=action, limit=limit, offset=offset)
        ids = sorted({a.request.run.id for a in seen if a.request.run}, key=lambda name: -int(name[3:]))
        assert lists.run_ids(db, viewer, wanted_runs) == ids[offset:][:limit]
        assert lists.count_runs(db, viewer, wanted_runs) == len(ids)

    try:
        await database.write(store)
        for _ in range(150):
            await database.scan(compare)
    finally:
        database.close()
