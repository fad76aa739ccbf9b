"""Parquet files that a trusting reader gets wrong."""

import math
import os
import shutil
import struct
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest

from harness import QueryError
from harness.files import files_source, long_result, parquet, write_files
from harness.footers import BINARY, I16, I32, I64, LIST, STRUCT, columns, row_groups, with_footer


def required(**types):
    return pa.struct([pa.field(name, type, nullable=False) for name, type in types.items()])


INNER = required(n=pa.int32())
STRUCTS = pa.table(
    {
        "id": [1, 2],
        "s": pa.array([{"n": 7, "t": "a"}, None], required(n=pa.int32(), t=pa.string())),
        "deep": pa.array([{"a": {"n": 7}}, None], required(a=INNER)),
        "holder": pa.array([{"l": [7]}, None], required(l=pa.list_(pa.int32()))),
        "l": pa.array([[{"n": 7}], [None]], pa.list_(INNER)),
        "large": pa.array([[{"n": 7}], [None]], pa.large_list(INNER)),
        "m": pa.array([[("k", {"n": 7})], [("k", None)]], pa.map_(pa.string(), INNER)),
    }
)
BOUNDED = pa.table(
    {
        "price": pa.array(map(Decimal, ["0.50", "2.00", "9.00"]), pa.decimal128(4, 2)),
        "word": ["ash", "été", "oak"],
        "unsigned": pa.array([1, 2, 2**32 - 1], pa.uint32()),
        "real": [1.0, math.nan, 3.0],
    }
)
SIGNED_BOUNDS = [
    (b"\x00\xc8", b"\x03\x84"),
    ("été".encode(), b"oak"),
    (struct.pack("<i", -1), struct.pack("<i", 2)),
    (struct.pack("<d", math.nan), struct.pack("<d", math.nan)),
]
IDS = parquet(pa.table({"id": [1, None, 3]}), row_group_size=2)


def signed_bounds(low, high, has_orders):
    def edit(footer):
        if not has_orders:
            del footer[7]
        for column, (least, most) in zip(columns(footer), SIGNED_BOUNDS, strict=True):
            column[12] = [STRUCT, {low: [BINARY, least], high: [BINARY, most], 3: [I64, 0]}]

    return with_footer(parquet(BOUNDED), edit)


def with_signed_pages():
    file = parquet(BOUNDED.select(["word"]), write_page_index=True)
    # The page index lists the least values, and then the greatest.
    right, signed = (
        b"\x19\x18".join(bytes([len(word.encode())]) + word.encode() for word in bounds)
        for bounds in (("ash", "été"), ("été", "oak"))
    )
    assert file.count(right) == 1
    return with_footer(file.replace(right, signed), lambda footer: footer.pop(7))


def without_null_counts(footer):
    for column in columns(footer):
        del column[12][1][3]


def with_mistyped_lists(footer):
    for column in columns(footer):
        column[2][1][0] = I16
        column[16] = [STRUCT, {3: [LIST, [I16, [0, 2]]]}]
        column[15] = [LIST, [I32, [2]]]


# 1 January 1000 in the Julian calendar, which Spark's legacy mode writes.
OLD, STORED = datetime(1000, 1, 1, 12, tzinfo=UTC), datetime(1000, 1, 6, 12, tzinfo=UTC)
NEW = datetime(2026, 1, 2, tzinfo=UTC)


def spark(keys, first=STORED, **options):
    days = [first.date(), NEW.date()]
    table = pa.table({"d": days, "t": [first, NEW], "s": [{"n": 1, "l": [day]} for day in days]})
    pairs = [{1: [BINARY, f"org.apache.spark.{k}".encode()], 2: [BINARY, v]} for k, v in keys]
    file = parquet(table, store_schema=False, row_group_size=1, **options)
    return with_footer(file, lambda footer: footer.update({5: [LIST, [STRUCT, pairs]]}))


INT96 = {"use_deprecated_int96_timestamps": True}
LEGACY = [("version", b"3.5.1"), ("legacyDateTime", b"")]
FILES = {
    "structs.parquet": STRUCTS,
    "deprecated.parquet": signed_bounds(2, 1, has_orders=True),
    "unordered.parquet": signed_bounds(6, 5, has_orders=False),
    "pages.parquet": with_signed_pages(),
    "uncounted.parquet": with_footer(IDS, without_null_counts),
    "says_none.parquet": with_footer(IDS, lambda footer: footer.update({3: [I64, 0]})),
    "says_more.parquet": with_footer(IDS, lambda footer: footer.update({3: [I64, 100]})),
    "false_group.parquet": with_footer(IDS, lambda it: row_groups(it)[0].update({3: [I64, 0]})),
    "mistyped.parquet": with_footer(IDS, with_mistyped_lists),
    "spark_2.parquet": spark([("version", b"2.4.8")], **INT96),
    "unversioned.parquet": spark([("sql.parquet.row.metadata", b"{}")]),
    "legacy.parquet": spark([*LEGACY, ("timeZone", b"UTC")]),
    "legacy_int96.parquet": spark([*LEGACY, ("legacyINT96", b"")], **INT96),
    "corrected.parquet": spark([("version", b"3.5.1")], OLD, **INT96),
    "spark_3_0.parquet": spark([("version", b"3.0.1")], **INT96),
    "zoned.parquet": spark([*LEGACY, ("timeZone", b"Asia/Tokyo")]),
    "zoned_recent.parquet": spark([*LEGACY, ("timeZone", b"Asia/Tokyo")], NEW),
    "long.parquet": long_result(1),
    "small.parquet": pa.table({"n": [1]}),
}


@pytest.fixture(scope="module")
def folder(module_lab):
    return write_files(module_lab.folder / "lake", FILES)


@pytest.fixture(scope="module")
def cluster(module_lab, folder):
    return module_lab.cluster(module_lab.manifest(*files_source("lake", folder)))


@pytest.fixture(scope="module", params=[0, 2], ids=["alone", "workers"])
def client(module_lab, cluster, request):
    return module_lab.connect(cluster.planner, schema="lake", workers=request.param)


@pytest.mark.parametrize(
    "field",
    ["s['n']", "deep['a']['n']", "holder['l'][1]", "l[1]['n']", "large[1]['n']", "m['k']['n']"],
)
def test_a_field_of_a_null_struct_is_null(client, field):
    assert client.rows(f"SELECT {field} FROM structs ORDER BY id") == [(7,), (None,)]
    assert client.rows(f"SELECT id FROM structs WHERE {field} IS NULL") == [(2,)]
    assert client.rows(f"SELECT count({field}), min({field}) FROM structs") == [(1, 7)]


def test_an_unnested_null_struct_is_null(client):
    rows = client.rows("SELECT id, unnest(s) FROM structs ORDER BY id")
    assert rows == [(1, 7, "a"), (2, None, None)]
    assert client.table("SELECT unnest(s) FROM structs z").column_names[0] == "z.s.n"
    assert client.value("SELECT count(e['n']) FROM (SELECT unnest(l) AS e FROM structs)") == 1


@pytest.mark.parametrize("table", ["deprecated", "unordered"])
def test_bounds_in_another_order_skip_nothing(client, table):
    for condition in ["price = 0.50", "price < 1.5", "word = 'ash'", "unsigned = 1", "real = 3"]:
        assert client.value(f"SELECT count(*) FROM {table} WHERE {condition}") == 1, condition
    extremes = client.rows(f"SELECT min(price), max(word), max(unsigned) FROM {table}")
    assert extremes == [(Decimal("0.50"), "été", 2**32 - 1)]


def test_nor_do_those_of_pages(client):
    assert client.rows("SELECT word FROM pages WHERE word < 'b'") == [("ash",)]


@pytest.mark.parametrize("table", ["uncounted", "says_none", "says_more", "mistyped"])
def test_an_odd_footer_loses_no_row(client, table):
    assert client.rows(f"SELECT id FROM {table} ORDER BY id") == [(1,), (3,), (None,)]
    assert client.value(f"SELECT count(*) FROM {table}") == 3
    assert client.value(f"SELECT count(*) FROM {table} WHERE id IS NULL") == 1


def test_a_row_group_that_miscounts_its_rows_is_refused(client):
    with pytest.raises(QueryError, match=r"false_group\.parquet.*claims 0 rows"):
        client.rows("SELECT count(*) FROM false_group")


@pytest.mark.parametrize("table", ["spark_2", "unversioned", "legacy", "legacy_int96", "corrected"])
def test_old_dates_are_those_that_spark_wrote(client, table):
    rows = client.rows(f"SELECT d, s['l'][1], t FROM {table} ORDER BY d")
    rows = [(d, inner, t.replace(tzinfo=UTC)) for d, inner, t in rows]
    assert rows == [(it.date(), it.date(), it) for it in (OLD, NEW)]
    assert client.value(f"SELECT count(*) FROM {table} WHERE d = DATE '1000-01-01'") == 1


def test_spark_3_0_has_the_old_calendar_only_in_int96(client):
    rows = client.rows("SELECT min(d), min(t) FROM spark_3_0")
    assert rows == [(STORED.date(), OLD.replace(tzinfo=None))]


def test_only_old_timestamps_of_another_zone_are_refused(client):
    with pytest.raises(QueryError, match=r"zoned\.parquet.*legacy calendar.*Asia/Tokyo"):
        client.rows("SELECT t FROM zoned")
    assert client.value("SELECT min(d) FROM zoned") == date(1000, 1, 1)
    assert client.value("SELECT min(t) FROM zoned_recent") == NEW


def replace(path, content, in_place):
    """Keeps the file's size and its time of modification. A refresh never finds it empty."""
    before = path.stat()
    written = path if in_place else path.with_name(".new")
    with written.open("r+b" if in_place else "wb") as file:
        file.write(content)
    os.utime(written, ns=(before.st_atime_ns, before.st_mtime_ns))
    written.rename(path)
    assert path.stat().st_size == before.st_size


@pytest.mark.parametrize("in_place", [True, False])
def test_a_file_replaced_during_a_read_fails_the_query(client, folder, in_place):
    replace(folder / "long.parquet", long_result(1), in_place=False)
    with (
        pytest.raises(QueryError, match=r"long\.parquet.*run again"),
        client.stream("SELECT v, pad FROM long") as batches,
    ):
        batches.read_next_batch()
        replace(folder / "long.parquet", long_result(2), in_place)
        for batch in batches:
            assert batch["v"].unique().to_pylist() == [1]


@pytest.mark.parametrize("in_place", [True, False])
def test_a_cached_footer_does_not_outlive_its_file(client, folder, in_place):
    for n in (2, 3):
        replace(folder / "small.parquet", parquet(pa.table({"n": [n]})), in_place)
        assert client.rows(f"SELECT n FROM small WHERE n = {n}") == [(n,)]


def test_a_worker_that_does_not_know_the_files_fails_no_query(lab):
    folder = write_files(lab.folder / "lake", {"t.parquet": pa.table({"n": [1, 2]})})
    worker = lab.worker(lab.manifest(*files_source("other", folder)))
    planner = lab.planner(lab.manifest(*files_source("lake", folder)), workers=[worker])
    assert lab.connect(planner, workers=1).value("SELECT sum(n) FROM t") == 3


def test_a_worker_with_its_own_copy_of_the_files_fails_no_query(lab):
    own = write_files(lab.folder / "own", {"t.parquet": pa.table({"n": [1, 2]})})
    worker = lab.worker(lab.manifest(*files_source("lake", own)))
    copy = shutil.copytree(own, lab.folder / "copy")
    planner = lab.planner(lab.manifest(*files_source("lake", copy)), workers=[worker])
    assert lab.connect(planner, workers=1).value("SELECT sum(n) FROM t") == 3
