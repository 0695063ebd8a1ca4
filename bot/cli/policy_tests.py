"""`sayso rules test`. It judges with the code that a real request meets, and needs no secret, database or network."""

import asyncio
import json
from argparse import Namespace
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from bot.app import real_time, rotation_of
from bot.cli.given import context_for
from bot.cli.outcome import caller_named, outcome_of, prepare_as, with_budget_unspent
from bot.config.cases import Case, Expected, read_cases
from bot.config.offline import load_offline
from bot.config.settings import Company, Settings
from bot.core.judging_context import JudgingContext
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.policy import Verdict
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.common.errors import BadRequest, SaysoError, suggest
from bot.domain.common.texts import visible
from bot.domain.lifecycle import voting
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee, AssigneeKind
from bot.domain.people.workspace import Workspace
from bot.schemas import validation
from bot.schemas.requests import Ask
from bot.usecases import rights

_IF_REFUSED = {"refused", "may_not_decide"}  # the keys of `expect` that can hold for a request that is refused


class Mismatch(NamedTuple):
    key: str
    expected: str
    actual: str


def run_cases(arguments: Namespace) -> int:
    """Run each case, and print its mismatches. Returns the exit status."""
    settings = load_offline(arguments.config)
    company = settings.company()
    file, cases = read_cases(arguments.file)
    failed = 0
    for number, case in enumerate(cases):
        try:
            mismatches = asyncio.run(_run(settings, company, case, case.workspace or arguments.workspace))
        except BadRequest as wrong:
            raise file.error((number, *wrong.field.split(".", 1)), wrong.reason) from None
        name = visible(case.name or f"case {number + 1}")
        print(f"FAIL  {name} ({file.source}:{file.lines[number,]})" if mismatches else f"ok    {name}")
        for key, expected, actual in mismatches:
            print(visible(f"        {key}: expected {expected}, but got {actual}"))
        failed += bool(mismatches)
    print(f"\n{len(cases) - failed} passed, {failed} failed")
    return 1 if failed else 0


async def _run(settings: Settings, company: Company, case: Case, workspace: str) -> list[Mismatch]:
    """Return a case's mismatches. Raises BadRequest if the case itself is wrong."""
    if workspace not in company.workspaces:
        raise BadRequest("workspace", f"{workspace} is not configured. {suggest(workspace, company.workspaces)}")
    rotations = {
        Assignee.of(AssigneeKind.ON_CALL, name): rotation_of(schedule.rotation)
        for name, schedule in settings.all_workspaces[workspace].oncall.items()
        if schedule.rotation
    }
    request = _request_of(case)
    requester = case.key.removeprefix("person:") if case.key.startswith("person:") else request.requester
    core = context_for(company, workspace, rotations, case.given, requester, case.at or real_time())
    caller = caller_named(settings, workspace, case.key)
    try:
        approval = with_budget_unspent(await prepare_as(core, workspace, caller, request))
    except SaysoError as refusal:
        if case.expect.refused:
            return [
                Mismatch(key, "an answer", "a refusal") for key in sorted(case.expect.model_fields_set - _IF_REFUSED)
            ]
        return [Mismatch("refused", "false", f"true ({refusal})")]
    mismatches = list(_compare(core.workspace(workspace), case.expect, outcome_of(approval)))
    for name in case.expect.may_decide:
        if why_not := await _why_not(core, approval, name):
            mismatches.append(Mismatch("may_decide", f"that {name} may", f"a refusal ({why_not})"))
    for name in case.expect.may_not_decide:
        if not await _why_not(core, approval, name):
            mismatches.append(Mismatch("may_not_decide", f"that {name} may not", "that they may"))
    return mismatches


def _request_of(case: Case) -> ApprovalRequest:
    """Return a case's request. A body that no rule would get to see is a mistake in the case, and not a refusal."""
    try:
        return validation.check(Ask, {"title": case.name or "A case"} | case.request).to_request()
    except BadRequest as wrong:
        raise BadRequest(f"request.{wrong.field}", wrong.reason) from None


def _compare(workspace: Workspace, expect: Expected, actual: Mapping[str, Any]) -> Iterator[Mismatch]:
    """Yield a mismatch for each key that the case expects otherwise. The order of assignees does not matter."""

    def same_people(expected: tuple[Assignee, ...], found: list[Assignee]) -> bool:
        return set(map(workspace.main_assignee, expected)) == set(found)

    stages_agree = len(expect.stages) == len(actual["stages"]) and all(
        stage.quorum in (None, found["quorum"])
        and (stage.assign_to is None or same_people(stage.assign_to, found["assign_to"]))
        for stage, found in zip(expect.stages, actual["stages"], strict=True)
    )
    agrees = {
        "refused": not expect.refused,
        "rule": expect.rule == actual["rule"],
        "decide": (expect.decide or "people") == (actual["decide"] or "people"),
        "assign_to": same_people(expect.assign_to, actual["assign_to"]),
        "quorum": expect.quorum == actual["quorum"],
        "stages": stages_agree,
    }
    written = expect.model_dump(exclude_unset=True)
    for key, is_as_expected in agrees.items():
        if key in written and not is_as_expected:
            yield Mismatch(key, _in_words(key, written[key]), _in_words(key, actual[key]))


def _in_words(key: str, value: Any) -> str:
    if value is None:
        return "people" if key == "decide" else "no rule"
    if key == "stages" and value and not any(value):
        return str(len(value))
    return json.dumps(value, ensure_ascii=False)


async def _why_not(core: JudgingContext, approval: Approval, name: str) -> str | None:
    """Return why a person could not approve the request as soon as it is asked, or None if they could."""
    person = core.identities.people.person(name)
    if not person.email:
        raise BadRequest("expect", f"{name!r} is not an e-mail address, nor an alias under `people`")
    actor = await rights.look_up_for(core, Actor("web", person.email, known_as=person), approval)
    try:
        voting.check_vote(core.workspace(approval.workspace), approval, actor, Verdict.APPROVE, core.now())
    except SaysoError as refusal:
        return str(refusal)
    return None
