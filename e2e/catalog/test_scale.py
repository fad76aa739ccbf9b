"""Among many tables, asking about one builds only that one's rows."""

import re

import pytest

TABLES = 1000
# The rows of other tables that a query may read: the schemas, the types and so on.
FEW = 400


@pytest.fixture(scope="module")
def client(module_lab):
    tables = [
        f"CREATE TABLE t{n}(id INTEGER PRIMARY KEY, a TEXT, b INT, c REAL)" for n in range(TABLES)
    ]
    return module_lab.serve(wide=module_lab.sqlite("PRAGMA synchronous = OFF", *tables))


def rows_built(client, sql, parameters=None):
    plan = "\n".join(line for (line,) in client.rows(f"EXPLAIN {sql}", parameters))
    counts = re.findall(r"Scan planner: .*?, (\d+) built", plan)
    assert counts, plan
    return sum(map(int, counts))


@pytest.mark.parametrize(
    ("sql", "parameters", "count"),
    [
        ("SELECT * FROM information_schema.columns WHERE table_name = 't7'", None, 4),
        ("SELECT * FROM information_schema.columns WHERE table_name = ?", ["t7"], 4),
        ("SELECT * FROM information_schema.columns WHERE upper(table_name) LIKE ?", ["T77_"], 40),
        (
            """SELECT * FROM information_schema.columns WHERE table_name IN ('t1', 't2')
        AND column_name = 'a'""",
            None,
            2,
        ),
        (
            """SELECT * FROM information_schema.table_constraints c
               JOIN information_schema.key_column_usage k USING (constraint_schema, constraint_name)
               WHERE c.table_name = 't7'""",
            None,
            1,
        ),
        (
            """SELECT attname, typname, description, row_number() OVER (PARTITION BY attrelid)
               FROM pg_namespace n JOIN pg_class c ON relnamespace = n.oid
               JOIN pg_attribute ON attrelid = c.oid JOIN pg_type t ON t.oid = atttypid
               LEFT JOIN pg_description ON objoid = c.oid AND objsubid = attnum
               WHERE nspname LIKE ? AND relname LIKE ?""",
            ["wide", "t7"],
            4,
        ),
        ("SELECT * FROM pg_attribute WHERE attrelid = ?::regclass", ["wide.t7"], 4),
        (
            """SELECT (SELECT count(*) FROM pg_attribute WHERE attrelid = c.oid) FROM pg_class c
               WHERE relname ~ '^(t7)$' AND pg_table_is_visible(c.oid)""",
            None,
            1,
        ),
    ],
    ids=range(8),
)
def test_filters_come_before_rows(client, sql, parameters, count):
    assert len(client.rows(sql, parameters)) == count
    assert rows_built(client, sql, parameters) < FEW


def test_a_condition_that_builds_large_values_waits_for_execution(client):
    sql = "SELECT 1 FROM information_schema.tables WHERE repeat(table_name, 100) = 'x'"
    assert rows_built(client, sql) > TABLES


def test_listing_all_builds_all(client):
    sql = "SELECT * FROM information_schema.columns WHERE table_schema = 'wide'"
    assert rows_built(client, sql) == len(client.rows(sql)) == 4 * TABLES
