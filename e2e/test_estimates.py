"""Statistics that are wrong a thousandfold, and engines that ask to be spared."""

import re

import pytest

from harness import PostgresServer, data_source, query_engine

EVENTS = [
    "CREATE TABLE events(id int PRIMARY KEY, size int)",
    "INSERT INTO events SELECT n, n % 97 FROM generate_series(1, 100000) n",
    "ANALYZE",
]
SQL = "SELECT count(*), sum(size * k) FROM keys JOIN events ON id = k WHERE wanted = 1"


def stale_keys(lab, believed, real, server=None):
    return lab.postgres(
        "CREATE TABLE keys(k int, wanted int) WITH (autovacuum_enabled = false)",
        f"INSERT INTO keys SELECT n, (n <= {believed})::int"
        f" FROM generate_series(1, {max(real, 90000)}) n",
        "ALTER TABLE keys ALTER wanted SET STATISTICS 1000",
        "ANALYZE",
        f"UPDATE keys SET wanted = (k <= {real})::int",
        server=server,
    )


def answer(keys):
    return [(keys, sum(n % 97 * n for n in range(1, keys + 1)))]


@pytest.fixture(scope="module")
def events(module_lab):
    return module_lab.postgres(*EVENTS, server=PostgresServer.shared(1))


@pytest.fixture(scope="module")
def many_events(module_lab):
    statements = (it.replace("100000", "450000") for it in EVENTS)
    return module_lab.postgres(*statements, server=PostgresServer.shared(1))


@pytest.mark.parametrize("workers", [0, 2])
def test_far_more_keys_than_expected_become_a_scan(lab, events, workers):
    manifest = lab.manifest(stale=stale_keys(lab, 80, 80000), log=events)
    client = lab.cluster(manifest, workers=workers).client
    assert "too many, so every row was read" in client.analyze(SQL, workers=workers).text
    assert client.rows(SQL, workers=workers) == answer(80000)


@pytest.mark.parametrize("connections", [16, 1])
def test_that_scan_is_read_in_slices(lab, many_events, connections):
    log = query_engine("log", many_events, limits={"connections": connections})
    stale = stale_keys(lab, 80, 300000)
    client = lab.serve(log, data_source("log", "log"), stale=stale)
    plan = client.analyze(SQL).text
    assert "too many, so every row was read" in plan
    assert "450000 rows, statements: 2" in plan
    # A planner that has seen the number of keys would ship none.
    fresh = lab.serve(log, data_source("log", "log"), stale=stale)
    assert fresh.rows(SQL) == answer(300000)


def test_a_size_that_was_seen_corrects_the_next_estimate(lab, events):
    client = lab.serve(stale=stale_keys(lab, 80, 80000), log=events)
    assert "KeyJoin" in client.explain(SQL).text
    assert client.rows(SQL) == answer(80000)
    plan = client.explain(SQL).text
    assert "HashJoin" in plan
    assert re.search(r"Remote stale.*estimated 80000 rows", plan)


@pytest.mark.parametrize("workers", [0, 2])
def test_far_fewer_keys_than_expected_are_shipped(lab, events, workers):
    # Across so slow a link the scan is far from its end, however busy this machine is.
    log = query_engine("log", events, costs={"bandwidth": "50k"})
    manifest = lab.manifest(log, data_source("log", "log"), stale=stale_keys(lab, 80000, 80))
    client = lab.cluster(manifest, workers=workers).client
    assert "HashJoin" in client.explain(SQL).text
    plan = client.analyze(SQL, workers=workers).text
    assert "Planned again, since a statement gave far fewer rows" in plan
    assert re.search(r"Remote log.*actual 80 rows", plan)
    assert client.rows(SQL, workers=workers) == answer(80)


def test_the_few_keys_are_not_asked_for_again(lab, events):
    server = lab.own(PostgresServer({"log_statement": "all"}))
    log = query_engine("log", events, costs={"bandwidth": "50k"})
    client = lab.serve(log, data_source("log", "log"), stale=stale_keys(lab, 80000, 80, server))
    assert client.rows(SQL) == answer(80)
    assert client.value("SELECT max(retries) FROM system.queries") == 1
    assert server.log().count('"wanted" = 1') == 1


@pytest.mark.parametrize(
    ("sql", "bandwidth"),
    [
        (
            "SELECT max(a.id - b.id) FROM events a JOIN events b USING (size) WHERE a.id < 3000",
            "3M",
        ),
        ("SELECT id FROM events ORDER BY size, id OFFSET 90000 LIMIT 3", "10M"),
    ],
)
def test_an_engine_with_a_precious_cpu_neither_joins_nor_sorts(lab, events, sql, bandwidth):
    def client(**limits):
        engine = query_engine("log", events, limits=limits, costs={"bandwidth": bandwidth})
        return lab.serve(engine, data_source("log", "log"))

    def works(client):
        return any(re.search("JOIN|ORDER BY", it) for it in client.explain(sql).statements())

    usual, spared = client(), client(preciousCpu=True)
    assert (works(usual), works(spared)) == (True, False)
    assert spared.rows(sql) == usual.rows(sql)


def test_a_key_by_which_a_table_is_stored_is_counted_again(lab):
    # The count that ANALYZE is given here is the kind that it finds in a far larger table.
    lines = lab.postgres(
        "CREATE TABLE lines AS SELECT n / 4 AS k, n FROM generate_series(1, 400000) n",
        "CREATE INDEX ON lines(k)",
        "ALTER TABLE lines ALTER k SET (n_distinct = 20000)",
        "ANALYZE",
    )
    plan = lab.serve(shop=lines).explain("SELECT DISTINCT k FROM lines").text
    assert int(re.search(r"estimated (\d+) rows", plan)[1]) == pytest.approx(100000, rel=0.15)
