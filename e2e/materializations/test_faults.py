"""Whatever fails, no answer is stale or wrong, the copy recovers, and the source is not harmed."""

import os
import random
import re
import signal
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from harness import REPOSITORY, PostgresServer, QueryError, free_port, materialization, wait_until
from lakes.servers import SeaweedFs
from materializations.site import LARGE, LOGICAL, PUBLISH, TOTAL, Site, SmallDisk
from monitoring.tools import Prometheus

SMALL = ("CREATE TABLE t(id int PRIMARY KEY, n int, note text)", "INSERT INTO t VALUES (1, 1, 'a')")
BUMP = "UPDATE t SET n = n + 1 WHERE id = 1"
MUCH_WAL = "CREATE TABLE pad AS SELECT repeat('x', 999) FROM generate_series(1, 20000)"


def assert_source_answers(site):
    """After a commit, and with the choice left to the planner."""
    site.database.execute(BUMP)
    assert site.client.rows(TOTAL) == site.database.rows(TOTAL)


def loaded_rows(replicator):
    pattern = r'(?m)^tributary_replicator_rows_total{.*origin="load".*} (.+)'
    return sum(map(float, re.findall(pattern, replicator.http("/metrics")[1])))


@contextmanager
def changing(site):
    """Moves amounts between rows, in batches that keep files being compacted."""
    stop = threading.Event()

    def change():
        dice = random.Random(0)
        while not stop.wait(0.1):
            start = dice.randrange(1, 149_000) * 2
            site.database.execute(
                f"UPDATE t SET n = n + 1 - 2 * (id % 2) WHERE id BETWEEN {start} AND {start + 999}"
            )

    thread = threading.Thread(target=change)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def slowed(pid):
    """Lets a process of the test's own server run for a thousandth of the time."""
    stop = threading.Event()

    def throttle():
        with suppress(ProcessLookupError):
            while not stop.wait(0.0005):
                os.kill(pid, signal.SIGSTOP)
                time.sleep(0.5)
                os.kill(pid, signal.SIGCONT)

    thread = threading.Thread(target=throttle)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize(
    "kills", [3, pytest.param(30, marks=[pytest.mark.slow, pytest.mark.timeout(900)])]
)
def test_the_replicator_may_be_killed_at_any_moment(lab, kills):
    site, dice = Site(lab, *LARGE), random.Random(kills)
    expected = site.database.rows(TOTAL)
    with changing(site):
        for kill in range(kills):
            if kill % 5 == 4:
                site.database.execute("VACUUM FULL t")
            wait_until(lambda: any(site.slots("active")), "the replicator to work")
            time.sleep(dice.uniform(0, 3))
            site.replicator.stop()
            for settings in ({}, {"max_staleness": "1h"}):
                assert site.client.rows(TOTAL, **settings) == expected
            site.replicator.start()
    site.assert_same(TOTAL, "SELECT sum((id % 1009) * n) FROM t")


def test_a_frozen_replicator_is_replaced_and_then_writes_nothing(lab):
    server = lab.own(PostgresServer({**LOGICAL, "wal_sender_timeout": "3s"}))
    site = Site(lab, *SMALL, server=server)
    site.assert_same(TOTAL)
    standby = lab.replicator(site.manifest)
    site.replicator.signal(signal.SIGSTOP)
    site.database.execute(BUMP)
    site.assert_same(TOTAL)
    epoch = site.latest_manifest()["epoch"]
    site.replicator.signal(signal.SIGCONT)
    wait_until(lambda: "cannot keep it up" in site.replicator.log(), "the old writer to notice")
    for _ in range(5):
        site.database.execute(BUMP)
        site.assert_same(TOTAL)
    assert site.latest_manifest()["epoch"] == epoch
    assert loaded_rows(standby) == 0


def test_a_restart_of_the_source_needs_no_reload_and_a_lost_slot_does(lab):
    site = Site(lab, *LARGE, server=lab.own(PostgresServer(LOGICAL)))
    wait_until(lambda: site.reads_copy(TOTAL), "the copy to be chosen")
    before = site.database.rows(TOTAL)
    site.database.server.stop()
    assert "fast shutdown" in site.database.server.log() and not site.database.server.wait()
    assert site.client.rows(TOTAL, max_staleness="1h") == before
    assert site.client.value("SELECT n FROM t WHERE id = 7", max_staleness="1h") == 7
    with pytest.raises(QueryError, match="unavailable"):
        site.client.rows(TOTAL)
    site.database.server.start()
    site.database.execute(BUMP)
    wait_until(lambda: site.reads_copy(TOTAL), "the copy to be chosen again")
    site.assert_same(TOTAL)
    assert loaded_rows(site.replicator) == 300_000

    site.stop_replicator()
    site.database.execute(BUMP, f"SELECT pg_drop_replication_slot('{site.slots()[0]}')")
    site.replicator.start()
    assert_source_answers(site)
    site.assert_same(TOTAL)
    assert "its slot was lost" in site.replicator.log()


def test_a_full_disk_costs_the_slot_but_no_answer(lab):
    disk = lab.own(SmallDisk(64))
    server = lab.own(PostgresServer(LOGICAL))
    site = Site(lab, *SMALL, server=server, store=disk.path, refresh={"maxRetainedWal": "16Mi"})
    site.assert_same(TOTAL)
    ballast = disk.fill()
    wait_until(lambda: disk.fill() and "No space left" in site.replicator.log(), "a write to fail")
    assert_source_answers(site)
    site.database.execute(MUCH_WAL)
    wait_until(lambda: disk.fill() and not site.slots(), "the slot to be given up")
    assert_source_answers(site)
    ballast.unlink()
    site.assert_same(TOTAL)


def test_the_limit_holds_while_the_store_cannot_be_opened(lab):
    site = Site(lab, *SMALL, server=lab.own(PostgresServer(LOGICAL)))
    site.assert_same(TOTAL)
    site.stop_replicator()
    keys = {"accessKeyId": {"env": "UNSET"}, "secretAccessKey": {"env": "UNSET"}}
    store = {"path": "s3://lake", "s3": {"endpoint": f"http://127.0.0.1:{free_port()}", **keys}}
    limit = {"maxRetainedWal": "16Mi"}
    site.rewrite(*site.sources, materialization("copy", store, source="db", refresh=limit))
    site.replicator.start()
    site.replicator.wait_ready()
    assert site.slots()
    site.database.execute(MUCH_WAL)
    wait_until(lambda: not site.slots(), "the slot to be given up")


def test_a_change_that_the_server_cannot_send_is_got_past(lab):
    site = Site(lab, *SMALL)
    site.assert_same(TOTAL)
    site.database.execute(
        "CREATE TABLE raw(id int PRIMARY KEY, s text)",
        "CREATE CAST (bytea AS text) WITHOUT FUNCTION",
        "INSERT INTO raw VALUES (1, '\\xff'::bytea::text); DELETE FROM raw",
    )
    site.database.execute(BUMP)
    site.assert_same(TOTAL)


@pytest.mark.parametrize("mode", ["changes", "full"])
def test_a_load_gives_way_to_a_statement_that_waits_for_it(lab, mode):
    database = lab.postgres(*SMALL, PUBLISH, server=lab.own(PostgresServer(LOGICAL)))
    database.execute("INSERT INTO t SELECT i, 1, repeat('x', 99) FROM generate_series(2, 900000) i")
    lab.replicator(lab.manifest(materialization("copy", "store", mode, source="db"), db=database))
    loading = "SELECT pid FROM pg_stat_progress_copy WHERE tuples_processed > 1000"
    [(pid,)] = wait_until(lambda: database.rows(loading), "the load to begin")
    # Slowed down, it would last for longer than the statement is willing to wait.
    with slowed(pid):
        database.execute("SET lock_timeout = '15s'", "ALTER TABLE t ADD more int")


def test_wal_is_released_while_only_another_database_is_busy(lab):
    site = Site(lab, *SMALL)
    site.assert_same(TOTAL)
    other = lab.postgres(MUCH_WAL, server=site.database.server)

    def is_released():
        other.execute("INSERT INTO pad VALUES ('')", "CHECKPOINT")
        return site.slots("pg_current_wal_lsn() - restart_lsn")[0] < 1e6

    wait_until(is_released, "the slot to move on")
    site.assert_same(TOTAL)


def test_a_missing_file_makes_a_query_read_the_source_and_is_replaced(lab):
    site = Site(lab, *LARGE)
    wait_until(lambda: site.reads_copy(TOTAL), "the copy to be chosen")
    for path in site.files("*.parquet"):
        path.unlink()
    assert site.client.rows(TOTAL) == site.database.rows(TOTAL)
    assert "cannot read it; reading its source" in site.planner.log()
    wait_until(lambda: site.files("*.parquet"), "the table to be loaded again")
    site.database.execute(BUMP)
    site.assert_same(TOTAL)


def test_deleting_removes_our_files_and_the_slot_with_its_last_user(lab):
    second = materialization("second", lab.folder / "store", source="db")
    site = Site(lab, *SMALL, documents=[second])
    site.database.execute(BUMP)
    assert site.client.rows(TOTAL, engine="second") == site.copied(TOTAL)
    assert len(site.slots()) == 1
    theirs = {site.folder / "notes.txt", site.folder / "copy" / "_data" / "theirs.parquet"}
    for path in theirs:
        path.write_text("not ours")

    files = site.files("*.parquet")
    site.manifest.write_text("# nothing\n")
    wait_until(lambda: site.replicator.log().count("its files and slot stay") == 2, "a pause")
    assert site.files("*.parquet") == files and site.slots()

    site.rewrite(*site.sources, second)
    wait_until(lambda: all(it in theirs or "second" in it.parts for it in site.files()), "removal")
    site.database.execute(BUMP)
    assert site.client.rows(TOTAL, engine="second") == site.database.rows(TOTAL)
    site.rewrite(*site.sources)
    wait_until(lambda: site.files() == theirs and not site.slots(), "the rest to be removed")


@pytest.mark.slow
def test_a_long_query_keeps_its_files_and_they_go_once_it_has_ended(lab):
    site = Site(lab, *LARGE)
    site.assert_same(TOTAL)
    old = site.files("*.parquet")
    with site.client.stream("SELECT *, repeat(note, 40) FROM t", engine="copy") as reader:
        rows = reader.read_next_batch().num_rows
        site.database.execute("TRUNCATE t")
        time.sleep(50)
        assert old <= site.files()
        assert rows + reader.read_all().num_rows == 300_000
    wait_until(lambda: not old & site.files(), "the old files to be removed")


@pytest.mark.conda
def test_a_bucket_serves_as_a_store(lab):
    store, secrets = lab.own(SeaweedFs()).store("copies")
    site = Site(lab, *LARGE, store=store, documents=secrets, workers=1)
    for kill in (False, False, True, False):
        site.database.execute(BUMP, "DELETE FROM t WHERE id = (SELECT max(id) FROM t)")
        if kill:
            site.replicator.restart()
        site.assert_same(TOTAL, workers=1)


def test_the_dashboard_has_data_and_the_manual_has_each_metric(lab):
    site = Site(lab, *SMALL)
    servers = [site.planner, site.replicator]
    prometheus = lab.own(Prometheus([server.http_address for server in servers]))

    def work_and_look():
        site.database.execute(BUMP)
        site.copied(TOTAL)
        return prometheus.empty_panels("materializations")

    wait_until(lambda: not work_and_look(), "every panel to have data", timeout=30)
    manual = (REPOSITORY / "docs" / "operations.md").read_text()
    for server in servers:
        names = re.findall(r"(?m)^# TYPE (\w+)", server.http("/metrics")[1])
        assert [name for name in names if f"`{name}`" not in manual] == []
