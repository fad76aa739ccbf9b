"""`to_char`, `AT TIME ZONE` and `->>` over a million rows of Parquet, beside DuckDB."""

import statistics
import time
from argparse import Namespace
from collections.abc import Callable

from harness import Lab, QueryError, Row, data_source, difference, resource
from tpc import duck

ROWS = 1_000_000
# Ten years of moments in no order, and documents of about 100 bytes.
FILL = """COPY (
    SELECT make_timestamp(1500000000000000 + (hash(n) % 315360000000000)::bigint) AS ts,
        ts AT TIME ZONE 'UTC' AS tz,
        ['America/New_York', 'Europe/Berlin', 'Asia/Tokyo', 'Australia/Sydney'][n % 4 + 1] AS zone,
        json_object('id', n, 'tags', ['a', 'b'], 'page', {'path': '/items/' || n % 977},
            'key', 'device ' || n % 50, 'seconds', n % 600 / 4)::text AS doc
    FROM range($rows) r(n)
) TO '$path'"""
# Tributary's expression and DuckDB's. A query gives their least and greatest values.
EXPRESSIONS = {
    "to_char": ("to_char(ts, 'YYYY-MM-DD HH24:MI:SS')", "strftime(ts, '%Y-%m-%d %H:%M:%S')"),
    "to_char, month": ("to_char(ts, 'Mon YYYY')", "strftime(ts, '%b %Y')"),
    "AT TIME ZONE": ("tz AT TIME ZONE 'America/New_York'", "timezone('America/New_York', tz)"),
    "AT TIME ZONE, a column": ("tz AT TIME ZONE zone", "timezone(zone, tz)"),
    "->>": ("doc->>'key'", "doc->>'key'"),
}


def _timed(query: Callable[[str], list[Row]], expression: str) -> tuple[float, list[Row]]:
    start = time.perf_counter()
    rows = query(f"SELECT min(v), max(v), count(v) FROM (SELECT {expression} AS v FROM t) s")
    return time.perf_counter() - start, rows


def run(options: Namespace) -> bool:
    with Lab() as lab:
        path, duckdb = lab.folder / "t.parquet", lab.own(duck())
        rows = max(round(ROWS * options.scale), 1)
        duckdb.execute(FILL.replace("$rows", str(rows)).replace("$path", str(path)))
        duckdb.execute(f"CREATE VIEW t AS FROM '{path}'")
        engine = resource("QueryEngine", "lake", {"files": {"path": str(path)}})
        planner = lab.planner(lab.manifest(engine, data_source("lake", "lake")), *options.flags)
        systems: list[Callable[[str], list[Row]]] = [
            lab.connect(planner).rows,
            lambda sql: duckdb.execute(sql).fetchall(),
        ]
        print(f"{rows:,} rows. A ratio below 1 is better.\n")
        print("| | Tributary, s | DuckDB, s | ratio |\n| --- | ---: | ---: | ---: |")
        is_right = True
        for label, expressions in EXPRESSIONS.items():
            pairs = list(zip(systems, expressions, strict=True))
            try:
                # The systems take turns. The first round only warms them up.
                rounds = [[_timed(*pair) for pair in pairs] for _ in range(options.runs + 1)][1:]
                fault = difference(rounds[0][0][1], rounds[0][1][1])
            except QueryError as error:
                fault = str(error)
            if fault:
                print(f"| {label} | ! {fault} | | |")
                is_right = False
                continue
            ours, theirs = (statistics.median(it[side][0] for it in rounds) for side in (0, 1))
            print(f"| {label} | {ours:.3f} | {theirs:.3f} | {ours / theirs:.2f} |", flush=True)
        return is_right
