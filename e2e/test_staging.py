"""Rows handed to an engine through its staging, and their removal however the query ends."""

import datetime
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest

from harness import QueryError, assert_rows, data_source, query_engine, wait_until

# No key narrows the large table down, and the result is small.
BANDS = "SELECT name, count(*) FROM bands JOIN events ON size >= low AND size < high GROUP BY name"
NAMES = ["plain", "tab\tand\\slash\n", "é'\"😀", "\\N", ""]
EXPECTED = [(name, 2000) for name in NAMES]
FAR_AWAY = {"bandwidth": "10k"}


@pytest.fixture(scope="module")
def tariffs(module_lab):
    tariffs = module_lab.postgres(
        """CREATE TABLE bands(low int, high bigint, name text, price numeric(9,2), ratio float8,
           day date, at timestamptz, yes boolean)"""
    )
    at = datetime.datetime(2030, 1, 2, 3, 4, 5, 678901, datetime.UTC)
    with tariffs.connect() as connection:
        for n, name in enumerate(NAMES):
            rest = [Decimal("-0.05"), 0.1, at.date(), at, True] if n else [None] * 5
            connection.execute(
                f"INSERT INTO bands VALUES (%s{', %s' * 7})", [n * 10, n * 10 + 10, name, *rest]
            )
    tariffs.execute("ANALYZE")
    return tariffs


@pytest.fixture
def log(lab):
    fill = "CREATE TABLE events AS SELECT n % 100 AS size FROM generate_series(1, 20000) n"
    return lab.postgres(fill, "CREATE SCHEMA scratch", "CREATE TABLE scratch.mine()", "ANALYZE")


def manifest(lab, tariffs, log, **staging):
    engine = query_engine("log", log, costs=FAR_AWAY, staging={"schema": "scratch", **staging})
    return lab.manifest(engine, data_source("log", "log"), tariffs=tariffs)


def staged(log):
    tables = {
        name for (name,) in log.rows("SELECT tablename FROM pg_tables WHERE schemaname = 'scratch'")
    }
    tables.remove("mine")
    return tables


@pytest.mark.parametrize("workers", [0, 2])
def test_a_hand_over_goes_through_a_table_that_is_then_removed(lab, tariffs, log, workers):
    client = lab.connect(
        lab.cluster(manifest(lab, tariffs, log), workers=workers).planner, workers=workers
    )
    assert "loaded by us" in client.analyze(BANDS).text
    assert_rows(client.rows(BANDS), EXPECTED, ordered=False)
    typed = BANDS.replace("name", "name, price, ratio, day, at, yes")
    assert "loaded by us" in client.explain(typed).text
    assert_rows(client.rows(typed), client.rows(typed, pushdown="off"), ordered=False)
    assert not staged(log)


def test_nothing_is_staged_in_an_engine_that_has_not_opted_in(lab, tariffs, log):
    client = lab.serve(
        query_engine("log", log, costs=FAR_AWAY), data_source("log", "log"), tariffs=tariffs
    )
    assert "staging" not in client.explain(BANDS).text


def test_nothing_is_staged_that_would_read_one_postgres_in_two_snapshots(lab, tariffs, log):
    client = lab.connect(lab.planner(manifest(lab, tariffs, log)))
    sql = f"{BANDS} UNION ALL SELECT name, high FROM bands"
    assert "loaded by us" not in client.explain(sql).text
    assert len(client.rows(sql)) == 2 * len(NAMES)


def test_a_query_goes_on_without_staging_that_does_not_work(lab, tariffs, log):
    client = lab.connect(lab.planner(manifest(lab, tariffs, log, schema="absent")))
    assert "Planned again without staging" in client.analyze(BANDS).text
    assert_rows(client.rows(BANDS), EXPECTED, ordered=False)


@pytest.mark.parametrize("ending", ["timeout", "failure", "kill"])
def test_staged_rows_are_removed_after_any_ending(lab, tariffs, log, ending):
    planner = lab.planner(manifest(lab, tariffs, log, lifetime="2s" if ending == "kill" else "1h"))
    client = lab.connect(planner, timeout="3s" if ending == "timeout" else "60s")
    with ThreadPoolExecutor() as pool:
        with log.locked("events"):
            running = pool.submit(client.rows, BANDS.replace("count(*)", "1 / (count(*) - 2000)"))
            wait_until(log.blocked_sessions, "the statement that reads what was staged")
            assert len(staged(log)) == 1
            if ending == "kill":
                planner.stop()
            if ending != "failure":
                running.exception()
        assert isinstance(running.exception(), QueryError)
    if ending == "kill":
        assert staged(log)
        planner.start()
    wait_until(lambda: not staged(log), "the table to go", timeout=20)


@pytest.mark.slow
def test_spark_takes_rows_through_a_folder_from_us_and_from_another_engine(lab, tariffs):
    first, second, folder = lab.source("hive"), lab.source("hive"), lab.folder / "staging"
    folder.mkdir()
    first.execute(
        "CREATE TABLE events USING parquet AS SELECT int(id % 100) AS size FROM range(20000)",
        "ANALYZE TABLE events COMPUTE STATISTICS",
    )
    second.execute(
        "CREATE TABLE steps USING parquet AS SELECT int(id % 2 * 50) AS step FROM range(50)",
        "ANALYZE TABLE steps COMPUTE STATISTICS",
    )
    spec = {"costs": {"bandwidth": "100"}, "staging": {"folder": str(folder)}}
    documents = [query_engine("first", first, **spec), query_engine("second", second, **spec)]
    client = lab.serve(
        *documents, data_source("a", "first"), data_source("b", "second"), tariffs=tariffs
    )
    assert "loaded by us" in client.explain(BANDS).text
    assert_rows(client.rows(BANDS), EXPECTED, ordered=False)
    across = "SELECT count(*) FROM steps JOIN events ON size < step"
    assert "written by its engine" in client.analyze(across).text
    assert client.value(across) == 25 * 10000
    assert not list(folder.iterdir())
