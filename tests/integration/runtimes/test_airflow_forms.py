"""Airflow's tasks that ask for more than a yes."""

import pytest

from tests.integration.runtimes.test_quirks import param
from tests.support.stage import said

PARAMS = {
    "ticket": param(None, type="string", title="Ticket"),
    "owner": param("", type="string", minLength=1),
    "replicas": param(3, type="integer", maximum=5),
    "region": param("eu", enum=["eu", "us"], values_display={"us": "America"}),
    "until": param(None, type=["null", "string"], format="date"),
    "fixed": param({"a": 1}, type="object"),
    "tag": param("v1", type="string", pattern="^v"),
}


@pytest.fixture
async def rig(connect):
    return await connect("airflow", reject_options=["Reject", "No", "Hold"])


@pytest.mark.parametrize(("options", "no"), [(["Yes", "No"], "No"), (["ship", "hold"], "hold")])
async def test_other_words_for_yes_and_no(rig, options, no):
    for button, chosen in (("Approve", options[0]), ("Reject", no)):
        asked = await rig.open(options=options)
        await rig.click(asked, button)
        assert (asked.approval["form"], asked.gate.received["chosen_options"]) == (None, [chosen])


async def test_params_with_a_value_are_editable_within_their_schemas_and_the_others_are_asked_for(rig):
    asked = await rig.open(options=["OK"], params=PARAMS)
    assert asked.approval["editable"] == ["replicas", "region"]
    typed = {"Ticket": "T-1", "owner": "Sample", "replicas": "6"}
    assert "at most 5" in said(await rig.click(asked, values=typed))
    await rig.click(asked, choices=["America"], values=typed | {"replicas": "5"})
    sent = {
        "ticket": "T-1",
        "owner": "Sample",
        "replicas": 5,
        "region": "us",
        "until": None,
        "fixed": {"a": 1},
        "tag": "v1",
    }
    assert asked.gate.received == {"chosen_options": ["OK"], "params_input": sent}
    await rig.shows(asked, "3 → 5")


@pytest.mark.parametrize(("multiple", "typed", "chosen"), [(False, "1", ["green"]), (True, "0,2", ["red", "b" * 90])])
async def test_options_are_chosen_in_the_form(rig, multiple, typed, chosen):
    asked = await rig.open(options=["red", "green", "b" * 90], multiple=multiple)
    assert "Choose one" in said(await rig.click(asked))
    await rig.click(asked, values={"Options" if multiple else "Option": typed})
    assert (asked.gate.received["chosen_options"], await rig.state(asked)) == (chosen, ("approved", "sent"))


async def test_a_no_needs_no_params_and_fails_a_task_that_has_no_option_for_it(rig):
    asked = await rig.open(params=PARAMS)
    await rig.click(asked, "Reject")
    assert asked.gate.received == {"chosen_options": ["Reject"], "params_input": {}}
    asked = await rig.open(options=["OK"], defaults=["OK"])
    await rig.click(asked, "Reject")
    assert (asked.gate.received, rig.vendor.count("mark"), await rig.state(asked)) == (None, 1, ("rejected", "sent"))


async def test_silence_fails_no_task(rig):
    asked = await rig.open(options=["red", "green"], name="brief")
    await rig.wait("2m")
    await rig.shows(asked, "no option for a no")
    assert asked.gate.state == "pending"


async def test_another_answer_given_first_in_airflow_is_what_the_cards_show(rig):
    asked = await rig.open(options=["red", "green"], params={"replicas": param(3, type="integer")})
    rig.vendor.record(asked.gate, True, None, {"chosen_options": ["red"], "params_input": {"replicas": 9}})
    await rig.click(asked, choices=["green"])
    await rig.shows(asked, 'Set in Airflow: replicas: 9, chosen_options: "red"')
    assert await rig.state(asked) == ("approved", "theirs")
    assert (await rig.stage.get(asked.approval))["approved_payload"] is None


@pytest.mark.parametrize(("name", "more"), [("pin", {"format": "password"}), ("db_password", {})])
async def test_a_task_that_no_form_can_answer_is_logged_once(rig, caplog, name, more):
    rig.vendor.add(params={name: param(None, type="string", **more)})
    await rig.poll()
    await rig.poll()
    assert (await rig.approvals(), caplog.text.count(f"no form can ask for {name}")) == ([], 1)
