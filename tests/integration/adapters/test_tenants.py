"""Enterprise Grid, and the ways in which Microsoft's tenants differ."""

import pytest
import trustme
from cryptography import x509

from bot.config.reader import ConfigError
from tests.support.stage import eventually


def signing_in_with(stage, **credential):
    chat = stage.box.chat_settings()
    del chat["msteams"]["app_secret"]
    chat["msteams"] |= credential
    return chat


async def test_an_org_wide_token_names_the_workspace_of_a_user_group(stage):
    stage.slack.organisation, stage.slack.sibling_team_ids = "E0SAMPLE1", ["T0SAMPLE1"]
    await stage.start(roles={"mlro": {"members": [f"slack-group:{stage.slack.add_group([stage.deputy])}"]}})
    approval = await stage.ask()
    await stage.decide(stage.deputy, await stage.card(approval, where=stage.deputy))
    assert (await stage.get(approval))["status"] == "approved"


async def test_teams_signs_in_with_a_certificate_and_reads_it_again_when_it_is_replaced(stage, tmp_path):
    def replace_certificate():
        authority = trustme.CA()
        issued = authority.issue_cert("bot.example.com", key_type=trustme.KeyType.RSA)
        pem = b"Bag Attributes\n" + authority.cert_pem.bytes() + issued.private_key_and_cert_chain_pem.bytes()
        (tmp_path / "bot.pem").write_bytes(pem.replace(b"\n", b"\r\n"))
        stage.msteams.identity.certificates = [x509.load_pem_x509_certificate(issued.cert_chain_pems[0].bytes())]

    replace_certificate()
    await stage.start(chat=signing_in_with(stage, certificate="bot.pem"))
    await stage.card(await stage.ask(), "msteams")
    replace_certificate()
    stage.msteams.revoke_tokens()
    await stage.card(await stage.ask(), "msteams")


async def test_teams_signs_in_with_a_workload_identitys_token_as_it_is_renewed(stage, tmp_path):
    def renew(token):
        (tmp_path / "token").write_text(f"{token}\n")
        stage.msteams.identity.federated_tokens = {token}
        stage.msteams.revoke_tokens()

    renew("sample-first")
    await stage.start(chat=signing_in_with(stage, token_file=str(tmp_path / "token")))
    renew("sample-second")
    await stage.card(await stage.ask(), "msteams")


@pytest.mark.parametrize(
    ("credential", "words"),
    [
        ({}, "app_secret: this is required"),
        ({"app_secret": "sample", "certificate": "bot.pem"}, "certificate: app_secret is set too"),
        ({"token_file": "missing"}, "token_file: .*cannot be read"),
        ({"certificate": "lone.pem"}, "certificate: .*both a private key and a certificate"),
        ({"certificate": "curve.pem"}, "not RSA"),
        ({"certificate": "unknown.pem"}, "AADSTS700027.*upload this certificate"),
    ],
)
async def test_a_credential_that_cannot_work_stops_the_start_and_says_why(stage, tmp_path, credential, words):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "lone.pem")
    for name, kind in (("curve.pem", trustme.KeyType.ECDSA), ("unknown.pem", trustme.KeyType.RSA)):
        authority.issue_cert("bot.example.com", key_type=kind).private_key_and_cert_chain_pem.write_to_path(
            tmp_path / name
        )
    with pytest.raises(ConfigError, match=words):
        await stage.start(chat=signing_in_with(stage, **credential))


async def test_the_other_audience_and_a_service_url_without_its_slash_are_taken(sayso):
    teams = sayso.msteams
    token = teams.token(aud=f"api://botid-{teams.identity.app_id}", serviceurl=teams.service_url.rstrip("/"))
    assert (await teams.deliver(teams.activity(sayso.lead, sayso.lead, text="help"), token))[0] == 200


async def test_the_region_and_a_chats_id_outlast_a_restart(stage):
    chat = {"msteams": stage.box.chat_settings()["msteams"] | {"service_url": f"{stage.box.url}/msteams/teams/"}}
    settings = {"chat": chat, "teams": {}, "roles": {"mlro": {"members": [stage.mlro.email]}}}
    await stage.start(**settings)
    await stage.msteams.say(stage.mlro, "help")
    await stage.card(await stage.ask(), "msteams")
    await stage.stop()
    stage.msteams.fail("create_conversation", None, error="BadArgument")
    await stage.start(**settings)
    await stage.card(await stage.ask(), "msteams")


async def test_a_private_channel_is_welcomed_and_left_by_itself_and_a_deleted_team_is_forgotten(sayso):
    teams, channel = sayso.msteams, sayso.msteams.add_channel("private")

    async def places():
        return {row.name.removeprefix("msteams:team:") for row in await sayso.rows(query)}

    query, us = "SELECT name FROM memory WHERE name LIKE 'msteams:team:%'", [{"id": teams.bot_id}]
    await teams.install(teams.team_id)
    await teams.announce("channelMemberAdded", channel, membersAdded=us)
    await eventually(lambda: any(f"msteams:{channel}" in each.text for each in teams.messages_in(channel)))
    assert await places() == {teams.team_id, channel}
    await teams.announce("channelMemberRemoved", channel, membersRemoved=us)
    assert await places() == {teams.team_id}
    await teams.announce("teamDeleted", teams.team_id)
    assert await places() == set()


async def test_a_private_answer_to_a_click_in_a_thread_goes_to_that_thread(sayso):
    card = await sayso.card(await sayso.ask())
    for thread in (None, "1700000000.000100"):
        card.thread = thread
        await sayso.slack.click(sayso.stranger, card, "Approve")
        assert [call for call in sayso.slack.calls if call.method == "response_url"][-1].args.get("thread_ts") == thread
