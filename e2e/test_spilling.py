"""Joins, sorts and aggregates that are several times as large as the memory limit."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import PostgresServer, QueryError, assert_rows, wait_until
from monitoring.tools import sample


def fill(scale):
    """Keys repeat, some are NULL, and each side has keys that the other lacks."""
    return [
        f"""CREATE TABLE a AS SELECT n AS id, nullif(n % {30011 * scale}, 7) AS k,
            repeat(md5(n::text), 6) AS s FROM generate_series(1, {60000 * scale}) n""",
        f"""CREATE TABLE b AS SELECT n AS id, nullif(n % {40009 * scale} + 9000, 9005) AS k,
            repeat(md5((-n)::text), 6) AS s FROM generate_series(1, {70000 * scale}) n""",
        "CREATE INDEX ON b(k)",
        "ANALYZE",
        # Its statistics say that it has ten rows.
        "CREATE TABLE grown WITH (autovacuum_enabled = false) AS TABLE a",
        "ALTER TABLE grown ADD wanted int DEFAULT 0",
        "UPDATE grown SET wanted = 1 WHERE id <= 10",
        "ANALYZE grown",
        "UPDATE grown SET wanted = 1",
    ]


FILL = fill(1)
BOTH = "count(*), sum(a.id), sum(b.id), max(substr(a.s, 3, 9) || substr(b.s, 5, 9))"
ONE = "count(*), sum(id), max(substr(s, 3, 9)) FROM a"
MATCH = "(SELECT 1 FROM b WHERE b.k = a.k AND b.s > a.s)"
JOINS = [
    f"SELECT {BOTH} FROM a JOIN b USING (k)",
    f"SELECT {BOTH} FROM a LEFT JOIN b ON a.k = b.k AND a.s < b.s",
    f"SELECT {BOTH} FROM a RIGHT JOIN b ON a.k = b.k AND a.id % 2 = b.id % 2",
    f"SELECT {BOTH} FROM a FULL JOIN b USING (k)",
    f"SELECT {ONE} WHERE EXISTS {MATCH}",
    f"SELECT {ONE} WHERE NOT EXISTS {MATCH}",
    f"SELECT {ONE} WHERE id < 9 OR EXISTS {MATCH}",
]
# One NULL decides the whole answer, so these joins are not divided among workers.
NOT_IN = [
    f"SELECT {ONE} WHERE k NOT IN (SELECT k FROM b)",
    f"SELECT {ONE} WHERE k NOT IN (SELECT k FROM b WHERE id = 20)",
    f"SELECT {ONE} WHERE k NOT IN (SELECT k FROM b WHERE id < 0)",
]
# The second is expected to have thousands of rows, so the first is the one that is built.
GROWN, FEW = "(SELECT * FROM grown WHERE wanted = 1) a", "(SELECT * FROM b WHERE id * 2 <= 120) b"
CLOSE = "a.id BETWEEN b.id * 2 AND b.id * 3 AND b.id > 3"
# Whether the planner and each of two workers spill. Workers each build all of the side whose
# unmatched rows are dropped, so they spill only if that is `grown`. A full join has no such side.
ON_WORKERS, ON_PLANNER, NOWHERE = [False, True, True], [True, False, False], [False] * 3
WITHOUT_KEYS = [
    pytest.param(f"SELECT {BOTH} FROM {GROWN} {kind} JOIN {FEW} ON {CLOSE}", where, id=kind)
    for kind, where in [
        ("INNER", ON_WORKERS),
        ("LEFT", NOWHERE),
        ("RIGHT", ON_WORKERS),
        ("FULL", ON_PLANNER),
    ]
]
ANTI = f"SELECT count(*), max(s) FROM {GROWN} WHERE NOT EXISTS (SELECT 1 FROM {FEW} WHERE {CLOSE})"
WITHOUT_KEYS.append(pytest.param(ANTI, NOWHERE, id="ANTI"))
OTHERS = [
    """SELECT count(*), max(n) FROM (SELECT s, count(*) n
       FROM (SELECT s FROM a UNION ALL SELECT s FROM b) u GROUP BY s) g""",
    "SELECT sum(id * place) FROM (SELECT id, row_number() OVER (ORDER BY s) AS place FROM b) r",
]
LIMIT = ["--memory-limit=24Mi", "--threads=2"]


@pytest.fixture(scope="module")
def shop(module_lab):
    return module_lab.postgres(*FILL)


@pytest.fixture(scope="module")
def cluster(module_lab, shop):
    return module_lab.cluster(module_lab.manifest(shop=shop), *LIMIT)


@pytest.fixture(scope="module", params=[0, 2])
def workers(request):
    return request.param


@pytest.fixture(scope="module")
def scaled_shop(module_lab, shop, workers):
    """A hash table of `a` takes 27 MB, and a join spills at 70% of the limit, which is 18 MB.

    Half of that table would fit, so the tables grow with the number of workers that divide them.
    """
    return module_lab.postgres(*fill(workers)) if workers else shop


@pytest.fixture(scope="module")
def scaled_cluster(module_lab, scaled_shop, workers):
    return module_lab.cluster(module_lab.manifest(shop=scaled_shop), *LIMIT, workers=workers)


def total(cluster, series):
    return sum(sample(it.http("/metrics")[1], series) for it in (cluster.planner, *cluster.workers))


def spilled(servers):
    return [sample(it.http("/metrics")[1], "tributary_spilled_bytes_total") for it in servers]


def restarts(cluster):
    return sample(cluster.planner.http("/metrics")[1], "tributary_query_retries_total")


def wait_for_release(cluster):
    held = ["tributary_memory_reserved_bytes", "tributary_spill_files_bytes"]
    wait_until(lambda: not any(total(cluster, it) for it in held), "memory and files to go", 10)


def assert_join_spills(cluster, shop, sql, workers, servers):
    """The join gives the right rows at the first attempt, and each of `servers` spills."""
    before, restarted = spilled(servers), restarts(cluster)
    rows = cluster.client.rows(sql, pushdown="scan", join_method="hash", workers=workers)
    # PostgreSQL would search the list of a NOT IN for each row.
    with shop.connect() as connection:
        connection.execute("SET work_mem = '64MB'")
        assert_rows(rows, connection.execute(sql).fetchall())
    assert min(now - then for now, then in zip(spilled(servers), before, strict=True)) > 0
    assert restarts(cluster) == restarted
    wait_for_release(cluster)


@pytest.mark.parametrize("sql", JOINS)
def test_a_join_spills_and_goes_on(scaled_cluster, scaled_shop, sql, workers):
    servers = scaled_cluster.workers if workers else [scaled_cluster.planner]
    assert_join_spills(scaled_cluster, scaled_shop, sql, workers, servers)


@pytest.mark.parametrize("sql", NOT_IN)
def test_not_in_spills_on_the_planner(cluster, shop, sql, workers):
    assert_join_spills(cluster, shop, sql, workers, [cluster.planner])


def test_a_join_that_expected_a_few_keys_spills_too(lab, shop):
    other = lab.postgres(FILL[1], FILL[2], "ANALYZE", server=PostgresServer.shared(1))
    cluster = lab.cluster(lab.manifest(shop=shop, other=other), *LIMIT, workers=0)
    sql = f"SELECT {BOTH} FROM grown a JOIN other.b USING (k) WHERE wanted = 1"
    assert "KeyJoin" in cluster.client.explain(sql).text
    assert_rows(cluster.client.rows(sql), shop.rows(JOINS[0]))
    assert total(cluster, "tributary_spilled_bytes_total") > restarts(cluster) == 0


@pytest.mark.parametrize(("sql", "with_workers"), WITHOUT_KEYS)
def test_a_join_without_keys_spills_too(lab, shop, sql, with_workers, workers):
    cluster = lab.cluster(lab.manifest(shop=shop), *LIMIT, workers=workers)
    # PostgreSQL refuses a FULL JOIN that has no equality.
    expected = shop.rows(sql.replace(CLOSE, f"a.id * 0 = b.id * 0 AND {CLOSE}"))
    assert_rows(cluster.client.rows(sql, pushdown="scan", workers=workers), expected)
    has_spilled = [size > 0 for size in spilled([cluster.planner, *cluster.workers])]
    assert has_spilled == (with_workers if workers else [True])
    assert restarts(cluster) == 0


@pytest.mark.parametrize("sql", OTHERS)
def test_sorts_and_aggregates_spill(cluster, shop, sql):
    before = total(cluster, "tributary_spilled_bytes_total")
    assert_rows(cluster.client.rows(sql, pushdown="scan", workers=0), shop.rows(sql))
    assert total(cluster, "tributary_spilled_bytes_total") > before


def test_spill_files_have_a_cap(lab, shop):
    cluster = lab.cluster(lab.manifest(shop=shop), *LIMIT, "--spill-limit=1Mi", workers=0)
    with pytest.raises(QueryError, match="(?s)--spill-limit.*ResourceExhausted"):
        cluster.client.rows(JOINS[0], pushdown="scan")
    wait_for_release(cluster)


@pytest.mark.parametrize("ending", ["timeout", "kill"])
def test_memory_and_files_go_however_a_query_ends(lab, ending):
    shop = lab.postgres(*FILL)
    shop.add_gate("b")
    (folder := lab.folder / "spill").mkdir()
    cluster = lab.cluster(lab.manifest(shop=shop), *LIMIT, workers=0, env={"TMPDIR": str(folder)})
    with ThreadPoolExecutor() as pool, shop.gate_closed():
        running = pool.submit(cluster.client.rows, JOINS[0], pushdown="scan", timeout="5s")
        wait_until(lambda: total(cluster, "tributary_spill_files_bytes"), "the build side to spill")
        if ending == "kill":
            cluster.planner.stop()
        assert isinstance(running.exception(), QueryError)
    if ending == "timeout":
        wait_for_release(cluster)
    assert not list(folder.iterdir())
