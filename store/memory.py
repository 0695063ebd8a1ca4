"""Small facts by name, and the `Memory` port on them."""

from functools import partial

from sqlalchemy import Connection, select

from store.database import Database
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
