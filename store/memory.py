"""Small facts by name, and the `Memory` port on them."""

import asyncio
from functools import partial

from sqlalchemy import Connection, select

from store.database import Database
from store.schema import Schema
from store.tables import memory

c = memory.c


def get(db: Connection, name: str) -> str | None:
    return db.execute(select(c.value).where(c.name == name)).scalar()


def put(db: Connection, name: str, value: str | None) -> None:
    """Store a value under a name. None removes it."""
    db.execute(memory.delete().where(c.name == name))
    if value is not None:
        db.execute(memory.insert(), {"name": name, "value": value})


class StoredMemory:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def get(self, name: str) -> str | None:
        return await self._database.read(partial(get, name=name))

    async def under(self, prefix: str) -> list[str]:
        query = select(c.name).where(c.name.startswith(prefix, autoescape=True))
        names = await self._database.read(lambda db: db.execute(query).scalars().all())
        return [name.removeprefix(prefix) for name in names]

    async def put(self, name: str, value: str | None) -> None:
        if await self.get(name) != value:
            await self._database.write(partial(put, name=name, value=value))


class ScratchMemory:
    """A copy of what is stored, for a command that only looks. What it learns is forgotten when it ends."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._copy: asyncio.Task[dict[str, str]] | None = None

    async def get(self, name: str) -> str | None:
        return (await self._values()).get(name)

    async def under(self, prefix: str) -> list[str]:
        return [name.removeprefix(prefix) for name in await self._values() if name.startswith(prefix)]

    async def put(self, name: str, value: str | None) -> None:
        values = await self._values()
        values.pop(name, None)
        if value is not None:
            values[name] = value

    async def _values(self) -> dict[str, str]:
        if not self._copy:
            self._copy = asyncio.create_task(self._read_all())
        return await asyncio.shield(self._copy)

    async def _read_all(self) -> dict[str, str]:
        if await asyncio.to_thread(self._database.schema) is Schema.MISSING:
            return {}
        return await self._database.read(lambda db: dict(db.execute(select(c.name, c.value)).all()))
