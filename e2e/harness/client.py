"""A Flight SQL client, on ADBC. Keyword arguments are Tributary's settings, sent as headers."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import adbc_driver_flightsql.dbapi
import adbc_driver_manager
import pyarrow as pa

from harness.compare import Row, rows_of


class QueryError(Exception):
    """A query failed, before its first row or after."""


def _headers(settings: Mapping[str, object]) -> dict[str, str]:
    prefix = adbc_driver_flightsql.DatabaseOptions.RPC_CALL_HEADER_PREFIX.value
    return {f"{prefix}x-tributary-{name}": str(value) for name, value in settings.items()}


@dataclass(frozen=True)
class Plan:
    """What `EXPLAIN` printed."""

    text: str

    def __str__(self) -> str:
        return self.text

    def statements(self, engine: str | None = None) -> list[str]:
        """The statements sent to one engine, or to any."""
        found, current = [], None
        for line in self.text.splitlines():
            if statement := re.match(r"\W*sql: (.*)", line):
                if engine in (None, current):
                    found.append(statement[1])
            elif remote := re.search(r"\bRemote ([\w.-]+)", line):
                current = remote[1]
        return found


class Client:
    """One connection. `options` are the driver's own, such as `username` and `password`."""

    def __init__(
        self, url: str, options: Mapping[str, str] | None = None, **settings: object
    ) -> None:
        self.connection = adbc_driver_flightsql.dbapi.connect(
            url, db_kwargs={**(options or {}), **_headers(settings)}, autocommit=True
        )

    def close(self) -> None:
        self.connection.close()

    @contextmanager
    def stream(
        self, sql: str, parameters: Sequence[object] | None = None, /, **settings: object
    ) -> Iterator[pa.RecordBatchReader]:
        """The result, batch by batch. With `parameters`, the statement is prepared first."""
        try:
            with self.connection.cursor() as cursor:
                statement = cursor.adbc_statement
                statement.set_options(**_headers(settings))
                if parameters is None:
                    statement.set_sql_query(sql)
                    reader = pa.RecordBatchReader.from_stream(statement.execute_query()[0])
                else:
                    reader = cursor.execute(sql, parameters).fetch_record_batch()
                with reader:
                    yield reader
        except TimeoutError:
            raise
        except (adbc_driver_manager.Error, pa.ArrowException, OSError) as error:
            raise QueryError(str(error)) from None

    def table(
        self, sql: str, parameters: Sequence[object] | None = None, /, **settings: object
    ) -> pa.Table:
        with self.stream(sql, parameters, **settings) as reader:
            return reader.read_all()

    def rows(
        self, sql: str, parameters: Sequence[object] | None = None, /, **settings: object
    ) -> list[Row]:
        return rows_of(self.table(sql, parameters, **settings))

    def value(
        self, sql: str, parameters: Sequence[object] | None = None, /, **settings: object
    ) -> Any:
        """The one value of a result with one row and one column."""
        [(value,)] = self.rows(sql, parameters, **settings)
        return value

    def explain(self, sql: str, /, **settings: object) -> Plan:
        return Plan("\n".join(line for (line,) in self.rows(f"EXPLAIN {sql}", **settings)))

    def analyze(self, sql: str, /, **settings: object) -> Plan:
        return self.explain(f"ANALYZE {sql}", **settings)
