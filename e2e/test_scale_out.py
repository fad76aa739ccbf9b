"""Work that workers divide among them, and do not each repeat."""

import re

import pytest

from harness import Client, PostgresServer, assert_rows, data_source, resource
from monitoring.tools import sample
from tpc import duck

WORKERS = 3
# Keys repeat, some are NULL, and some have no match.
KEYS = """CREATE TABLE keys AS
    SELECT n, nullif(n % 9000 * 7, 70) AS k, n % 3 AS kind FROM generate_series(1, 12000) n"""
EVENTS = (
    "CREATE TABLE events AS SELECT n AS id, n / 2 AS k, n % 5 AS size"
    " FROM generate_series(1, 110000) n",
    "CREATE INDEX ON events(k)",
)
# The same tables as Parquet, in row groups that do not divide evenly.
FILES = {
    "facts": "SELECT n, CASE WHEN n % 50 > 0 THEN n // 3 END AS k, n % 7 AS v"
    " FROM range(100000) r(n)",
    "few": "SELECT CASE WHEN n > 0 THEN n % 200 * 191 END AS k, n % 7 AS v FROM range(300) r(n)",
}


@pytest.fixture(scope="module")
def whole(module_lab):
    return module_lab.postgres(KEYS, *EVENTS, "ANALYZE")


@pytest.fixture(scope="module")
def lake(module_lab):
    folder, reference = module_lab.folder / "lake", module_lab.own(duck())
    folder.mkdir()
    for name, rows in FILES.items():
        reference.execute(f"CREATE TABLE {name} AS {rows}")
        reference.execute(f"COPY {name} TO '{folder / name}.parquet' (ROW_GROUP_SIZE 8192)")
    return folder, reference


@pytest.fixture(scope="module")
def cluster(module_lab, lake):
    manifest = module_lab.manifest(
        resource("QueryEngine", "lake", {"files": {"path": str(lake[0])}}),
        data_source("lake", "lake"),
        first=module_lab.postgres(KEYS, "ANALYZE"),
        second=module_lab.postgres(*EVENTS, "ANALYZE", server=PostgresServer.shared(1)),
    )
    cluster = module_lab.cluster(manifest, "--threads", "1", workers=WORKERS)
    yield cluster
    assert sample(cluster.planner.http("/metrics")[1], "tributary_query_retries_total") == 0


def analyzed(client: Client, sql: str, **settings: object) -> str:
    text = client.analyze(sql, workers=WORKERS, **settings).text
    assert "without workers" not in text
    return text


def rows_read(plan: str, table: str) -> list[int]:
    """What each process has read in the first statement for the table."""
    statement = re.search(rf"Remote \w+: \w+\.{table} .*\n.*\n((?:.* on [\d.:]+: .*\n)+)", plan)
    assert statement, plan
    return [int(rows) for rows in re.findall(r": (\d+) rows", statement[1])]


@pytest.mark.parametrize("join_method", ["auto", "lookup"])
@pytest.mark.parametrize(
    "sql",
    [
        "SELECT kind, count(*), sum(id) FROM keys JOIN events USING (k) WHERE n < 6000 GROUP BY 1",
        "SELECT n, id FROM keys a LEFT JOIN events e ON e.k = a.k AND size <> kind WHERE n > 6000",
        "SELECT n FROM keys a WHERE n > 6000"
        " AND NOT EXISTS (SELECT FROM events e WHERE e.k = a.k AND size > kind)",
    ],
    ids=["inner", "left", "anti"],
)
def test_a_key_join_is_spread_by_key(cluster, whole, sql, join_method):
    plan = analyzed(cluster.client, sql, join_method=join_method)
    assert "KeyJoin" in plan
    spread = rows_read(plan, "events")
    assert len(spread) == WORKERS
    assert max(spread) < 1.3 * min(spread)
    rows = cluster.client.rows(sql, workers=WORKERS, join_method=join_method)
    assert_rows(rows, whole.rows(sql), ordered=False)


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT count(*), count(f.n), sum(f.n) FROM few a LEFT JOIN facts f USING (k)",
        "SELECT * FROM few a WHERE EXISTS (SELECT 1 FROM facts f WHERE f.k = a.k AND f.v <> a.v)",
        "SELECT * FROM few a WHERE NOT EXISTS (SELECT 1 FROM facts WHERE k = a.k AND v > a.v)",
        "SELECT count(*), sum(f.n) FROM few a LEFT JOIN facts f ON f.k IS NOT DISTINCT FROM a.k",
        "SELECT k, v = 1 OR EXISTS (SELECT 1 FROM facts f WHERE f.k = a.k + 1) FROM few a",
        "SELECT count(*) FROM facts WHERE v < (SELECT count(DISTINCT v) - 3 FROM few)",
    ],
)
def test_a_small_table_joins_a_large_one(cluster, lake, sql):
    rows = cluster.client.rows(sql, workers=WORKERS)
    assert_rows(rows, lake[1].execute(sql).fetchall(), ordered=False)


def test_a_repeated_aggregate_is_computed_once(cluster, lake):
    sql = """WITH totals AS (SELECT k, sum(n) AS total FROM facts GROUP BY k)
        SELECT count(*) FROM totals WHERE total > (SELECT avg(total) FROM totals)"""
    plan = analyzed(cluster.client, sql)
    assert re.findall(r"Scan lake: lake.facts .*actual (\d+) rows", plan) == ["100000"]
    assert cluster.client.rows(sql, workers=WORKERS) == lake[1].execute(sql).fetchall()


def test_a_large_with_query_runs_on_workers_and_has_one_value(cluster):
    many = " UNION ALL ".join(f"SELECT {-n}, 0.5" for n in range(1, 70))
    sql = f"""WITH drawn AS (SELECT id, random() AS r FROM events WHERE id < 9000 UNION ALL {many}
        ) SELECT count(*) FROM drawn a JOIN drawn b USING (id, r)"""
    assert "Workers: none" not in analyzed(cluster.client, sql)
    assert cluster.client.value(sql, workers=WORKERS) == 8999 + 69


def test_shared_rows_that_pass_the_memory_limit_go_to_disk(lab, lake):
    engine = resource("QueryEngine", "lake", {"files": {"path": str(lake[0])}})
    cluster = lab.cluster(lab.manifest(engine, data_source("lake", "lake")), "--memory-limit=64Mi")
    many = " UNION ALL ".join("SELECT k, 'x' FROM few WHERE k < 0" for _ in range(65))
    sql = f"""WITH wide AS (SELECT n, repeat('x', 1500) || n AS s FROM facts UNION ALL {many})
        SELECT (SELECT sum(length(s)) FROM wide), (SELECT count(*) FROM wide WHERE s LIKE '%7')"""
    total = sum(1500 + len(str(n)) for n in range(100000))
    assert cluster.client.rows(sql, workers=2) == [(total, 10000)]


def test_the_threads_of_the_workers_decide_the_slices(lab):
    big = lab.postgres("CREATE UNLOGGED TABLE t AS SELECT generate_series(1, 900000) n", "ANALYZE")
    manifest = lab.manifest(big=big)
    workers = [lab.worker(manifest, "--threads", "4") for _ in range(2)]
    client = lab.connect(lab.planner(manifest, "--threads", "1", workers=workers))
    plan = client.analyze("SELECT count(n) FROM t", workers=2, pushdown="scan").text
    assert re.findall(r"statements: (\d+)", plan) == ["2", "2"]
