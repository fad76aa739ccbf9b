"""A table gives its own writer's rows, whatever has been done to it."""

import shutil
import threading
import uuid
from datetime import UTC, date, datetime, time
from decimal import Decimal

import pyarrow as pa
import pytest
from pyiceberg.transforms import BucketTransform, MonthTransform, TruncateTransform
from pyiceberg.types import LongType, StringType

from harness import QueryError, assert_rows, data_source, query_engine, resource
from harness.files import files_source
from lakes.writers import FORMATS, Delta, Iceberg

REGIONS = ["north", "a b/c=d%20é", None]
TYPES = pa.table(
    {
        "flag": [True, None],
        "small": pa.array([-1, None], pa.int32()),
        "big": [2**62 + 1, None],
        "price": pa.array([Decimal("-12.30"), None], pa.decimal128(9, 2)),
        "day": [date(1969, 12, 31), None],
        "moment": pa.array([datetime(2026, 3, 1, 1, 2, 3, 4), None], pa.timestamp("us")),
        "instant": [datetime(2026, 3, 1, 1, 2, 3, 999_999, UTC), None],
        "text": ["é" * 80, None],
        "wide": pa.array([Decimal("1" * 28 + ".01"), None], pa.decimal128(30, 2)),
        "ratio": [0.1, None],
        "bytes": [b"\x00\xff", None],
        "list": [[1, None], None],
        "record": [{"a": 1, "b": [{"c": "x"}]}, None],
        "pairs": pa.array([[("k", 1)], None], pa.map_(pa.string(), pa.int64())),
    }
)


def orders(start, end):
    ids = range(start, end)
    regions = pa.array([REGIONS[n % 3] for n in ids], pa.string())
    return pa.table({"id": ids, "region": regions, "total": [n * 10 for n in ids]})


def assert_same(client, table, name="t"):
    expected = table.rows()
    for workers in (0, 2):
        assert_rows(client.rows(f"SELECT * FROM {name}", workers=workers), expected)
    assert client.value(f"SELECT count(*) FROM {name}") == len(expected)


def serve(lab):
    return lab.cluster(lab.manifest(*files_source("lake", lab.folder / "lake"))).client


def test_each_query_sees_the_latest_commit(lab, kind):
    table = FORMATS[kind](lab.folder / "lake/t", orders(0, 1).schema, ["region"])
    client = serve(lab)
    assert client.rows("SELECT * FROM t") == []
    for change in (
        lambda: table.append(orders(0, 20)),
        lambda: table.append(orders(20, 30)),
        lambda: table.delete("id > 4 AND id < 23"),
        lambda: table.overwrite(orders(50, 60)),
    ):
        change()
        assert_same(client, table)
    table.append(orders(60, 62).append_column("note", [["new", None]]))
    client.rows("REFRESH")
    assert_same(client, table)
    # A table that is made anew reaches the same version with other rows.
    table = FORMATS[kind](table.path, orders(0, 1).schema)
    table.append(orders(7, 9))
    assert client.rows("SELECT id FROM t ORDER BY id") == [(7,), (8,)]


def test_types_as_columns_as_partitions_and_in_filters(lab, kind):
    flat = TYPES.column_names[:8]
    partitions = [name for name in flat if name not in ("price", "text")]
    FORMATS[kind](lab.folder / "lake/parted", TYPES.schema, partitions).append(TYPES)
    table = FORMATS[kind](lab.folder / "lake/t", TYPES.schema)
    table.append(TYPES[:1])
    table.append(TYPES[1:])
    client = serve(lab)
    for name in ("t", "parted"):
        assert_same(client, table, name)
        for column in [*flat, "wide", "ratio"]:
            value = TYPES[column][0].as_py()
            sql = f"SELECT count(*) FROM {name} WHERE {column}"
            assert [client.value(f"{sql} {it}") for it in (f"= '{value}'", "IS NULL")] == [1, 1]


def test_nan_is_not_lost_to_bounds(lab, kind):
    rows = pa.table({"x": [1.0, float("nan")]})
    FORMATS[kind](lab.folder / "lake/t", rows.schema).append(rows)
    assert serve(lab).value("SELECT count(*) FROM t WHERE x > 5") == 1


def test_delta_after_updates_compaction_and_checkpoints(lab):
    table = Delta(lab.folder / "lake/t", orders(0, 1).schema, ["region"])
    client = serve(lab)
    for start in range(0, 30, 10):
        table.append(orders(start, start + 10))
    table.table.update({"total": "total + 1"}, predicate="id % 4 = 0")
    table.table.create_checkpoint()
    checkpoint = table.version()
    table.table.optimize.compact()
    table.table.vacuum(0, dry_run=False, enforce_retention_duration=False)
    for version in range(checkpoint):
        (table.path / f"_delta_log/{version:020}.json").unlink()
    assert_same(client, table)


def test_iceberg_finds_columns_by_their_ids(lab):
    def rows(**columns):
        return pa.table(columns)

    first = rows(a=["a1"], b=["b1"], n=pa.array([1], pa.int32()), gone=["x"], s=[{"p": 1, "q": 2}])
    table = Iceberg(lab.folder / "lake/t", first.schema)
    table.append(first)
    client = serve(lab)
    for old, new in [("a", "c"), ("b", "a"), ("c", "b"), ("s.p", "r")]:
        table.table.update_schema().rename_column(old, new).commit()
    table.table.update_schema().delete_column("gone").update_column("n", LongType()).commit()
    table.table.update_schema().add_column("gone", StringType()).commit()
    table.table.update_schema().add_column(("s", "p"), LongType()).commit()
    with pytest.raises(QueryError, match="has changed from Int32 to Int64; run REFRESH"):
        client.rows("SELECT n FROM t")
    table.append(rows(b=["b2"], a=["a2"], n=[2**40], s=[{"r": 3, "q": 4, "p": 5}], gone=["y"]))
    client.rows("REFRESH")
    assert_same(client, table)
    old = client.rows("SELECT a, gone, s['r'], s['p'] FROM t WHERE b = 'a1' AND n = 1")
    assert old == [("b1", None, 1, None)]


def test_iceberg_with_evolved_partitions_and_its_own_types(lab):
    def rows(start):
        ids = range(start, start + 12)
        columns = {
            "id": ids,
            "day": [date(1969 + n % 3, 1 + n % 12, 28) for n in ids],
            "name": [f"n{n}" for n in ids],
            "at": [time(n % 24) for n in ids],
            "key": pa.array([uuid.UUID(int=n << 122).bytes for n in ids], pa.uuid()),
        }
        return pa.table(columns)

    table = Iceberg(lab.folder / "lake/t", rows(0).schema)
    changes = [
        ("id", BucketTransform(4)),
        ("day", MonthTransform()),
        ("name", TruncateTransform(2)),
    ]
    table.table.transaction().set_properties(
        {"write.metadata.metrics.default": "none"}
    ).commit_transaction()
    for at, (column, transform) in enumerate(changes):
        table.table.update_spec().add_field(column, transform, f"p{at}").commit()
        table.append(rows(12 * at))
    client, expected = serve(lab), table.rows()
    assert_rows(client.rows("SELECT * FROM t"), [(*it[:4], str(it[4])) for it in expected])
    for at, column in enumerate(["id", "day", "name", "at", "key"]):
        for value in {row[at] for row in expected[::7]}:
            count = client.value(f"""SELECT count(*) FROM t WHERE "{column}" = '{value}'""")
            assert count == sum(row[at] == value for row in expected)


def test_a_table_that_was_moved_is_read_where_it_is(lab, kind):
    table = FORMATS[kind](lab.folder / "old/t", orders(0, 1).schema)
    table.append(orders(0, 5))
    expected = table.rows()
    shutil.move(table.path, lab.folder / "new")
    assert_rows(lab.serve(*files_source("lake", lab.folder / "new")).rows("TABLE new"), expected)


def test_a_query_reads_one_snapshot_while_a_writer_commits(lab, kind):
    table = FORMATS[kind](lab.folder / "lake/t", orders(0, 1).schema, ["region"])
    client, done = serve(lab), threading.Event()

    def write():
        try:
            for start in range(0, 120, 6):
                table.append(orders(start, start + 6))
        finally:
            done.set()

    writer = threading.Thread(target=write)
    writer.start()
    sql = " UNION ALL ".join(["SELECT count(id), coalesce(max(id) + 1, 0) FROM t"] * 4)
    last = 0
    while not done.is_set():
        for workers in (0, 2):
            ((count, end),) = set(client.rows(sql, workers=workers))
            assert (count, count % 6) == (end, 0)
            assert count >= last
            last = count
    writer.join()
    assert client.value("SELECT count(*) FROM t") == 120


def test_a_lake_table_as_a_second_engine(lab, kind):
    shop = lab.postgres(
        "CREATE TABLE t(total bigint NOT NULL, id bigint PRIMARY KEY)",
        "INSERT INTO t SELECT n * 10, n FROM generate_series(0, 9) n",
    )
    FORMATS[kind](lab.folder / "lake/t", orders(0, 1).schema, ["region"]).append(orders(0, 10))
    client = lab.serve(
        query_engine("shop", shop),
        resource("QueryEngine", "lake", {"files": {"path": str(lab.folder / "lake")}}),
        data_source("sales", "shop", "lake", freshness={"columns": {"t": "id"}}),
    )
    client.rows("REFRESH")
    sql = "SELECT * FROM t WHERE id > 6 ORDER BY id"
    assert "Scan lake" in client.explain(sql, engine="lake").text
    assert client.rows(sql, engine="lake") == [(70, 7), (80, 8), (90, 9)]
