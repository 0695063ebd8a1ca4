"""Reads checked Block Kit as a person would: its text, its buttons and its inputs."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime

from sandbox.chat import Input
from sandbox.json_checks import walk
from sandbox.slack.blocks import initial_options
from sandbox.world import Json, Person

PARTS = ("blocks", "label", "fields", "elements", "accessory", "element", "options", "hint")
TOKEN = re.compile(r"<([^<>|]+)(?:\|([^<>]*))?>")  # <target> or <target|label>: a mention, a link or a date
# *bold*, _italic_, ~struck~ or `code`, not inside a word.
EMPHASIS = re.compile(r"(?<!\w)([*_~`])(?=\S)(.+?)(?<=\S)\1(?!\w)")


def with_ids(body: Json) -> list[Json]:
    """Return a body's blocks, with an id made up for each that has none, as Slack does."""
    return [{"block_id": f"b{index}"} | block for index, block in enumerate(body.get("blocks") or [])]


def mrkdwn(source: str, users: Mapping[str, Person]) -> str:
    """Return mrkdwn as it is shown: with names for mentions, labels for links, and no marks of emphasis."""

    def shown(token: re.Match[str]) -> str:
        target, label = token.groups()
        if target[0] == "@" and target[1:] in users:
            return "@" + users[target[1:]].name
        return label or re.sub("^!", "@", target)

    visible = EMPHASIS.sub(r"\2", TOKEN.sub(shown, source))
    return visible.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")


def run_text(run: Json, users: Mapping[str, Person]) -> str:
    if "usergroup_id" in run:
        return f"@{run['usergroup_id']}"
    words = run.get("text", "").replace("\u2060", "")  # a word joiner is not seen
    return words or run.get("url") or mrkdwn(f"<@{run['user_id']}>", users)


def text(body: Json, users: Mapping[str, Person]) -> str:
    if not body.get("blocks"):  # beside blocks, `text` only feeds notifications
        source: str = body.get("text") or ""
        return mrkdwn(source, users) if body.get("mrkdwn", True) else source
    lines = []
    for node in walk(body, PARTS):
        kind = node.get("type")
        if kind in ("rich_text_section", "rich_text_quote", "rich_text_preformatted"):
            lines.append("".join(run_text(run, users) for run in node["elements"]))
        elif node is not body and kind not in ("text", "button"):
            for part in (node.get("text", node), node.get("description", {})):
                words = node if isinstance(part, str) else part
                if words.get("type") == "mrkdwn":
                    lines.append(mrkdwn(words["text"], users))
                elif words.get("type") == "plain_text":
                    lines.append(words["text"])
    return "\n".join(lines)


def mentioned(body: Json) -> list[str]:
    """Return the ids of the people and user groups that a message mentions, and `channel` for @here and its kind."""
    found = []
    for node in walk(body, PARTS):
        found += [node[key] for key in ("user_id", "usergroup_id") if key in node]
        words = node["text"] if isinstance(node.get("text"), dict) else node
        if words.get("type") == "mrkdwn" or (node is body and body.get("mrkdwn", True)):
            for target, _ in TOKEN.findall(words.get("text") or ""):
                if target in ("!here", "!channel", "!everyone"):
                    found.append("channel")
                found += re.findall(r"^(?:@|!subteam\^)(\w+)$", target)  # @USER or !subteam^GROUP
    return found


def buttons(body: Json) -> list[tuple[str, Json]]:
    return [
        (node["text"]["text"], {"action_id": f"a{index}", "block_id": block["block_id"]} | node)
        for block in with_ids(body)
        for index, node in enumerate(walk(block, ("elements", "accessory")))
        if node["type"] == "button"
    ]


def elements(view: Json) -> dict[str, Json]:
    return {block["block_id"]: block["element"] for block in with_ids(view) if block["type"] == "input"}


def inputs(view: Json) -> list[Input]:
    labels = {block["block_id"]: block["label"]["text"] for block in with_ids(view) if block["type"] == "input"}
    return [
        Input(
            block_id,
            labels[block_id],
            element.get("multiline", False),
            _initial(element),
            {option["text"]["text"]: option["value"] for option in element.get("options", [])},
            element.get("action_id", ""),
        )
        for block_id, element in elements(view).items()
    ]


def _initial(element: Json) -> str | None:
    if "initial_date_time" in element:
        return f"{datetime.fromtimestamp(element['initial_date_time'], UTC):%Y-%m-%dT%H:%M}"
    chosen = ",".join(option["value"] for option in initial_options(element))
    return element.get("initial_value") or element.get("initial_date") or chosen or None


def _timestamp(picked: str) -> int:
    """Return a picked time as Slack sends it. The sandbox's people live in UTC, unless the text names an offset."""
    moment = datetime.fromisoformat(picked)
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def state(view: Json, values: dict[str, str]) -> Json:
    """Return a view's `state` with these values in its inputs. A blank input is null."""
    filled = {}
    for block_id, element in elements(view).items():
        value = values.get(block_id) or None
        entry: Json
        if element["type"] == "multi_users_select":
            entry = {"selected_users": value.split(",") if value else []}
        elif element["type"] in ("checkboxes", "multi_static_select"):
            entry = {"selected_options": [o for o in element["options"] if o["value"] in (value or "").split(",")]}
        elif element["type"] == "datepicker":
            entry = {"selected_date": value}
        elif element["type"] == "datetimepicker":
            entry = {"selected_date_time": _timestamp(value) if value else None}
        elif "options" in element:
            entry = {"selected_option": next((o for o in element["options"] if o["value"] == value), None)}
        else:
            entry = {"value": value}
        filled[block_id] = {element.get("action_id", "a0"): {"type": element["type"], **entry}}
    return {"values": filled}
