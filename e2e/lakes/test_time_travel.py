"""`FOR VERSION AS OF` and `FOR TIMESTAMP AS OF`."""

import time
from datetime import UTC, datetime
from types import SimpleNamespace

import pyarrow as pa
import pytest

from harness import QueryError
from harness.files import files_source, write_files
from harness.postgres_port import PostgresPort
from harness.rules import policy, view
from lakes.writers import FORMATS


@pytest.fixture(scope="module")
def lake(module_lab, kind):
    folder = write_files(module_lab.folder / kind, {"plain.csv": "n\n1\n"})
    first = pa.table({"id": [1, 2], "pay": [10, 20]})
    table = FORMATS[kind](folder / "t", first.schema)
    table.append(first)
    old = table.version()
    # A file system's clock is coarser than ours.
    time.sleep(0.05)
    between = datetime.now(UTC)
    time.sleep(0.05)
    table.delete("id = 1")
    table.append(pa.table({"id": [3], "pay": [30], "note": ["new"]}))
    client = module_lab.cluster(module_lab.manifest(*files_source("lake", folder))).client
    return SimpleNamespace(client=client, table=table, old=old, between=between, folder=folder)


def test_an_earlier_version_has_its_own_rows_and_columns(lake):
    for clause in (f"VERSION AS OF {lake.old}", f"TIMESTAMP AS OF TIMESTAMPTZ '{lake.between}'"):
        for workers in (0, 2):
            sql = f"SELECT * FROM lake.t FOR {clause} ORDER BY id"
            assert lake.client.rows(sql, workers=workers) == [(1, 10), (2, 20)]
    now = "SELECT * FROM t FOR TIMESTAMP AS OF now() + INTERVAL '1 hour' AS x ORDER BY x.id"
    assert lake.client.rows(now) == [(2, 20, None), (3, 30, "new")]


def test_a_time_without_a_zone_is_in_that_of_the_session(lake):
    sql = f"SELECT sum(id) FROM t FOR TIMESTAMP AS OF '{lake.between.replace(tzinfo=None)}'"
    assert lake.client.value(sql) == 3
    assert lake.client.value(sql, timezone="America/Lima") == 5


def test_two_versions_in_one_query(lake):
    old = f"t FOR VERSION AS OF {lake.old}"
    assert lake.client.rows(f"SELECT id FROM {old} EXCEPT SELECT id FROM t") == [(1,)]
    sums = f"SELECT (SELECT sum(pay) FROM {old}), (SELECT sum(pay) FROM t)"
    assert lake.client.rows(sums) == [(30, 50)]
    joined = f"SELECT t.id FROM {old} JOIN t after USING (id)"
    assert lake.client.rows(joined) == [(2,)]


def test_a_version_may_be_a_parameter(lake):
    sql = "SELECT sum(id) FROM t FOR VERSION AS OF ?"
    assert [lake.client.value(sql, [it]) for it in (lake.old, lake.table.version())] == [3, 5]
    assert lake.client.value("SELECT sum(id) FROM t FOR TIMESTAMP AS OF ?", [lake.between]) == 3


def test_a_tag_names_an_iceberg_snapshot(lake, kind):
    sql = "SELECT sum(id) FROM t FOR VERSION AS OF 'audit'"
    with pytest.raises(QueryError, match='has no (version|branch or tag) "audit"'):
        lake.client.rows(sql)
    if kind == "iceberg":
        lake.table.table.manage_snapshots().create_tag(lake.old, "audit").commit()
        assert lake.client.value(sql) == 3


@pytest.mark.parametrize(
    ("sql", "words"),
    [
        ("TABLE t FOR VERSION AS OF 99", "has no (version|snapshot) 99"),
        ("TABLE t FOR VERSION AS OF -1", "has no (version|snapshot) -1"),
        ("TABLE t FOR TIMESTAMP AS OF '2001-01-01'", "as of 2001-01-01"),
        ("TABLE t FOR VERSION AS OF NULL", "constant integer"),
        ("TABLE t FOR VERSION AS OF 1.5", "constant integer"),
        ("TABLE plain FOR VERSION AS OF 1", "not a Delta Lake or Iceberg table"),
        ("WITH t AS (SELECT 1) SELECT * FROM t FOR VERSION AS OF 1", "WITH query"),
    ],
)
def test_what_has_no_such_version_is_refused(lake, sql, words):
    with pytest.raises(QueryError, match=words):
        lake.client.rows(sql)


def test_policies_hold_for_earlier_versions(lab, lake):
    table = {"schema": "lake", "tables": ["t"]}
    manifest = lab.manifest(
        *files_source("lake", lake.folder),
        view("everything", "SELECT * FROM lake.t"),
        policy("alice", {**table, "rowFilter": "id > 1", "masks": {"pay": "0"}}, users=["alice"]),
        policy("views", {"schema": "views"}, users=["alice"]),
        policy("bob", {**table, "rowFilter": "note = 'new'"}, users=["bob"]),
    )
    port, sql = PostgresPort(lab, manifest), f"SELECT * FROM lake.t FOR VERSION AS OF {lake.old}"
    for connect in (port.flight, port.client):
        assert connect("alice").rows(sql) == [(2, 0)]
        with pytest.raises(QueryError, match="closed"):
            connect("bob").rows(sql)
        with pytest.raises(QueryError, match="not a Delta Lake or Iceberg table"):
            connect("alice").rows(f"SELECT * FROM views.everything FOR VERSION AS OF {lake.old}")
    assert port.client("alice").rows("SELECT id FROM t FOR VERSION AS OF $1", [lake.old]) == [(2,)]
