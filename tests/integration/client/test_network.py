"""Whatever the proxy, the authorities, the address or the answer, the client asks or raises one of its own errors."""

import json
import os
import signal
import sys

import httpx2
import pytest
import sayso_client as client
from sayso_client import AsyncSayso, Sayso
from sayso_client._network import proxy_for

from tests.integration.client.support import TO, answer, finished, in_thread, rewrite
from tests.support.company_network import private_authority
from tests.support.proxy import Proxy as TcpProxy
from tests.support.stage import eventually, free_port

SOCKS = "socks5://127.0.0.1:1"


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


@pytest.fixture(params=["blocking", "asyncio"])
def call(request):
    """Calls a method of either client, which does not retry."""

    async def call(method, *args, url=None, **fields):
        if request.param == "asyncio":
            return await getattr(AsyncSayso(url=url, retry_for=0), method)(*args, **fields)
        return await in_thread(getattr(Sayso(url=url, retry_for=0), method), *args, **fields)

    return call


async def test_sayso_ask_goes_round_a_socks_proxy_when_told_to(desk):
    env = {"ALL_PROXY": SOCKS, "NO_PROXY": "127.0.0.1"}
    process = await desk.spawn("sayso-ask", "Sample deploy", "--to", TO, "--json", env=env)
    await desk.end()
    code, out, _ = await finished(process)
    assert (code, json.loads(out)["status"]) == (0, "approved")


@pytest.mark.parametrize(
    "env",
    [
        {"ALL_PROXY": SOCKS, "NO_PROXY": "localhost, 127.0.0.0/8"},
        {"http_proxy": "http://[", "no_proxy": "127.0.0.1"},
        {"HTTPS_PROXY": "socks4://127.0.0.1:1"},
        {"SSL_CERT_FILE": "/no/such/sample.pem"},
    ],
)
async def test_a_setting_that_the_call_does_not_need_does_no_harm(desk, call, monkeypatch, env):
    for name, value in env.items():
        monkeypatch.setenv(name, value)
    assert (await call("request", "Sample step", assign_to=TO)).status == "pending"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ALL_PROXY", "socks4://sample:madeUp1@127.0.0.1:1"),
        ("HTTPS_PROXY", "http://sample:madeUp1/x@127.0.0.1:1"),
        ("HTTPS_PROXY", "127.0.0.1:99999"),
        ("HTTPS_PROXY", "http://"),
        ("HTTPS_PROXY", "http://sample..invalid"),
        ("SSL_CERT_FILE", "/no/such/sample.pem"),
        ("SSL_CERT_FILE", __file__),
        ("SSLKEYLOGFILE", "/no/such/sample.log"),
    ],
)
async def test_a_setting_that_cannot_be_used_is_named(desk, call, monkeypatch, tmp_path, name, value):
    private_authority(tmp_path)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    monkeypatch.setenv(name, value)
    with pytest.raises(client.NotConfigured, match=name) as failure:
        await call("ask", "Sample step", url=f"https://127.0.0.1:{free_port()}")
    assert "madeUp1" not in str(failure.value)
    assert not hasattr(failure.value, "__notes__")  # nothing was sent, so no card may be left


async def test_a_socks_proxy_without_its_library_says_what_to_install(desk, call, monkeypatch):
    monkeypatch.setattr("sayso_client._network.find_spec", lambda name: None)
    monkeypatch.setenv("ALL_PROXY", SOCKS)
    with pytest.raises(client.NotConfigured, match=r"pip install socksio.*add 127\.0\.0\.1 to NO_PROXY"):
        await call("ask", "Sample step")


async def test_a_proxy_that_is_down_and_an_unknown_authority_are_named(desk, call, monkeypatch, tmp_path):
    async with TcpProxy(("127.0.0.1", desk.stage.port), tls=private_authority(tmp_path)) as ingress:
        with pytest.raises(client.Unreachable, match="set SSL_CERT_FILE"):
            await call("ask", "Sample step", url=f"https://127.0.0.1:{ingress.port}")
    monkeypatch.setenv("HTTP_PROXY", f"127.0.0.1:{free_port()}")
    with pytest.raises(client.Unreachable, match="through the proxy in HTTP_PROXY"):
        await call("ask", "Sample step")


@pytest.mark.parametrize(
    ("entry", "url", "is_direct"),
    [
        ("other.example.com,*", "https://sayso.example.com", True),
        ("Example.com", "https://sayso.example.com", True),
        ("example.com", "https://notexample.com", False),
        (".example.com", "https://sayso.example.com", True),
        ("*.example.com", "https://example.com", False),
        ("example.com:8443", "https://example.com:8443", True),
        ("example.com:8443", "https://example.com", False),
        ("https://example.com", "https://example.com", True),
        ("http://example.com", "https://example.com", False),
        ("192.0.2.0/24", "http://192.0.2.7:8080", True),
        ("192.0.2.0/24", "http://198.51.100.7", False),
        ("::1", "http://[::1]:8080", True),
        ("[::1]:8080", "http://[::1]:8080", True),
    ],
)
def test_what_no_proxy_covers(monkeypatch, entry, url, is_direct):
    monkeypatch.setenv("ALL_PROXY", SOCKS)
    monkeypatch.setenv("NO_PROXY", entry)
    assert (proxy_for(httpx2.URL(url)) is None) == is_direct


@pytest.mark.parametrize(
    "wrong",
    [
        {"url": "http://sample..invalid"},
        {"url": f"http://{'a' * 64}.invalid"},
        {"url": "http://127.0.0.1?"},
        {"url": "http://127.0.0.1/" + "a" * 65500},
        {"url": httpx2.URL("http://127.0.0.1")},
        {"api_key": b"sample"},
        {"retry_for": "300"},
    ],
)
def test_settings_that_a_library_would_trip_over_are_refused_at_once(wrong):
    with pytest.raises(client.NotConfigured):
        Sayso(**{"url": "http://127.0.0.1", "api_key": "sample"} | wrong)


async def test_any_id_gets_one_of_our_errors(desk, call):
    for approval_id, kind in [("\udcff", client.NotFound), (7, client.NotFound), ("a" * 70_000, client.BadPayload)]:
        with pytest.raises(kind):
            await call("get", approval_id)


async def test_any_answer_gets_one_of_our_errors(desk, proxy, call):
    for fault in [
        answer(200, "not gzip", Content_Encoding="gzip"),
        answer(302, Location="http://xn--/"),
        answer(302, Location="https:sample"),
        answer(407),
        rewrite('"edits":null', '"edits":5'),
        rewrite('"warnings":[', '"warnings":5,"more":['),
        rewrite('"decision":null', '"decision":{"note":0.5}'),
    ]:
        proxy.faults["create"] = [fault]
        with pytest.raises((client.BadAnswer, client.Unreachable)):
            await call("request", "Sample step", assign_to=TO)
    assert "pending" not in await desk.statuses()


async def test_what_a_signal_handler_raises_is_not_taken_for_an_outage(desk, proxy):
    program = """if True:
        import signal
        from sayso_client import Sayso

        class SoftTimeLimit(Exception): ...

        def interrupt(*_):
            raise SoftTimeLimit

        signal.signal(signal.SIGUSR1, interrupt)
        Sayso(retry_for=0).ask("Sample step")
    """
    process = await desk.spawn(sys.executable, "-c", program)
    await eventually(lambda: "get" in proxy.calls)
    process.send_signal(signal.SIGUSR1)
    assert (await finished(process))[2].splitlines()[-1] == "SoftTimeLimit"
    assert await desk.statuses() == ["cancelled"]
