"""One DataSource in several engines: choosing among them, and going on without one."""

import re

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harness import PostgresServer, data_source, query_engine, resource, tributary, wait_until

ROWS = 300_000
FILL = [
    "CREATE TABLE events(id int PRIMARY KEY, kind int, other int)",
    f"INSERT INTO events SELECT n, n % 7, {ROWS} - n FROM generate_series(1, {ROWS}) n",
    "VACUUM ANALYZE",
]
LOOKUP = "SELECT kind FROM events WHERE id = 12"
TOTALS = "SELECT kind, count(*) FROM events GROUP BY 1 ORDER BY 1"
JOIN = "SELECT count(*) FROM events a JOIN events b ON a.other = b.other + 1"
SMALL_JOIN = "SELECT count(*) FROM events a JOIN events b ON a.other = b.id WHERE a.id < 5000"
# Measured costs vary with the machine's load, and these tests are about what follows from them.
TYPICAL = {"startup": "1ms", "bandwidth": "125M"} | {
    "speed": dict(scan="10M", lookup="500k", join="10M", aggregate="8M", sort="30M", output="12M")
}
FAR_AWAY = TYPICAL | {"bandwidth": "1M"}


def engines_of(plan):
    return set(re.findall(r"(?:Remote|Scan) ([\w-]+):", plan.text))


@pytest.fixture(scope="module")
def erp(module_lab):
    return module_lab.postgres(*FILL)


def lake(lab, rows=ROWS, **replaced):
    ids = range(1, rows + 1)
    columns = {"id": ids, "kind": [n % 7 for n in ids], "other": [ROWS - n for n in ids]}
    columns = {name: pa.array(values, pa.int32()) for name, values in columns.items()} | replaced
    (folder := lab.folder / "lake").mkdir(exist_ok=True)
    table = pa.table({name: values for name, values in columns.items() if values is not None})
    pq.write_table(table, folder / "events.parquet")
    return resource(
        "QueryEngine", "lake", {"files": {"path": str(folder)}, "costs": {"startup": "2ms"}}
    )


def test_each_query_reads_the_copy_that_suits_it(lab, erp):
    erp_engine = query_engine("erp", erp, costs=TYPICAL)
    client = lab.serve(erp_engine, lake(lab), data_source("log", "erp", "lake"))
    assert client.rows("SHOW TABLES") == [("log", "events", "TABLE")]
    for sql, best in [(LOOKUP, "erp"), (TOTALS, "lake")]:
        assert engines_of(client.explain(sql)) == {best}
        for forced in ("erp", "lake"):
            assert engines_of(client.explain(sql, engine=forced)) == {forced}
            assert client.rows(sql, engine=forced) == client.rows(sql) == erp.rows(sql)


@pytest.mark.parametrize("kind", [None, pa.array([0.5] * ROWS)], ids=["missing", "another type"])
def test_a_copy_that_cannot_give_a_column_is_not_used(lab, erp, kind):
    documents = query_engine("erp", erp), lake(lab, kind=kind), data_source("log", "erp", "lake")
    manifest = lab.manifest(*documents)
    assert re.search("lake.*kind", tributary("check", "-f", manifest, status=None).stdout)
    client = lab.connect(lab.planner(manifest))
    assert engines_of(client.explain(TOTALS)) == {"erp"}
    assert client.rows(TOTALS) == erp.rows(TOTALS)


def test_a_copy_that_lags_is_passed_over_until_it_has_caught_up(lab, erp):
    fresh = {"freshness": {"columns": {"events": "id"}}, "refreshInterval": "1s"}
    erp_engine, source = (
        query_engine("erp", erp, costs=TYPICAL),
        data_source("log", "erp", "lake", **fresh),
    )
    client = lab.serve(erp_engine, lake(lab, rows=ROWS - 5), source)
    assert engines_of(client.explain(TOTALS)) == {"erp"}
    lake(lab)
    wait_until(lambda: engines_of(client.explain(TOTALS)) == {"lake"}, "the copy to be used")
    assert client.rows(TOTALS) == erp.rows(TOTALS)


@pytest.mark.parametrize("stopped", ["first", "second"])
def test_queries_go_on_when_one_of_two_engines_stops(lab, erp, stopped):
    frail = lab.postgres(*FILL, server=lab.own(PostgresServer()))
    engines = (
        query_engine("frail", frail, costs=TYPICAL),
        query_engine("erp", erp, costs=FAR_AWAY | {"startup": "50ms"}),
    )
    order = ["frail", "erp"] if stopped == "first" else ["erp", "frail"]
    client = lab.serve(*engines, data_source("log", *order))
    assert engines_of(client.explain(LOOKUP)) == {"frail"}
    frail.server.stop()
    assert client.rows(LOOKUP) == erp.rows(LOOKUP)
    assert engines_of(client.explain(TOTALS)) == {"erp"}
    assert client.rows(TOTALS) == erp.rows(TOTALS)


def test_a_join_past_an_engines_memory_goes_elsewhere_and_a_small_one_stays(lab, erp):
    def served(**limits):
        engine = query_engine("erp", erp, costs=FAR_AWAY, limits=limits)
        return lab.serve(engine, data_source("log", "erp"))

    assert len(served().explain(JOIN).statements()) == 1
    client = served(memory="1Mi")
    assert "past limits.memory" in client.explain(JOIN).text
    assert client.value(JOIN) == ROWS - 1
    assert "past limits.memory" not in client.explain(SMALL_JOIN).text
    assert len(client.explain(SMALL_JOIN).statements()) == 1


def test_an_engine_that_runs_out_is_spared_that_operator_from_then_on(lab):
    # The limit is for each process. Two that share the rows evenly may each stay under it.
    cramped = {"work_mem": "64kB", "temp_file_limit": "64kB", "max_parallel_workers_per_gather": 0}
    erp = lab.postgres(server=lab.own(PostgresServer(cramped)))
    erp.execute("SET temp_file_limit = -1", *FILL)
    client = lab.serve(query_engine("erp", erp, costs=FAR_AWAY), data_source("log", "erp"))
    assert len(client.explain(JOIN).statements()) == 1
    assert "Planned again, since erp ran out of resources" in client.analyze(JOIN).text
    assert "the engine has run out of memory" in client.explain(JOIN).text
    assert client.value(JOIN) == ROWS - 1
