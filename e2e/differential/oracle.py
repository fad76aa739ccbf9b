"""A real PostgreSQL that holds all the tables, and so knows the right answers."""

import psycopg

from differential.tables import Table
from harness import Lab, Row


class Oracle:
    def __init__(self, lab: Lab, tables: list[Table]) -> None:
        self._connection = lab.own(lab.postgres().connect())
        self._connection.prepare_threshold = None
        for table in map(Table.for_oracle, tables):
            for statement in (*table.definition, *table.insert()):
                self._connection.execute(statement)
        self._connection.execute("ANALYZE; SET timezone = 'UTC'; SET statement_timeout = '2s'")

    def answer(self, query: str) -> list[Row] | psycopg.Error:
        try:
            return self._connection.execute(query).fetchall()
        except psycopg.Error as error:
            if self._connection.broken:
                raise
            return error

    def refill(self, table: Table) -> None:
        for statement in (f"DELETE FROM {table.name}", *table.for_oracle().insert()):
            self._connection.execute(statement)
