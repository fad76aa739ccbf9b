"""Workers share a query's work, and may come and go while it runs."""

import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from harness import Client, PostgresServer, QueryError, data_source, resource, wait_until
from harness.balancer import Balancer
from monitoring.tools import sample

ROWS = 20_000
SUM = "SELECT count(*), sum(n) FROM t"
TOTALS = [(ROWS, ROWS * (ROWS + 1) // 2)]
# Left to itself, the planner would have the source add the numbers up.
SPREAD = {"workers": 2, "pushdown": "scan"}
FILL = (f"CREATE TABLE t AS SELECT generate_series(1, {ROWS}) AS n", "ANALYZE t")


@pytest.fixture(scope="module")
def shop(module_lab):
    shop = module_lab.postgres(*FILL)
    shop.add_gate("t")
    return shop


@pytest.fixture
def cluster(lab, shop):
    return lab.cluster(lab.manifest(shop=shop))


def retries(cluster):
    return sample(cluster.planner.http("/metrics")[1], "tributary_query_retries_total")


def stages(cluster):
    return sum(sample(it.http("/metrics")[1], "tributary_stages_total") for it in cluster.workers)


def rows_by_process(plan):
    counts = re.findall(r"on ([\d.]+:\d+): ([\d,]+) rows", plan.text)
    return {address: int(rows.replace(",", "")) for address, rows in counts}


@pytest.mark.parametrize(
    ("limit", "rows"),
    [(f"LIMIT {2**32 + 1}", ROWS), (f"OFFSET {2**32 + 1}", 0), (f"LIMIT {2**60}", ROWS)],
)
def test_a_limit_past_32_bits_keeps_its_value(cluster, limit, rows):
    kept = f"(SELECT n FROM t WHERE md5(n::text) <> '' {limit}) k"
    assert cluster.client.value(f"SELECT count(*) FROM {kept} JOIN t USING (n)", **SPREAD) == rows


def test_workers_know_the_functions_that_a_plan_is_given(cluster):
    sql = "SELECT sum(n * 2 + 1 - n) FROM t WHERE NOT contains_phrase(n::text, 'none')"
    assert cluster.client.value(sql, **SPREAD) == TOTALS[0][1] + ROWS
    assert len(rows_by_process(cluster.client.analyze(sql, **SPREAD))) == 2
    assert retries(cluster) == 0


@pytest.mark.parametrize(
    ("sql", "reason"),
    [
        pytest.param(
            "WITH RECURSIVE r(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM r WHERE i < 30)"
            " SELECT count(*), sum(n) FROM r JOIN t ON n = i",
            "it is recursive",
            id="recursive",
        ),
        pytest.param(
            "SELECT max(" + "reverse(" * 71 + "n::text" + ")" * 71 + ") FROM t WHERE n < 30",
            "a stage cannot be sent to them",
            id="deeply nested",
        ),
    ],
)
def test_a_plan_that_workers_cannot_run_says_why_and_runs_on_the_planner(
    shop, cluster, sql, reason
):
    note = f"Runs without workers, since {reason}"
    assert note in cluster.client.explain(sql, **SPREAD).text
    assert note in cluster.client.analyze(sql, **SPREAD).text
    assert cluster.client.rows(sql, **SPREAD) == shop.rows(sql)
    assert stages(cluster) == 0


@pytest.mark.parametrize(
    ("value", "error"),
    [
        pytest.param("1 / (n - 7)", r"division by zero \(SQLSTATE 22012\)", id="division"),
        pytest.param(
            "(SELECT u.n FROM t u WHERE u.n / 2 = t.n)", r"\(SQLSTATE 21000\)", id="subquery"
        ),
        pytest.param("('x' || n)::int", r"\(SQLSTATE 22P02\)", id="cast"),
        pytest.param("repeat('x' || n, 20000)::int", r"\(SQLSTATE 22P02\)", id="long message"),
        pytest.param(
            """('engine "shop" is unavailable: ' || n)::int""",
            r"shop.* is unavailable: .*\(SQLSTATE 22P02\)",
            id="like a lost source",
        ),
    ],
)
def test_a_users_error_on_workers_keeps_its_sqlstate_and_is_not_retried(cluster, value, error):
    with pytest.raises(QueryError, match=error) as raised:
        cluster.client.rows(f"SELECT sum({value}) FROM t", **SPREAD)
    assert "InvalidArgument" in str(raised.value)
    assert stages(cluster) > 0
    assert retries(cluster) == 0


def test_a_sort_by_a_constant_stays_above_its_join(shop, cluster):
    sql = """
        SELECT 1 FROM (VALUES (3, 5)) a(i, j) WHERE j >= (
            SELECT c FROM (SELECT 5 AS c FROM unnest(ARRAY['a']) WITH ORDINALITY u(v, o)
            WHERE i <> o) b ORDER BY c DESC LIMIT 1)
    """
    assert cluster.client.rows(sql, **SPREAD) == shop.rows(sql) == [(1,)]


def test_both_workers_read_a_part_and_no_row_is_read_twice(lab):
    server = lab.own(PostgresServer({"shared_preload_libraries": "pg_stat_statements"}))
    shop = lab.postgres(*FILL, "CREATE EXTENSION pg_stat_statements", server=server)

    def manifest_for(role):
        """Each process logs in as another role, so that PostgreSQL counts its rows apart."""
        shop.execute(f"CREATE ROLE {role} LOGIN IN ROLE pg_read_all_data")
        engine = resource("QueryEngine", "shop", shop.spec(user=role))
        return lab.manifest(engine, data_source("shop", "shop", tables={"include": ["t"]}))

    workers = {role: lab.worker(manifest_for(role)) for role in ("first", "second")}
    client = lab.connect(lab.planner(manifest_for("planner"), workers=workers.values()))
    assert client.rows(SUM, **SPREAD) == TOTALS

    shop.execute("SELECT pg_stat_statements_reset()")
    reported = rows_by_process(client.analyze(SUM, **SPREAD))
    counted = shop.rows(
        "SELECT userid::regrole::text, sum(rows) FROM pg_stat_statements"
        """ WHERE query ~ 'FROM ("?public"?\\.)?"?t\\M' GROUP BY 1"""
    )
    assert {workers[role].address: rows for role, rows in counted} == reported
    assert len(reported) == 2
    assert min(reported.values()) > ROWS / 4
    assert sum(reported.values()) == ROWS


def test_a_planner_whose_workers_are_down_runs_the_query_itself(cluster):
    for worker in cluster.workers:
        worker.stop()
    assert cluster.client.rows(SUM, **SPREAD) == TOTALS


def test_a_worker_that_comes_back_is_used(cluster):
    worker = cluster.workers[0]
    worker.stop()
    assert cluster.client.rows(SUM, **SPREAD) == TOTALS
    worker.start()
    wait_until(
        lambda: worker.address in rows_by_process(cluster.client.analyze(SUM, **SPREAD)),
        "a query on the restarted worker",
    )


def start_blocked(pool, shop, client):
    """A query whose two halves are both waiting at the gate of `t`."""
    running = pool.submit(client.rows, SUM, **SPREAD)

    def are_both_waiting():
        return sum("COPY" in it for it in shop.busy_statements()) >= 2

    wait_until(lambda: are_both_waiting() or running.done(), "both workers' statements")
    assert not running.done(), running.result()
    return running


@pytest.mark.parametrize("role", ["planner", "worker"])
def test_on_sigterm_a_server_finishes_its_query_and_exits(shop, cluster, role):
    server = cluster.planner if role == "planner" else cluster.workers[0]
    with ThreadPoolExecutor() as pool, shop.gate_closed():
        running = start_blocked(pool, shop, cluster.client)
        server.signal(signal.SIGTERM)
        wait_until(lambda: not server.ready(), "/readyz to fail")
        assert server.running
    assert running.result() == TOTALS
    assert server.wait() == 0


def test_a_worker_killed_before_the_first_row_goes_unseen(shop, cluster):
    with ThreadPoolExecutor() as pool, shop.gate_closed():
        running = start_blocked(pool, shop, cluster.client)
        cluster.workers[0].stop()
    assert running.result() == TOTALS


def test_a_worker_killed_after_the_first_row_is_a_retryable_error(lab):
    # More than all the buffers between the source and the client hold.
    big = lab.postgres(
        "CREATE UNLOGGED TABLE t AS"
        " SELECT repeat('x', 100000) AS s, repeat('y', 400) FROM generate_series(1, 8000)",
        "ANALYZE t",
    )
    cluster = lab.cluster(lab.manifest(big=big))
    with (
        pytest.raises(QueryError, match="Unavailable"),
        cluster.client.stream("SELECT s FROM t", **SPREAD) as reader,
    ):
        reader.read_next_batch()
        for worker in cluster.workers:
            worker.stop()
        for _ in reader:
            pass


def test_replacing_every_worker_and_planner_under_load_fails_no_query(lab, shop):
    manifest, env = lab.manifest(shop=shop), {"TRIBUTARY_CLUSTER_KEY": "k" * 32}
    workers = [lab.worker(manifest, env=env) for _ in range(2)]
    planners = [lab.planner(manifest, workers=workers, env=env) for _ in range(2)]
    service = lab.own(Balancer(planners))

    def replace_in_turn():
        for server in (workers + planners) * 2:
            service.members = [it for it in planners if it is not server]
            time.sleep(0.2)  # The chart's preStop hook.
            server.signal(signal.SIGTERM)
            assert server.wait() == 0
            server.start()
            service.members = planners

    def ask_until(replacing):
        with closing(Client(service.url)) as client:
            while not replacing.done():
                assert client.rows(SUM, **SPREAD) == TOTALS
                assert client.rows(f"{SUM} WHERE n > $1", [0], **SPREAD) == TOTALS

    with ThreadPoolExecutor(4) as pool:
        replacing = pool.submit(replace_in_turn)
        for task in [replacing, *(pool.submit(ask_until, replacing) for _ in range(3))]:
            task.result()


def test_a_frozen_worker_is_given_up_on(shop, cluster):
    with ThreadPoolExecutor() as pool, shop.gate_closed():
        running = start_blocked(pool, shop, cluster.client)
        cluster.workers[0].signal(signal.SIGSTOP)
    assert running.result() == TOTALS


def test_a_query_takes_the_idle_worker_and_a_small_one_takes_none(lab):
    shop = lab.postgres(*FILL, "CREATE TABLE u AS TABLE t", "ANALYZE u")
    shop.add_gate("u")
    cluster, one = lab.cluster(lab.manifest(shop=shop)), SPREAD | {"workers": 1}
    assert "Workers: none" in cluster.client.analyze(SUM, pushdown="scan").text

    def demand(worker):
        return sample(worker.http("/metrics")[1], "tributary_worker_demand")

    with ThreadPoolExecutor() as pool, shop.gate_closed():
        pool.submit(lab.connect(cluster.planner).rows, "SELECT sum(n) FROM u", **one)
        wait_until(lambda: "COPY" in "".join(shop.busy_statements()), "the first query")
        idle, busy = sorted(cluster.workers, key=demand)
        assert (demand(idle), demand(busy)) == (0, 1)
        for _ in range(5):
            assert set(rows_by_process(cluster.client.analyze(SUM, **one))) == {idle.address}
            wait_until(lambda: not demand(idle), "the second query's end")
