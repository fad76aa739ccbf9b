"""Queries over TPC-H at scale factor 1 that are far larger than the memory limit."""

import pytest

from harness import data_source, resource
from tpc import Tpch

pytestmark = [pytest.mark.slow, pytest.mark.timeout(3600)]

MAX_RESIDENT_BYTES = 540_000_000
TPCH = Tpch(1)
SELF_JOIN = """
    SELECT count(*), max(a.l_comment || b.l_comment) FROM lineitem a JOIN lineitem b
    ON a.l_orderkey = b.l_orderkey AND a.l_linenumber = b.l_linenumber"""
# 2,000 rows of over a kilobyte, each of which meets 1,000 others.
FAN_OUT = """
    SELECT wide, p_comment
    FROM (SELECT c_custkey % 5 AS k, repeat(c_comment, 20) AS wide FROM customer
          WHERE c_custkey <= 2000) c
    JOIN (SELECT p_partkey % 5 AS k, p_comment FROM part WHERE p_partkey <= 5000) p USING (k)"""


@pytest.fixture
def cluster(lab):
    engine = resource("QueryEngine", "lake", {"files": {"path": str(TPCH.parquet)}})
    manifest = lab.manifest(engine, data_source("lake", "lake"))
    return lab.cluster(manifest, "--memory-limit", "256Mi")


def assert_within_limit(cluster):
    peaks = {server.name: server.peak_memory() for server in (cluster.planner, *cluster.workers)}
    print(peaks)
    assert max(peaks.values()) <= MAX_RESIDENT_BYTES


@pytest.mark.parametrize("name", [*range(1, 23), "self-join"])
def test_the_answer_is_right(cluster, name):
    sql = SELF_JOIN if name == "self-join" else TPCH.queries[name]
    assert TPCH.mistake(sql, cluster.client.rows(sql)) is None
    assert_within_limit(cluster)


def test_a_large_fan_out_of_wide_rows_streams(cluster):
    with cluster.client.stream(FAN_OUT) as reader:
        assert sum(batch.num_rows for batch in reader) == 2_000_000
    assert_within_limit(cluster)


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.parametrize("window", ["", "PARTITION BY l_returnflag"])
def test_the_share_of_a_total_is_answered(cluster, window, workers):
    sql = f"SELECT *, sum(l_quantity) OVER ({window}) AS total FROM lineitem"
    rows, totals = 0, set()
    with cluster.client.stream(sql, workers=workers) as reader:
        for batch in reader:
            rows += batch.num_rows
            totals.update(batch["total"].unique().to_pylist())
    assert (rows, sum(totals)) == (6_001_215, 153_078_795)
    assert_within_limit(cluster)
