"""Work that would take hours can be stopped, and holds nobody else up meanwhile."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pyarrow as pa
import pytest

from harness import Client, QueryError, wait_until
from harness.files import files_source, write_files

NUMBERS = "to_jsonb(range(n, n + 100000))"
LONG = {
    "backtracking": "SELECT count(*) FROM t WHERE repeat(s, 60000) ~ 'a(?=.*b)'",
    "automaton": "SELECT count(*) FROM t WHERE repeat(s, 5000000) ~ '(a{1,200}){1,4}b'",
    "like": "SELECT count(*) FROM t WHERE repeat(s, 1000000) LIKE '%' || repeat('a_', 9999) || 'b'",
    "levenshtein": "SELECT sum(levenshtein(repeat(s, 500000), repeat('b', 500000))) FROM t",
    "constant": "SELECT levenshtein(repeat('a', 500000), repeat('b', 500000))",
    "containment": f"SELECT count(*) FROM t WHERE {NUMBERS} @> {NUMBERS}",
    "path": f"SELECT count(*) FROM t WHERE {NUMBERS} @? '$[*] ? (@ + 1000000 == $[*])'",
    "frame": """SELECT max(m) FROM (SELECT median(n) OVER
                (ORDER BY n ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING) AS m FROM t) w""",
    "nested loop": "SELECT count(*) FROM t a JOIN t b ON a.n + b.n < 0",
    "one key": "SELECT count(*) FROM t a JOIN t b ON a.s = b.s AND a.n + b.n < 0",
    "cross join": "SELECT max(a.n * b.n + c.n) FROM t a, t b, t c",
    "series": "SELECT max(value % 7) FROM generate_series(1, 1000000000000)",
    "recursion": "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n FROM r) SELECT max(n) FROM r",
}
ON_WORKERS = ["levenshtein", "nested loop", "backtracking"]


@pytest.fixture(scope="module")
def cluster(module_lab):
    t = pa.table({"n": range(200_000), "s": pa.repeat("a", 200_000)})
    lake = files_source("lake", write_files(module_lab.folder / "lake", {"t.parquet": t}))
    return module_lab.cluster(module_lab.manifest(*lake), "--threads=1")


def cpu_seconds(cluster):
    return sum(it.cpu_seconds() for it in (cluster.planner, *cluster.workers))


def is_idle(cluster):
    before = cpu_seconds(cluster)
    time.sleep(0.3)
    return cpu_seconds(cluster) - before < 0.02


@pytest.mark.parametrize(
    ("name", "workers"), [*((it, 0) for it in LONG), *((it, 2) for it in ON_WORKERS)]
)
def test_a_long_kernel_lets_others_run_and_stops_when_it_is_cancelled(cluster, name, workers):
    began = cpu_seconds(cluster)
    with ThreadPoolExecutor() as threads, closing(Client(cluster.planner.url)) as client:
        running = threads.submit(client.rows, LONG[name], workers=workers, timeout="60s")
        wait_until(lambda: running.done() or cpu_seconds(cluster) > began + 0.7, "it to get going")
        assert all(it.http("/healthz")[0] == 200 for it in (cluster.planner, *cluster.workers))
        assert cluster.client.value("SELECT max(n) FROM t WHERE n < 9", workers=workers) == 8
        assert not running.done(), running.exception()
        listed = "SELECT id FROM system.queries WHERE state = 'running' AND sql !~ 'system'"
        query_id = cluster.client.value(listed)
        cancelled = cpu_seconds(cluster)
        cluster.client.rows(f"CANCEL '{query_id}'")
        assert "cancelled" in str(running.exception())
    wait_until(lambda: is_idle(cluster), "the kernel to stop", 20)
    assert cpu_seconds(cluster) - cancelled < 1


def test_a_timeout_stops_a_long_kernel(cluster):
    with pytest.raises(QueryError, match="timeout of 1s"):
        cluster.client.rows(LONG["levenshtein"], timeout="1s")
    wait_until(lambda: is_idle(cluster), "the kernel to stop", 20)
