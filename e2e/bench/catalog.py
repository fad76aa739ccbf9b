"""Asking the catalog about one table among 10,000, beside listing them all."""

import statistics
import time
from argparse import Namespace

from harness import Client, Lab

TABLES = 10_000
COLUMNS = 10
# Each gives the columns of the tables whose names are like its parameter.
QUERIES = {
    "information_schema": """SELECT table_name, column_name, data_type
        FROM information_schema.columns WHERE table_schema = 'wide' AND table_name LIKE ?""",
    "pg_catalog": """SELECT relname, attname, format_type(atttypid, atttypmod)
        FROM pg_namespace n JOIN pg_class c ON relnamespace = n.oid
        JOIN pg_attribute ON attrelid = c.oid
        WHERE nspname = 'wide' AND relkind = 'r' AND relname LIKE ?""",
}


def _seconds(client: Client, sql: str, pattern: str, rows: int) -> float:
    start = time.perf_counter()
    if (found := client.table(sql, [pattern]).num_rows) != rows:
        raise AssertionError(f"{found} rows for {pattern}, not {rows}")
    return time.perf_counter() - start


def run(options: Namespace) -> bool:
    tables = max(round(TABLES * options.scale), 1)
    columns = ", ".join(f"c{n} TEXT" for n in range(1, COLUMNS))
    creates = [f"CREATE TABLE t{n}(id INTEGER PRIMARY KEY, {columns})" for n in range(tables)]
    with Lab() as lab:
        client = lab.serve(wide=lab.sqlite("BEGIN", *creates, "COMMIT"))
        print(f"{tables:,} tables of {COLUMNS} columns.\n")
        print("| | one table, ms | all, ms | ratio |\n| --- | ---: | ---: | ---: |")
        for label, sql in QUERIES.items():
            # The first round only warms up.
            rounds = [
                (_seconds(client, sql, "t0", COLUMNS), _seconds(client, sql, "%", tables * COLUMNS))
                for _ in range(options.runs + 1)
            ][1:]
            one, every = (statistics.median(times) * 1e3 for times in zip(*rounds, strict=True))
            print(f"| {label} | {one:.1f} | {every:.1f} | {one / every:.3f} |", flush=True)
    return True
