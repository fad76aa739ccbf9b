"""Functions and operators that build far more than they read are answered, or fail alone."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from harness import QueryError, wait_until
from harness.files import files_source, write_files
from monitoring.tools import sample

MAX_RESIDENT_BYTES = (256 << 20) + 300_000_000
ROWS = 10_000
BIG = "repeat(s, 10000)"  # 100 kB, so a gigabyte for the table
DOUBLED = ", ".join(f"c{n + 1} AS (SELECT s || s AS s FROM c{n})" for n in range(40))
ANSWERED = {
    "repeat": (f"SELECT sum(length({BIG})) FROM t", ROWS * 100_000),
    "filter": (f"SELECT count(*) FROM t WHERE ends_with({BIG}, '7')", ROWS // 10),
    "pad": ("SELECT sum(octet_length(lpad(s, 100000, 'xy'))) FROM t", ROWS * 100_000),
    "fill": ("SELECT sum(cardinality(array_fill(n, ARRAY[n]))) FROM t WHERE n % 20 = 0", 2_495_000),
    "constant": ("SELECT max(octet_length(s || repeat('x', 100000))) FROM t", 100_010),
    "case": (
        "SELECT count(DISTINCT CASE WHEN n > 0 THEN repeat('x', 100000) ELSE s END) FROM t",
        2,
    ),
    "sort": (
        f"SELECT count(v) FROM (SELECT {BIG} AS v FROM t WHERE n < 4000 ORDER BY v OFFSET 9) s",
        3991,
    ),
    "unnest": (
        """SELECT sum(octet_length(v) + e) FROM (SELECT repeat(s, 100000) AS v, n FROM t
           WHERE n = 1 OFFSET 0) w, unnest(range(n * 1000)) u(e)""",
        1000 * 1_000_000 + 499_500,
    ),
    "join": (
        """SELECT sum(octet_length(v) + t.n) FROM t JOIN (SELECT n, max(repeat(s, 10000)) AS v
           FROM t WHERE n < 2 GROUP BY n) w ON t.n % 2 = w.n""",
        ROWS * 100_000 + 49_995_000,
    ),
    "window": (
        "SELECT sum(cardinality(a)) FROM (SELECT array_agg(n) OVER () AS a FROM t) w",
        ROWS * ROWS,
    ),
    "running window": (
        "SELECT max(octet_length(a)) FROM (SELECT string_agg(s, '') OVER (ORDER BY n) a FROM t) w",
        ROWS * 10,
    ),
    "stored": ("SELECT sum(octet_length(v) + n) FROM wide", 3000 * 200_000 + 4_498_500),
}
REFUSED = {
    "repeat": "SELECT repeat(s, 1000000000) FROM t",
    "constant": "SELECT length(repeat('x', 200000000))",
    "pad": "SELECT rpad(s, 2000000000) FROM t",
    "fill": "SELECT array_fill(n, ARRAY[30000, 30000]) FROM t",
    "range": "SELECT range(n + 10000000000) FROM t",
    "replace": f"SELECT replace({BIG}, '0', {BIG}) FROM t",
    "regexp_replace": f"SELECT regexp_replace({BIG}, '.', {BIG}, 'g') FROM t",
    "format": "SELECT format('%1000000000s', s) FROM t",
    "doubling": f"WITH c0 AS (SELECT s FROM t), {DOUBLED} SELECT max(length(s)) FROM c40",
    "constant doubling": f"WITH c0 AS (SELECT 'x' AS s), {DOUBLED} SELECT length(s) FROM c40",
    "recursion": "WITH RECURSIVE r(s) AS (SELECT 'x' UNION ALL SELECT s || s FROM r) "
    "SELECT max(length(s)) FROM r",
    "string_agg": f"SELECT length(string_agg({BIG}, '')) FROM t",
    "window": f"SELECT array_agg({BIG}) OVER () FROM t",
    "json window": f"SELECT json_agg({BIG}) OVER () FROM t",
    "limit": "SELECT 1 LIMIT length(repeat('x', 1000000000))",
}


@pytest.fixture(scope="module")
def manifest(module_lab):
    t = pa.table({"n": range(ROWS), "s": [f"{n:010}" for n in range(ROWS)]})
    wide = pa.table({"n": range(3000), "v": pa.repeat("x" * 200_000, 3000)})
    folder = write_files(module_lab.folder / "lake", {"t.parquet": t, "wide.parquet": wide})
    return module_lab.manifest(*files_source("lake", folder))


@pytest.fixture(scope="module")
def cluster(module_lab, manifest):
    return module_lab.cluster(manifest, "--memory-limit=256Mi", "--threads=2")


def peak_data(server):
    """Leaves out the program's own pages, which come to over 160 MB in a debug build."""
    status = Path(f"/proc/{server.pid}/status").read_text()
    return server.peak_memory() - int(status.partition("RssFile:")[2].split()[0]) * 1024


def assert_unharmed(cluster):
    servers = (cluster.planner, *cluster.workers)
    series = "tributary_memory_reserved_bytes"
    wait_until(lambda: not any(sample(it.http("/metrics")[1], series) for it in servers), "memory")
    assert max(peak_data(it) for it in servers) <= MAX_RESIDENT_BYTES


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.parametrize("name", ANSWERED)
def test_a_query_whose_rows_each_fit_is_answered(cluster, name, workers):
    sql, expected = ANSWERED[name]
    assert cluster.client.value(sql, workers=workers) == expected
    assert_unharmed(cluster)


@pytest.mark.parametrize("workers", [0, 2])
def test_large_values_stream_to_the_client(cluster, workers):
    sql = "SELECT repeat(s, 100000) AS v FROM t WHERE n < 600"
    with cluster.client.stream(sql, workers=workers) as reader:
        assert sum(pc.sum(pc.binary_length(it["v"])).as_py() for it in reader) == 600_000_000
    assert_unharmed(cluster)


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.parametrize("name", REFUSED)
def test_a_query_that_cannot_fit_fails_alone(cluster, name, workers):
    with pytest.raises(QueryError, match="ResourceExhausted"):
        cluster.client.rows(REFUSED[name], workers=workers)
    assert_unharmed(cluster)


@pytest.mark.parametrize("workers", [0, 2])
def test_groups_that_outgrow_memory_fail_alone(lab, manifest, workers):
    cluster = lab.cluster(manifest, "--memory-limit=256Mi", "--threads=2", workers=workers)
    sql = f"SELECT n % 2, cardinality(array_agg({BIG})) FROM t GROUP BY 1"
    with pytest.raises(QueryError, match="ResourceExhausted"):
        cluster.client.rows(sql, workers=workers)
    assert_unharmed(cluster)


@pytest.mark.parametrize("name", ["repeat", "pad", "fill", "range", "replace", "format"])
def test_a_value_has_a_limit_without_a_memory_limit(lab, manifest, name):
    planner = lab.planner(manifest)
    with pytest.raises(QueryError, match="(?s)the limit is 256 MiB.*ResourceExhausted"):
        lab.connect(planner).rows(REFUSED[name])
    assert peak_data(planner) < 300_000_000
