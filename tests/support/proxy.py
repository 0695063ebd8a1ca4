"""A TCP proxy that tests can cut: in front of the database, or as a load balancer in front of replicas."""

import asyncio
import itertools
from contextlib import suppress

from sqlalchemy import make_url


class Proxy:
    def __init__(self, *backends, tls=None):
        self.backends, self.down, self._tls = backends, False, tls
        self._turns, self._open = itertools.count(), set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0, backlog=1024, ssl=self._tls)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()

    def cut(self):
        for writer in list(self._open):
            writer.transport.abort()

    async def _serve(self, reader, writer):
        turn, ends = next(self._turns) % len(self.backends), [writer]
        for backend in () if self.down else self.backends[turn:] + self.backends[:turn]:
            with suppress(OSError):
                theirs, to_them = await asyncio.open_connection(*backend)
                ends.append(to_them)
                self._open.update(ends)
                await asyncio.gather(_pump(reader, to_them), _pump(theirs, writer))
                break
        self._open.difference_update(ends)
        writer.close()


async def _pump(reader, writer):
    with suppress(OSError):
        while data := await reader.read(65536):
            writer.write(data)
            await writer.drain()
    writer.close()


def before_database(url):
    url = make_url(url)
    return Proxy((url.host, url.port or 5432))


def through(proxy, url):
    return make_url(url).set(host="127.0.0.1", port=proxy.port).render_as_string(hide_password=False)
