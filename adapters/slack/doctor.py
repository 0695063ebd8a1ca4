"""`sayso doctor`, for Slack."""

import json
import secrets
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import replace

from slack_sdk.signature import SignatureVerifier

from adapters import http
from adapters.slack import errors, modals, queues
from adapters.slack.blocks import LAYOUT
from adapters.slack.cards import card_message, notice_message
from adapters.slack.platform import Slack
from adapters.slack.socket_mode import SocketMode
from bot.core.doctor_checks import CheckResult, failed, probe
from bot.core.ports import Failure, RetryLater
from bot.domain.approvals.policy import Verdict
from bot.domain.deliveries.purposes import Topic
from bot.domain.rights.audience import Section
from templates.ask_forms import free_form
from templates.details import details_dialog
from templates.dialog import FIRST_PAGE, Button, Draft
from templates.forms import vote_form
from templates.notices import notice_about
from templates.queue import QueuePage
from templates.view import ApprovalView

_REQUIRED_SCOPES = ("chat:write", "commands", "users:read", "users:read.email")
_REINSTALL = "add it under OAuth & Permissions, then install the app again"
_ADD_METADATA = (
    "add the scope metadata.message:read, the event message_metadata_posted and its metadata_subscriptions: "
    "paste `sayso manifest slack` under App Manifest, then install the app again"
)


async def check_app(slack: Slack, *, uses_groups: bool) -> AsyncIterator[CheckResult]:
    """Check the bot token and its scopes, on which every call to Slack depends."""
    yield await probe("Slack bot token", slack.people.installation(), "copy it again from OAuth & Permissions")
    scopes = slack.api.scopes
    required = list(_REQUIRED_SCOPES)
    if uses_groups:
        required.append("usergroups:read")
    missing = [scope for scope in required if scope not in scopes]
    if not scopes:
        yield CheckResult("Slack scopes", "warn", "Slack did not list them", "compare them with `sayso manifest slack`")
    elif missing:
        yield CheckResult("Slack scopes", "FAIL", f"missing {', '.join(missing)}", _REINSTALL)
    else:
        yield CheckResult("Slack scopes")


async def check_paths(slack: Slack, channels: Iterable[str], public_url: str | None) -> AsyncIterator[CheckResult]:
    """Check that clicks can come in, and that cards can go out to each channel."""
    if trouble := slack.rotating_token_failure:
        yield failed("Slack token rotation", trouble, "")
    if slack.api.scopes and "metadata.message:read" not in slack.api.scopes:
        harm = "a card whose post went unanswered keeps its buttons until someone clicks it"
        yield CheckResult("Slack's word of our posts", "warn", harm, _ADD_METADATA)
    if slack.socket_mode:
        fix = "give app_token an app-level token (xapp-) with connections:write, from Basic Information"
        yield await probe("Slack Socket Mode", _connect_and_close(slack.socket_mode), fix)
    elif public_url:
        yield await _check_events_url(slack, f"{public_url}/slack/events")
    bot_user_id = (await slack.people.installation())["user_id"]
    for channel in channels:
        # Reading a channel would take two more scopes. A message that only the bot can see takes none.
        post = slack.api.call("chat.postEphemeral", channel=channel, user=bot_user_id, text="sayso doctor")
        yield await probe(f"slack:{channel}", post, "check the id, and type /invite @Sayso in the channel")


async def _connect_and_close(socket_mode: SocketMode) -> None:
    socket = await socket_mode.connect()
    await socket.close()  # at once, since Slack may send a click to any open connection


async def _check_events_url(slack: Slack, url: str) -> CheckResult:
    """Send our events URL a signed challenge, as Slack does.

    Only Slack itself can show that the signing secret is the app's.
    """
    challenge = secrets.token_hex(8)
    stamp = str(int(time.time()))
    body = json.dumps({"type": "url_verification", "challenge": challenge})
    signature = SignatureVerifier(slack.settings.signing_secret or "").generate_signature(timestamp=stamp, body=body)
    headers = {"Content-Type": "application/json", "X-Slack-Request-Timestamp": stamp, "X-Slack-Signature": signature}
    call = http.call(slack.api.session, "POST", url, data=body, headers=headers)
    return await http.reaches_us("Slack's way in", call, lambda answer: answer.ok and challenge.encode() in answer.body)


async def validate(slack: Slack, samples: Sequence[ApprovalView]) -> AsyncIterator[CheckResult]:
    """Have Slack itself validate one of everything that we draw. `samples` starts with a pending approval."""
    for name, form in _validation_forms(samples).items():
        subject = f"Slack's verdict on our {name}"
        try:
            answer = await http.call(slack.api.session, "POST", f"{slack.api.url}blocks.validate", data=form)
        except Failure as failure:
            yield failed(subject, failure, "try again")
            return
        if isinstance(answer.json, dict) and answer.json.get("ok"):
            yield CheckResult(subject)
            continue
        refusal = errors.failure_of(answer)
        if isinstance(refusal, RetryLater):  # Slack has not judged what we drew
            yield CheckResult(subject, "FAIL", str(refusal), refusal.fix or "try again")
            return
        yield CheckResult(subject, "FAIL", answer.refusal, "this is a fault in Sayso; please report it")


def _validation_forms(samples: Sequence[ApprovalView]) -> dict[str, dict[str, str]]:
    """Return the arguments of blocks.validate for each kind of message and view, by the kind's name."""
    pending = samples[0]
    messages = {f"{sample.approval.status} card": card_message(sample) for sample in samples}
    messages["notice"] = notice_message(notice_about(Topic.ENDED, samples[-1]))
    details = replace(details_dialog(pending, FIRST_PAGE, LAYOUT), buttons=(Button("reveal", FIRST_PAGE),))
    views = {
        "form": modals.draw(vote_form(pending, Verdict.APPROVE, LAYOUT)),
        "details": modals.draw(details),
        "ask form": modals.draw(free_form(Draft("ask", "sample"), {"default|role:sample": "sample"})),
        "home": queues.home_view([QueuePage(Section.WAITING, samples, 0, len(samples), True)], has_web=True),
    }
    forms = {name: {"blocks": json.dumps(message["blocks"])} for name, message in messages.items()}
    forms |= {name: {"view": json.dumps(view)} for name, view in views.items()}
    return forms
