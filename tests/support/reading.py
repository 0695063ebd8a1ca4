"""What a reviewer would read on either platform, with no server."""

from dataclasses import dataclass

from adapters.msteams import cards as teams
from adapters.msteams import dialogs, elements
from adapters.slack import blocks, modals
from adapters.slack import cards as slack
from bot.domain.approvals.policy import Verdict
from sandbox.msteams import cards as teams_reading
from sandbox.slack import display as slack_reading
from templates.forms import vote_form
from tests.support import samples

LAYOUTS = {"slack": blocks.LAYOUT, "msteams": elements.LAYOUT}


@dataclass
class Seen:
    text: str
    controls: list[str]  # the labels of buttons, and the ids of inputs


def card(platform, approval, **view):
    view = samples.view(approval, **view)
    if platform == "slack":
        return _in_slack(slack.card_message(view))
    return _in_teams(teams_reading.card_of(teams.card_activity(view)))


def form(platform, approval, **view):
    drawn = vote_form(samples.view(approval, **view), Verdict.APPROVE, LAYOUTS[platform])
    if platform == "slack":
        return _in_slack(modals.draw(drawn))
    return _in_teams(dialogs.draw(drawn)["task"]["value"]["card"]["content"])


def _in_slack(body):
    controls = [label for label, _ in slack_reading.buttons(body)] + [each.id for each in slack_reading.inputs(body)]
    return Seen(slack_reading.text(body, {}), controls)


def _in_teams(body):
    controls = [label for label, _ in teams_reading.buttons(body)] + [each.id for each in teams_reading.inputs(body)]
    return Seen(teams_reading.text(body), controls)
