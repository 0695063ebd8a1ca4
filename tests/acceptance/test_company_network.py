"""Through a real proxy that wants a password, to platforms whose certificates a private authority has signed."""

import asyncio
import os
import re
from pathlib import Path

import pytest
from yarl import URL

from bot.config.network import read_network
from tests.support.commands import run_sayso
from tests.support.company_network import forward_proxy, private_authority
from tests.support.proxy import Proxy
from tests.support.stage import SAYSO, Stage, eventually, free_port, run_command


@pytest.fixture
async def proxy(tmp_path):
    async with forward_proxy(tmp_path) as proxy:
        yield proxy


@pytest.fixture
async def stage(database_url, tmp_path):
    async with Stage(database_url, tmp_path, tls=private_authority(tmp_path)) as stage:
        yield stage


def write_env(stage, **variables):
    stage.config.with_name(".env").write_text("".join(f"{name}={value}\n" for name, value in variables.items()))


def failures(out):
    return re.findall(r"^FAIL  (.*\n.*)", out, re.MULTILINE)


async def test_every_call_and_socket_mode_go_through_the_proxy_named_in_the_secrets_file(stage, proxy):
    write_env(stage, HTTPS_PROXY=proxy.url, SSL_CERT_FILE="ca.pem")
    await stage.spawn(socket_mode=True)
    await stage.until(lambda: stage.slack.sockets)
    approval = await stage.ask()
    cards = await stage.cards(approval)

    await stage.decide(stage.mlro, await stage.card(approval))

    await stage.callback(approval, "approval.approved")
    await stage.all_say(cards, "Approved by")
    code, out = await stage.doctor()
    assert (code, "ok    Slack Socket Mode" in out) == (0, True), out
    proxy.kill()
    await stage.until(lambda: not stage.slack.sockets)


async def test_the_doctor_tries_the_websocket_itself_and_heeds_no_proxy(stage, proxy):
    write_env(stage, WSS_PROXY=f"http://{proxy.address}", SSL_CERT_FILE="ca.pem")
    stage.configure(socket_mode=True)
    (failure,) = failures((await stage.doctor())[1])
    assert failure.startswith("Slack Socket Mode: the proxy answered 407")
    write_env(stage, HTTPS_PROXY=f"http://{proxy.address}", NO_PROXY="example.com, 127.0.0.0/8", SSL_CERT_FILE="ca.pem")
    assert (await stage.doctor())[0] == 0


async def test_the_doctor_names_the_proxy_or_the_authority_and_stops_there(stage, proxy):
    stage.configure(socket_mode=True)
    wrong = proxy.url.replace("pw1", "pw2")
    for variables, words in (
        (
            {"HTTPS_PROXY": wrong},
            "the proxy answered 407, saying: Proxy Authentication Required\n      fix: give the proxy's",
        ),
        ({"https_proxy": f"127.0.0.1:{free_port()}"}, "cannot connect to the proxy 127.0.0.1"),
        ({"HTTPS_PROXY": "socks5://127.0.0.1:1"}, "write the proxy as http://HOST:PORT"),
    ):
        write_env(stage, **variables)
        out = (await stage.doctor())[1]
        assert ([words in each for each in failures(out)], "Up-pw" in out) == ([True], False), out

    write_env(stage, HTTPS_PROXY=proxy.url, SSL_CERT_FILE="missing.pem")
    out = (await stage.doctor())[1]
    assert ["is not trusted" in each and "set SSL_CERT_FILE" in each for each in failures(out)] == [True, True], out
    assert "missing.pem cannot be used: No such file" in out


async def test_a_407_is_in_the_log_and_the_deliveries(stage, proxy, caplog):
    write_env(stage, HTTPS_PROXY=f"http://{proxy.address}")
    await stage.start()
    approval = await stage.ask()

    async def errors():
        return [row for row in await stage.deliveries(approval) if "the proxy answered 407" in (row["error"] or "")]

    await eventually(errors)
    assert "the proxy answered 407" in caplog.text
    assert "the proxy answered 407" in (await run_sayso("deliveries", "list", "--config", stage.config))[1]


async def test_the_client_reaches_sayso_through_the_proxy_and_trusts_the_authority(stage, proxy, tmp_path):
    write_env(stage, SSL_CERT_FILE="ca.pem")
    await stage.start()
    (folder := tmp_path / "ingress").mkdir()

    async with Proxy(("127.0.0.1", stage.port), tls=private_authority(folder)) as ingress:
        environ = {"SAYSO_URL": f"https://127.0.0.1:{ingress.port}", "SAYSO_API_KEY": stage.asker}
        environ |= {"PATH": os.environ["PATH"], "HTTPS_PROXY": proxy.url, "SSL_CERT_FILE": str(folder / "ca.pem")}
        ask = ("Sample deploy", "--to", "role:mlro")
        asking = asyncio.create_task(run_command(*ask, program=Path(SAYSO).with_name("sayso-ask"), env=environ))
        await stage.decide(stage.mlro, await stage.card({"title": "Sample deploy"}))
        assert (await asking)[0] == 0
    await eventually(proxy.tunnels)


@pytest.mark.parametrize(
    ("no_proxy", "url", "is_direct"),
    [
        ("slack.com", "wss://wss-primary.slack.com/link", True),
        (".slack.com", "https://slack.com/api", True),
        ("*.corp.example.com localhost", "https://ci.corp.example.com/", True),
        ("slack.com", "https://notslack.com/", False),
        ("ci.example.com:8443", "https://ci.example.com:8443/", True),
        ("ci.example.com:8443", "https://ci.example.com/", False),
        ("10.0.0.0/8,[::1]", "https://[::1]/", True),
        ("10.0.0.0/8", "https://11.0.0.1/", False),
        ("a.example.com;10.*", "https://10.1.2.3/", True),
        ("https://ci.example.com/", "https://ci.example.com/", True),
        ("[::1]:80", "http://[::1]/", True),
        ("*", "https://slack.com/", True),
        ("", "wss://wss-primary.slack.com/link", False),
    ],
)
def test_no_proxy_is_read_as_people_write_it(no_proxy, url, is_direct):
    network = read_network({"NO_PROXY": no_proxy}, {"https_proxy": "proxy.example.com:3128"}, Path())
    assert network.proxy_for(URL(url)) == (None if is_direct else URL("http://proxy.example.com:3128"))
