"""Runs one script: its queries on both sides, and its other statements on PostgreSQL alone."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import psycopg

from harness import Client, Lab, Postgres, QueryError, Row
from harness.contract import Printed, disagreement, printed
from regress.scripts import Statement, outline, read_script

_TIMEOUT = "10s"
_QUERY = re.compile(r"[(\s]*(select|values|with|table)\b", re.IGNORECASE)
# Tributary reads from other sessions, so all that a script does must be committed, and it cannot
# be given the script's settings.
_SKIPPED = re.compile(
    r"(begin|start|commit|end|rollback|abort|savepoint|release|set|reset|explain|vacuum"
    r"|(create|drop|alter) (role|user|tablespace))\b",
    re.IGNORECASE,
)
_TEMPORARY = re.compile(r"(?<=create )(or replace )?temp(orary)?\b", re.IGNORECASE)
_DEFINITION = re.compile(
    r"(create|alter|drop)\s+(?!(unique\s+)?index|function|aggregate|trigger|rule)|select", re.I
)
_SHUFFLES = 4
_TABLES = "SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND tablename = ANY (%s)"
_SHUFFLE = """WITH old AS (DELETE FROM ONLY {0} RETURNING *)
    INSERT INTO {0} SELECT * FROM old ORDER BY random()"""


@dataclass(frozen=True)
class Outcome:
    # right, refused, different, or unspecified where PostgreSQL itself has several answers
    verdict: str
    statement: Statement
    detail: str = ""


def _set_up(connection: psycopg.Connection[Row], statement: Statement) -> bool:
    """Says whether the tables may have changed. Many statements are meant to fail."""
    if _SKIPPED.match(statement.sql):
        return False
    sql = _TEMPORARY.sub(r"\1", statement.sql).encode()
    with suppress(psycopg.Error):
        if statement.data is not None:
            with connection.cursor().copy(sql) as copy:
                copy.write(statement.data)
        elif not sql.lower().startswith(b"copy"):
            connection.execute(sql)
        return bool(_DEFINITION.match(statement.sql))
    return False


def _session(lab: Lab, database: Postgres) -> psycopg.Connection[Row]:
    connection = lab.own(database.connect())
    connection.prepare_threshold = None
    connection.execute(f"SET timezone = 'UTC'; SET statement_timeout = '{_TIMEOUT}'")
    return connection


def prepare(lab: Lab, database: Postgres, *scripts: str) -> None:
    """Makes the tables of these scripts, and runs none of their queries."""
    with _session(lab, database) as connection:
        for statement in (it for name in scripts for it in read_script(name)):
            if not _QUERY.match(statement.sql):
                _set_up(connection, statement)


class Trial:
    def __init__(self, lab: Lab, database: Postgres) -> None:
        self._lab, self._manifest = lab, lab.manifest(public=database)
        self._writer, self._reader = _session(lab, database), _session(lab, database)
        self._reader.read_only = True
        self._client: Client | None = None
        self._planner = lab.own(Lab())
        self._changes = ""

    def run(self, script: str) -> Iterator[Outcome]:
        for statement in read_script(script):
            try:
                if _QUERY.match(statement.sql):
                    yield self._judge(statement, self._answer(statement.sql))
                    continue
            except psycopg.errors.ReadOnlySqlTransaction:
                pass
            except psycopg.Error:
                continue
            if _set_up(self._writer, statement):
                self._changes += f" {outline(statement.sql)}"

    def _answer(self, sql: str) -> Printed:
        with self._reader.transaction(force_rollback=True):
            return printed(self._reader, sql)

    def _current_client(self, sql: str) -> Client:
        """The tables are discovered again only for a query that may read one that has changed."""
        changed = re.findall(r"\b(?:table|view|into|to)\s+(?:if exists )?(\w+)", self._changes)
        if self._client is None or set(changed) & set(re.findall(r"\w+", sql.lower())):
            self._planner.close()
            self._planner = self._lab.own(Lab())
            self._client = self._planner.connect(
                self._planner.planner(self._manifest), schema="public"
            )
            self._changes = ""
        return self._client

    def _judge(self, statement: Statement, answer: Printed) -> Outcome:
        sql = statement.sql
        client = self._current_client(sql)
        for pushdown in ["off", "auto"] if re.search(r"(?i)\b(from|table)\b", sql) else ["off"]:
            try:
                table = client.table(sql, pushdown=pushdown, timeout=_TIMEOUT)
            except QueryError as error:
                return Outcome("refused", statement, f"pushdown={pushdown}: {error}")
            found = disagreement(table, answer, ordered=True)
            if found and not self._has_one_order(sql, answer):
                found = disagreement(table, answer, ordered=False)
            if found:
                verdict = "different" if self._has_one_answer(sql, answer) else "unspecified"
                return Outcome(verdict, statement, f"pushdown={pushdown}: {found}")
        return Outcome("right", statement)

    def _has_one_answer(self, sql: str, answer: Printed) -> bool:
        """Whether PostgreSQL gives the same rows again, and with its tables in other orders."""
        tables = self._writer.execute(_TABLES, [re.findall(r"\w+", sql.lower())]).fetchall()
        for seed in range(_SHUFFLES):
            with suppress(psycopg.Error), self._writer.transaction(force_rollback=True):
                self._writer.execute(f"SELECT setseed({seed / _SHUFFLES})")
                for (table,) in tables:
                    self._writer.execute(_SHUFFLE.format(table))
                if Counter(printed(self._writer, sql).rows) != Counter(answer.rows):
                    return False
        return True

    def _has_one_order(self, sql: str, answer: Printed) -> bool:
        """Whether it has an ORDER BY that leaves no ties for further keys to break."""
        clause = re.search(r"\border\s+by\b.*?(?=\b(limit|offset|fetch|for)\b|$)", outline(sql))
        if not clause:
            return False
        before, after = sql[: clause.end()], sql[clause.end() :]
        for direction in ("ASC", "DESC"):
            keys = "".join(f", {at + 1} {direction}" for at in range(len(answer.types)))
            try:
                if self._answer(f"{before}\n{keys} {after}") != answer:
                    return False
            except psycopg.Error:
                return False
        return True
