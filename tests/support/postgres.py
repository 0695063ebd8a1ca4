"""Real PostgreSQL servers of the test's own, on loopback: for failovers, poolers and restores onto a new server."""

import asyncio
import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

import psycopg

from tests.conftest import missing
from tests.support.stage import eventually, free_port, run_command

_AS_ITS_USER = {"user": "postgres"} if os.geteuid() == 0 else {}  # neither PostgreSQL nor PgBouncer runs as root


def program(name):
    """Debian keeps the server's programs off the path."""
    folders = [os.environ["PATH"], *map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True))]
    return shutil.which(name, path=os.pathsep.join([*folders, "/usr/sbin"])) or missing(f"install {name}")


async def _run(name, *arguments):
    code, out, err = await run_command(*arguments, program=program(name), cwd="/", **_AS_ITS_USER)
    assert code == 0, out + err


class Server:
    """One server. `sayso` is a plain role there, which owns the database `sayso`."""

    def __init__(self, folder):
        self.port = free_port()
        self.folder = folder / str(self.port)
        self.url = self.url_for("sayso")
        self._process = None

    def url_for(self, role, database="sayso"):
        return f"postgresql://{role}@127.0.0.1:{self.port}/{database}"

    async def start(self):
        options = ("-D", self.folder, "-p", str(self.port), "-h", "127.0.0.1", "-k", "", "-c", "fsync=off")
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self._process = await asyncio.create_subprocess_exec(
            program("postgres"), *options, cwd="/", **quiet, **_AS_ITS_USER
        )
        await _answers(self.url_for("admin", "postgres"))

    async def sql(self, *statements, database="postgres"):
        """Run these as the superuser, and return the rows of the last."""
        async with await psycopg.AsyncConnection.connect(self.url_for("admin", database), autocommit=True) as db:
            for statement in statements:
                cursor = await db.execute(statement)
            return await cursor.fetchall() if cursor.description else []

    async def set(self, name, value):
        await self.sql(f"ALTER SYSTEM SET {name} = '{value}'", "SELECT pg_reload_conf()")

    async def promote(self):
        assert await self.sql("SELECT pg_promote()") == [(True,)]

    def freeze(self):
        """As when its machine hangs: connections stay open, and nothing answers."""
        self._signal_all(signal.SIGSTOP)

    async def crash(self):
        if self._process and self._process.returncode is None:
            self._process.send_signal(signal.SIGQUIT)  # PostgreSQL's immediate shutdown
            self._signal_all(signal.SIGCONT)
            await self._process.wait()

    def _signal_all(self, number):
        with suppress(ProcessLookupError):
            os.kill(self._process.pid, number)
        children = subprocess.run(["pgrep", "-P", str(self._process.pid)], capture_output=True).stdout.split()
        for child in children:
            with suppress(ProcessLookupError):
                os.kill(int(child), number)


class Servers:
    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack

    async def primary(self, role="sayso"):
        server = self._new()
        await _run("initdb", "-D", server.folder, "-U", "admin", "-A", "trust", "-E", "UTF8", "--no-sync")
        await server.start()
        await server.sql(f"CREATE ROLE {role} LOGIN", f"CREATE DATABASE sayso OWNER {role}")
        server.url = server.url_for(role)
        return server

    async def standby_of(self, primary):
        """A synchronous one, so that it holds every commit that was acknowledged."""
        server = self._new()
        source = primary.url_for("admin", "postgres")
        await _run("pg_basebackup", "-d", source, "-D", server.folder, "-R", "--checkpoint=fast", "--no-sync")
        await server.start()
        await primary.set("synchronous_standby_names", "*")
        await eventually(lambda: primary.sql("SELECT 1 FROM pg_stat_replication WHERE sync_state = 'sync'"))
        return server

    async def pooler_before(self, server, mode):
        """Start PgBouncer, and return the URL that leads through it."""
        port = free_port()
        users, settings = self._folder / f"{port}.users", self._folder / f"{port}.ini"
        users.write_text('"sayso" ""\n')
        settings.write_text(
            f"[databases]\nsayso = host=127.0.0.1 port={server.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"auth_type = trust\nauth_file = {users}\npool_mode = {mode}\n"
        )
        process = await asyncio.create_subprocess_exec(program("pgbouncer"), "-q", settings, cwd="/", **_AS_ITS_USER)
        self._stack.push_async_callback(process.wait)
        self._stack.callback(process.kill)
        url = f"postgresql://sayso@127.0.0.1:{port}/sayso"
        await _answers(url)
        return url

    def _new(self):
        server = Server(self._folder)
        self._stack.push_async_callback(server.crash)
        return server


@asynccontextmanager
async def postgres_servers():
    with tempfile.TemporaryDirectory(prefix="sayso-postgres-") as folder:
        if _AS_ITS_USER:
            shutil.chown(folder, **_AS_ITS_USER)
        async with AsyncExitStack() as stack:
            yield Servers(Path(folder), stack)


def url_of_either(*servers):
    """The URL of several servers, as libpq writes it."""
    return f"postgresql://sayso@{','.join(f'127.0.0.1:{server.port}' for server in servers)}/sayso"


async def _answers(url):
    async def connects():
        with suppress(psycopg.OperationalError):
            await (await psycopg.AsyncConnection.connect(url)).close()
            return True

    await eventually(connects)
