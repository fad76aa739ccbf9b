"""No client, user or source keeps an engine's connections from the others."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pyarrow as pa
import pytest
import yaml

from harness import Client, QueryError, data_source, query_engine, tributary, wait_until
from harness.files import files_source, write_files
from harness.flight import RawClient, Refusal, basic
from monitoring.tools import sample

ROWS, LIMIT = 450_000, 8
# More than a client's own buffers hold.
EVERYTHING = "SELECT n, pad, pad b, pad c, pad d FROM a.large"
LOOKUP = "SELECT n FROM a.large WHERE n = 7"
BUSY = "SELECT busy_connections FROM system.engines WHERE name = 'a'"
QUEUED = "SELECT queued_queries FROM system.engines WHERE name = 'a'"


@pytest.fixture(scope="module")
def a(module_lab):
    return module_lab.postgres(
        f"CREATE TABLE large AS SELECT n, repeat('x', 100) pad FROM generate_series(1, {ROWS}) n",
        "CREATE UNIQUE INDEX ON large(n)",
        "CREATE TABLE small AS SELECT generate_series(1, 3) n",
        "CREATE VIEW sleepy AS SELECT 1 AS n FROM pg_sleep(300)",
        "ANALYZE",
    )


@pytest.fixture(scope="module")
def b(module_lab):
    return module_lab.postgres("CREATE TABLE keys AS SELECT generate_series(1, 3) n", "ANALYZE")


@pytest.fixture(scope="module")
def two_sources(module_lab, a, b):
    engine = query_engine("a", a, limits={"connections": LIMIT})
    return module_lab.manifest(engine, data_source("a", "a"), b=b)


@pytest.fixture(scope="module")
def cluster(module_lab, two_sources):
    return module_lab.cluster(two_sources)


def started(lab, planner, sql, user=None, **settings):
    """The reader of a query that has been sent, and is cancelled with the lab."""
    headers = {f"x-tributary-{name}": str(value) for name, value in settings.items()}
    raw = lab.own(RawClient(planner.url, headers | (basic(user, f"{user}-secret") if user else {})))
    reader = raw.open(raw.ticket(sql))
    lab.callback(reader.cancel)
    return reader


def count(reader):
    return sum(chunk.data.num_rows for chunk in reader)


def wait_for_release(client, source):
    wait_until(lambda: client.value(BUSY) == 0 and not source.busy_statements(), "the connections")


@pytest.mark.parametrize("workers", [0, 2])
def test_unread_results_are_spooled_and_their_source_is_released(lab, cluster, a, workers):
    readers = [started(lab, cluster.planner, EVERYTHING, workers=workers) for _ in range(4)]
    first_pages = [reader.read_chunk().data.num_rows for reader in readers]
    assert cluster.client.value(LOOKUP) == 7
    wait_for_release(cluster.client, a)
    assert [first + count(it) for first, it in zip(first_pages, readers, strict=True)] == [ROWS] * 4


def test_lookups_that_wait_for_their_reader_are_spooled_too(lab, cluster, a):
    sql = "SELECT n, repeat(pad, 20) FROM generate_series(1, 40000) k JOIN a.large ON n = k"
    reader = started(lab, cluster.planner, sql, join_method="lookup")
    first_page = reader.read_chunk().data.num_rows
    wait_for_release(cluster.client, a)
    assert first_page + count(reader) == 40000


def test_a_result_with_no_room_to_spool_ends_at_its_idle_timeout(lab, two_sources, a):
    planner = lab.planner(two_sources, "--spill-limit=1Mi")
    client = lab.connect(planner)
    assert client.rows("SHOW idle_timeout") == [("idle_timeout", "10m")]
    patient = started(lab, planner, EVERYTHING)
    first_page = patient.read_chunk().data.num_rows
    reader = started(lab, planner, EVERYTHING, idle_timeout="4s")
    ended = "SELECT count(*) FROM system.queries WHERE state = 'timed_out'"
    wait_until(lambda: client.value(ended), "the idle timeout")
    assert sample(planner.http("/metrics")[1], "tributary_spill_files_bytes") <= 1 << 20
    with pytest.raises(Refusal, match="unread for 4s, which is its idle_timeout"):
        count(reader)
    assert first_page + count(patient) == ROWS
    wait_for_release(client, a)


@pytest.mark.parametrize("workers", [0, 2])
def test_joins_that_wait_for_a_locked_source_hold_nothing_of_the_other(lab, cluster, a, b, workers):
    joins = [
        "SELECT count(*) FROM a.large JOIN b.keys USING (n)",
        "SELECT count(*) FROM a.small JOIN b.keys USING (n) JOIN b.keys k ON k.n = small.n",
        "WITH s AS (SELECT DISTINCT n FROM a.small) SELECT count(*) FROM s JOIN s t USING (n)"
        " JOIN b.keys USING (n)",
    ]
    with b.locked("keys"):
        readers = [
            started(lab, cluster.planner, sql, workers=workers, join_method=method)
            for sql, method in itertools.product(joins, ["auto", "lookup", "hash"])
        ]
        wait_until(lambda: b.blocked_sessions() >= 4, "the joins to wait")
        assert cluster.client.value("SELECT count(pad) FROM a.large", timeout="60s") == ROWS
        wait_for_release(cluster.client, a)
    assert [reader.read_all()[0][0].as_py() for reader in readers] == [3] * len(readers)


def test_short_queries_pass_any_number_that_only_looked_short(lab, cluster, a):
    with ExitStack() as sleepers:
        for _ in range(3 * LIMIT):
            sleepers.callback(started(lab, cluster.planner, "SELECT n FROM a.sleepy").cancel)
        wait_until(lambda: cluster.client.value(QUEUED) >= 2 * LIMIT, "a queue")
        assert [cluster.client.value(LOOKUP, timeout="60s") for _ in range(5)] == [7] * 5
    assert 'reason="preempted"} 0' not in cluster.planner.http("/metrics")[1]
    wait_for_release(cluster.client, a)


def test_a_preempted_query_is_answered_later(lab, cluster, a):
    with a.locked("small"):
        readers = [started(lab, cluster.planner, "SELECT n FROM a.small") for _ in range(2 * LIMIT)]
        wait_until(lambda: cluster.client.value(QUEUED) >= LIMIT, "a queue")
        assert cluster.client.value(LOOKUP, timeout="20s") == 7
    assert [count(reader) for reader in readers] == [3] * len(readers)


def test_one_users_long_queries_do_not_keep_anothers_waiting(lab, two_sources, users):
    planner = lab.planner(two_sources, "--users", users)
    bob = lab.connect(planner, {"username": "bob", "password": "bob-secret"})
    for _ in range(3 * LIMIT):
        started(lab, planner, "SELECT n FROM a.sleepy", user="alice")
    wait_until(lambda: bob.value(QUEUED) >= 2 * LIMIT, "a queue")
    assert bob.value("SELECT count(pad) FROM a.large", pushdown="off", timeout="60s") == ROWS


class TestResourceGroups:
    @pytest.fixture(scope="class")
    @classmethod
    def site(cls, module_lab, a, users):
        wide = pa.table({"n": range(200_000)})
        lake = files_source("lake", write_files(module_lab.folder / "lake", {"wide.parquet": wide}))
        manifest, path = module_lab.manifest(*lake, a=a), module_lab.folder / "groups.yaml"
        limits = {"concurrentQueries": 2, "memory": "32Mi", "time": "6s", "sourceRows": "150k"}
        group = {"name": "adhoc", "groups": ["analysts"], "limits": limits}
        path.write_text(yaml.safe_dump({"version": 1, "resourceGroups": [group]}))
        workers = [module_lab.worker(manifest) for _ in range(2)]
        flags = ["--users", users, "--resource-groups", path]
        planner = module_lab.planner(manifest, *flags, workers=workers)
        logins = ({"username": name, "password": f"{name}-secret"} for name in ("alice", "bob"))
        return planner, *(module_lab.connect(planner, login) for login in logins)

    @pytest.mark.parametrize("workers", [0, 2])
    @pytest.mark.parametrize("table", ["a.large", "lake.wide"])
    def test_rows_read_from_sources(self, site, table, workers):
        _, alice, bob = site
        sql, settings = f"SELECT max(n % 10) FROM {table}", {"pushdown": "off", "workers": workers}
        with pytest.raises(QueryError, match="(?s)more than the 150000 rows.*ResourceExhausted"):
            alice.rows(sql, **settings)
        assert bob.value(sql, **settings) == 9
        assert len(alice.rows(f"SELECT n FROM {table} LIMIT 5")) == 5

    def test_concurrent_queries_and_time(self, site, a):
        _, alice, bob = site
        with ThreadPoolExecutor() as threads:
            sleepers = [
                threads.submit(self.fails, site, "SELECT n FROM a.sleepy") for _ in range(4)
            ]
            wait_until(lambda: len(a.busy_statements()) == 2, "two of the four")
            assert bob.value(LOOKUP) == 7
            assert bob.value(BUSY) <= 2
        assert all("timeout of 6s" in sleeper.result() for sleeper in sleepers)
        assert alice.value(LOOKUP) == 7

    def test_memory(self, site):
        sql = "SELECT length(string_agg(repeat('x', 1000), '')) FROM generate_series(1, 100000)"
        assert "ResourceExhausted" in self.fails(site, sql)
        assert site[2].value(sql) == 100_000_000

    @staticmethod
    def fails(site, sql):
        """Alice's error. She cannot lift her group's limit on time."""
        alice = Client(site[0].url, {"username": "alice", "password": "alice-secret"})
        with closing(alice), pytest.raises(QueryError) as failure:
            alice.rows(sql, timeout="0")
        return str(failure.value)

    @pytest.mark.parametrize(
        ("text", "words"),
        [
            ("version: 2\nresourceGroups: []", "version 2 is not known"),
            ("version: 1\nresourceGroups: [{name: x}]", "needs users or groups"),
            ("version: 1\nresourceGroups: [{name: x, users: [y], limits: {rows: 1}}]", "rows"),
        ],
    )
    def test_a_faulty_file_is_named(self, lab, two_sources, text, words):
        path = lab.folder / "groups.yaml"
        path.write_text(text)
        said = tributary("planner", "-f", two_sources, "--resource-groups", path, status=1).stderr
        assert str(path) in said and words in said
