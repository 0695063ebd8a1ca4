"""Running a SQLAlchemy statement on the driver's own cursor, for the few that every approval goes through.

`Connection.execute` works out a statement's cache key, parameters and result metadata at every call, which takes
longer than SQLite takes to run it. Here that is done once. Any other query should use `Connection.execute`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Delete, Dialect, Insert, Select, TextClause, Update, exc
from sqlalchemy.sql.compiler import SQLCompiler

Values = Mapping[str, Any]
_Convert = Callable[[Any], Any]


class Result(NamedTuple):
    rows: list[Sequence[Any]]
    rowcount: int

    def first(self) -> Sequence[Any] | None:
        return self.rows[0] if self.rows else None


class _Compiled:
    """One statement, for one dialect and one set of parameter names."""

    def __init__(self, statement: "Statement", dialect: Dialect, names: Iterable[str]) -> None:
        compiled = statement.compile(dialect=dialect, column_keys=list(names))
        assert isinstance(compiled, SQLCompiler)
        assert not compiled.post_compile_params, "a statement with IN (…) of a list cannot be prepared"
        self.sql = compiled.string
        self._order = compiled.positiontup
        self._fixed = {name: bind.value for bind, name in compiled.bind_names.items() if not bind.required}
        self._to_driver: dict[str, _Convert] = {}
        for bind, name in compiled.bind_names.items():
            if convert := bind.type.dialect_impl(dialect).bind_processor(dialect):
                self._to_driver[name] = convert
        self._from_driver: dict[int, _Convert] = {}
        columns = getattr(statement, "exported_columns", ())
        self.returns_rows = len(columns) > 0  # asking psycopg's cursor costs a quarter as much as the statement
        for number, column in enumerate(columns):
            if convert := column.type.dialect_impl(dialect).result_processor(dialect, None):
                self._from_driver[number] = convert

    def parameters(self, values: Values) -> Any:
        """Return the values as the driver takes them: by name, or as a list."""
        given = {**self._fixed, **values}
        for name, convert in self._to_driver.items():
            if given[name] is not None:
                given[name] = convert(given[name])
        return given if self._order is None else [given[name] for name in self._order]

    def row(self, from_driver: Sequence[Any]) -> Sequence[Any]:
        row = list(from_driver)
        for number, convert in self._from_driver.items():
            if row[number] is not None:
                row[number] = convert(row[number])
        return row


Statement = Select[*tuple[Any, ...]] | Insert | Update | Delete | TextClause


class Prepared:
    def __init__(self, statement: Statement) -> None:
        self._statement = statement
        self._compiled: dict[tuple[str, ...], _Compiled] = {}  # by dialect and parameter names

    def run(self, db: Connection, *values: Values) -> Result:
        """Run the statement once for each of `values`, which must all have the same keys.

        Rows are plain sequences, and None is always NULL. Plain text gives no rows. Errors are SQLAlchemy's.
        """
        key = db.dialect.name, *values[0]
        if key not in self._compiled:
            self._compiled[key] = _Compiled(self._statement, db.dialect, values[0])
        compiled = self._compiled[key]
        driver = db.dialect.loaded_dbapi
        connection = db.connection.dbapi_connection
        assert connection
        try:
            cursor = connection.cursor()
            if len(values) == 1:
                cursor.execute(compiled.sql, compiled.parameters(values[0]))
            else:
                cursor.executemany(compiled.sql, [compiled.parameters(each) for each in values])
            rows = cursor.fetchall() if compiled.returns_rows else ()
        except driver.Error as error:
            is_lost = db.dialect.is_disconnect(error, connection, None)
            if is_lost:
                db.invalidate(error)
                db.engine.dispose()  # the server has probably dropped the pool's other connections too
            raise exc.DBAPIError.instance(
                compiled.sql, None, error, driver.Error, connection_invalidated=is_lost, dialect=db.dialect
            ) from error
        return Result([compiled.row(row) for row in rows], cursor.rowcount)
