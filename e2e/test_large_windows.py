"""Windows whose partitions are larger than the memory limit give PostgreSQL's answers."""

import pytest

from harness import assert_rows, wait_until
from monitoring.tools import sample

LIMIT = ["--memory-limit=16Mi", "--threads=2"]
REST = "BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING"
WINDOWS = {
    "": ["sum(n)", "count(*)", "max(s)", "avg(x)", "count(*) FILTER (WHERE n > 5)"],
    "PARTITION BY flag": ["avg(x)", "min(n)", "bool_or(n > 98)"],
    "ORDER BY flag": ["sum(n)", "rank()", "percent_rank()", "cume_dist()", "dense_rank()"],
    "PARTITION BY flag ORDER BY id": [
        *("ntile(7)", "row_number()", "lag(s, 9000)", "lead(n, 9000, -1)", "lag(id, n * 90)"),
    ],
    f"ORDER BY id ROWS {REST}": ["last_value(s)", "nth_value(id, 20000)", "sum(n)", "count(n)"],
    "ORDER BY id RANGE BETWEEN 9000 PRECEDING AND 7000 FOLLOWING": ["sum(n)", "first_value(s)"],
    "ORDER BY flag GROUPS BETWEEN 1 PRECEDING AND 1 FOLLOWING": ["sum(n)", "max(x)"],
}
# PostgreSQL computes these anew for each row, so it is asked for the same in other words.
REWORDED = {
    f"max(x) OVER (ORDER BY id ROWS {REST})": "max(x) OVER (ORDER BY id DESC)",
    f"avg(x) OVER (ORDER BY id ROWS {REST})": "avg(x) OVER (ORDER BY id DESC)",
    "sum(x) OVER (ORDER BY id ROWS 2500 PRECEDING)": (
        "sum(x::int) OVER (ORDER BY id ROWS 2500 PRECEDING)::float8"
    ),
    f"sum(id) OVER (ORDER BY id ROWS {REST} EXCLUDE CURRENT ROW)": (
        "nullif(sum(id) OVER (ORDER BY id DESC) - id, 0)"
    ),
}


@pytest.fixture(scope="module")
def shop(module_lab):
    return module_lab.postgres(
        """CREATE TABLE t AS SELECT id, id % 3 AS flag, nullif(id * 7 % 101, 4) AS n,
           (id * 31 % 1009 - id / 10)::float8 AS x, repeat(md5(id::text), 20) AS s
           FROM generate_series(1, 40000) id""",
        "ANALYZE",
    )


@pytest.fixture(scope="module")
def cluster(module_lab, shop):
    return module_lab.cluster(module_lab.manifest(shop=shop), *LIMIT)


def total(cluster, series):
    return sum(sample(it.http("/metrics")[1], series) for it in (cluster.planner, *cluster.workers))


def sampled(calls):
    """Some rows in full. The filter cannot go below the window, and `s` has to pass through it."""
    results = ", ".join(f"{call} AS w{at}" for at, call in enumerate(calls))
    return f"SELECT * FROM (SELECT id, s, {results} FROM t) w WHERE id % 997 < 2 OR id = 40000"


def check(cluster, shop, calls, reference, workers):
    before = total(cluster, "tributary_spilled_bytes_total")
    rows = cluster.client.rows(sampled(calls), pushdown="scan", workers=workers)
    # PostgreSQL would step through its own temporary files for each row.
    with shop.connect() as connection:
        connection.execute("SET work_mem = '128MB'")
        assert_rows(rows, connection.execute(sampled(reference)).fetchall())
    assert total(cluster, "tributary_spilled_bytes_total") > before
    held = ["tributary_memory_reserved_bytes", "tributary_spill_files_bytes"]
    wait_until(lambda: not any(total(cluster, it) for it in held), "memory and files to go")


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.parametrize("window", WINDOWS)
def test_a_window_spills(cluster, shop, window, workers):
    calls = [f"{function} OVER ({window})" for function in WINDOWS[window]]
    check(cluster, shop, calls, calls, workers)


def test_long_frames_slide(cluster, shop):
    check(cluster, shop, REWORDED.keys(), REWORDED.values(), workers=0)
