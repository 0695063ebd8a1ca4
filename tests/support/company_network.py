"""A company's way out: proxy.py as its proxy, and an authority of its own that signs the sandbox's certificate."""

import asyncio
import os
import signal
import ssl
import sys
from collections.abc import Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import trustme

from tests.support.stage import eventually


@dataclass
class ForwardProxy:
    address: str
    log: Path
    kill: Callable[[], None]

    @property
    def url(self):
        return f"http://sample:made%40Up-pw1%E2%82%AC@{self.address}"

    def tunnels(self):
        """Those that have closed."""
        return self.log.read_text().count("CONNECT")


@asynccontextmanager
async def forward_proxy(folder):
    port, log, ports = folder / "proxy.port", folder / "proxy.log", ("--hostname", "127.0.0.1", "--port", "0")
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "proxy", *ports, "--port-file", port, "--log-file", log, "--timeout", "120"),
        *("--basic-auth", "sample:made@Up-pw1€", "--num-workers", "1", "--num-acceptors", "1", "--data-dir", folder),
        start_new_session=True,
    )

    def kill():
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)

    try:
        number = await eventually(lambda: port.exists() and port.read_text().strip())
        yield ForwardProxy(f"127.0.0.1:{number}", log, kill)
    finally:
        kill()
        await process.wait()


def private_authority(folder):
    """Writes ca.pem, and gives a context for a server on loopback."""
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").configure_cert(context)
    return context
