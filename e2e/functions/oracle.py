"""Compares expressions with a real PostgreSQL, over a table of generated arguments.

oracle = Oracle(lab, n=column("int", [0, -1], lambda random: random.randint(-9, 9)))
oracle.check("abs(n)", "100 / n")
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from random import Random

import psycopg

from harness import Lab, QueryError, Row, difference

PLANS = [{"pushdown": how, "workers": count} for how in ("off", "always") for count in (0, 2)]
_NULL_SHARE = 0.08
# Each costs a query in every plan.
_FAILING_ROWS_TRIED = 3
_FAILING_ROWS = """
CREATE FUNCTION failing_rows(expression text) RETURNS SETOF int LANGUAGE plpgsql AS $$
DECLARE each_id int;
BEGIN
  FOR each_id IN SELECT id FROM t ORDER BY id LOOP
    BEGIN
      EXECUTE format('SELECT %s FROM t WHERE id = %s', expression, each_id);
    EXCEPTION WHEN data_exception OR program_limit_exceeded THEN
      RETURN NEXT each_id;
    END;
  END LOOP;
END $$"""


@dataclass(frozen=True)
class Column:
    type: str
    values: Sequence[object]
    generate: Callable[[Random], object] | None

    def sample(self, random: Random, rows: int) -> list[object]:
        drawn = [*self.values, None]
        while len(drawn) < rows:
            if random.random() < _NULL_SHARE:
                drawn.append(None)
            else:
                drawn.append(self.generate(random) if self.generate else random.choice(self.values))
        random.shuffle(drawn)
        return drawn[:rows]


def column(
    type: str, values: Sequence[object], generate: Callable[[Random], object] | None = None
) -> Column:
    """Holds each of `values` and NULL. Other rows come from `generate`, or else repeat those."""
    return Column(type, values, generate)


class Oracle:
    """The table `t`, with `id` and the given columns, and a planner with two workers over it."""

    def __init__(
        self,
        lab: Lab,
        *,
        rows: int = 300,
        seed: int = 0,
        plans: Sequence[Mapping[str, object]] = PLANS,
        setup: Sequence[str] = (),
        **columns: Column,
    ) -> None:
        self._plans = plans
        declared = ", ".join(f"{name} {it.type}" for name, it in columns.items())
        table = f"CREATE TABLE t(id int PRIMARY KEY, {declared})"
        self.postgres = lab.postgres(*setup, table, _FAILING_ROWS)
        self._connection = lab.own(self.postgres.connect())
        self._connection.execute("SET timezone = 'UTC'")
        samples = [it.sample(Random(f"{seed} {name}"), rows) for name, it in columns.items()]
        with self._connection.cursor().copy("COPY t FROM STDIN") as copy:
            for row in zip(range(rows), *samples, strict=True):
                copy.write_row(row)
        self._connection.execute("ANALYZE t")
        self.client = lab.cluster(lab.manifest(source=self.postgres), workers=2).client

    def set_timezone(self, name: str) -> None:
        """For both systems, in all later checks."""
        self._connection.execute(f"SET timezone = '{name}'")
        self._plans = [{**plan, "timezone": name} for plan in self._plans]

    def check(self, *expressions: str, tolerance: float = 0) -> None:
        """Each expression has PostgreSQL's value on every row, or fails where PostgreSQL fails."""
        # One query for all is quicker. They are taken singly only if that one differs or fails.
        together = self._select(expressions)
        expected = self._expected(together)
        if expected is not None and not self._difference(together, expected, tolerance):
            # One expression that the source does not take would keep all the others from it.
            is_kept = len(expressions) > 1 and not self._is_sent(*expressions)
            sent = [it for it in expressions if is_kept and self._is_sent(it)]
            if 0 < len(sent) < len(expressions):
                self.check(*sent, tolerance=tolerance)
            return
        faults = [f"{it}: {fault}" for it in expressions if (fault := self._fault(it, tolerance))]
        assert not faults, "\n".join(faults)
        assert expected is None, f"right one by one, but not together: {together}"

    def check_queries(self, *queries: str, tolerance: float = 0) -> None:
        """Each whole query gives PostgreSQL's rows, in any order, or fails as it does there."""
        faults = []
        for sql in queries:
            expected = self._expected(sql)
            if expected is None:
                fault = self._success(sql)
            else:
                fault = self._difference(sql, expected, tolerance)
            if fault:
                faults.append(f"{sql}: {fault}")
        assert not faults, "\n".join(faults)

    def _is_sent(self, *expressions: str) -> bool:
        plan = {**self._plans[-1], "pushdown": "always", "workers": 0}
        return "not pushed" not in str(self.client.explain(self._select(expressions), **plan))

    def _fault(self, expression: str, tolerance: float) -> str | None:
        found = self._connection.execute("SELECT failing_rows(%s)", [expression])
        failing = [str(row) for (row,) in found]
        others = f"id NOT IN ({', '.join(failing)})"
        # A filter need not keep an expression off the other rows, but CASE must.
        sql = self._select([f"CASE WHEN {others} THEN {expression} END" if failing else expression])
        expected = self._expected(sql)
        # A constant that fails does so without any row.
        if expected is not None and (fault := self._difference(sql, expected, tolerance)):
            return fault
        for row in Random(0).sample(failing, min(len(failing), _FAILING_ROWS_TRIED)):
            if fault := self._success(self._select([expression], f"id = {row}")):
                return f"{fault}\n  from {self._arguments(row)}"
        return None

    @staticmethod
    def _select(expressions: Sequence[str], condition: str = "true") -> str:
        named = ", ".join(f"{it} AS c{position}" for position, it in enumerate(expressions))
        return f"SELECT id, {named} FROM t WHERE {condition}"

    def _expected(self, sql: str) -> list[Row] | None:
        """None if a value makes the query fail. Any other failure is a mistake in the test."""
        try:
            return self._connection.execute(sql).fetchall()
        except (psycopg.DataError, psycopg.errors.ProgramLimitExceeded) as error:
            if error.sqlstate is None:
                raise
            return None

    def _difference(self, sql: str, expected: list[Row], tolerance: float) -> str | None:
        for plan in self._plans:
            try:
                actual = self.client.rows(sql, **plan)
            except QueryError as error:
                return f"fails under {plan}: {error}"
            if found := difference(actual, expected, tolerance=tolerance):
                by_id = sql.startswith("SELECT id,") and len(actual) == len(expected)
                shown = self._wrong_rows(actual, expected, tolerance) if by_id else found
                return f"under {plan}: {shown}"
        return None

    def _wrong_rows(self, actual: list[Row], expected: list[Row], tolerance: float) -> str:
        wanted = {row[0]: row for row in expected}
        wrong = [
            it for it in actual if difference([it], [wanted.get(it[0], ())], tolerance=tolerance)
        ]
        return f"{len(wrong)} rows differ" + "".join(
            f"\n  {row[1:]}, not {wanted.get(row[0], ())[1:]}, from {self._arguments(row[0])}"
            for row in wrong[:3]
        )

    def _success(self, sql: str) -> str | None:
        for plan in self._plans:
            try:
                rows = self.client.rows(sql, **plan)
            except QueryError as error:
                if "panic" in str(error):
                    return f"panics under {plan}: {error}"
            else:
                return f"gives {rows[:3]} under {plan}, where PostgreSQL fails"
        return None

    def _arguments(self, row: object) -> str:
        found = self._connection.execute(f"SELECT to_json(t)::text FROM t WHERE id = {row}")
        return "".join(text for (text,) in found)
