"""Which files make a table, and Parquet as different writers leave it."""

import datetime
import math
import os
from decimal import Decimal

import pyarrow as pa
import pytest

from harness import QueryError, rows_of
from harness.files import files_source, parquet, write_files

MOMENT = datetime.datetime(2026, 1, 2, 3, 4, 5, tzinfo=datetime.UTC)
LAST_DAY = datetime.datetime(9999, 12, 31)
TYPED = pa.table(
    {
        "large": pa.array(["a", None], pa.large_string()),
        "view": pa.array(["a", None], pa.string_view()),
        "category": pa.array(["a", None]).dictionary_encode(),
        "fixed": pa.array([b"ab", None], pa.binary(2)),
        "money": pa.array([Decimal("1.50"), None], pa.decimal128(9, 2)),
        "unsigned": pa.array([2**64 - 1, None], pa.uint64()),
        "zoned": pa.array([MOMENT, None], pa.timestamp("ms", "Asia/Tokyo")),
        "nothing": pa.nulls(2),
        "list": pa.array([["a"], None], pa.large_list(pa.large_string())),
        "struct": pa.array([{"x": 1, "a b": "c"}, None]),
        "map": pa.array([[("k", 1)], None], pa.map_(pa.string(), pa.int32())),
    }
)


def numbers(*values, type=None):
    return pa.table({"n": pa.array(values, type)})


FILES = {
    "typed.parquet": TYPED,
    "spark.parquet/part-0.snappy.parquet": parquet(
        numbers(LAST_DAY), use_deprecated_int96_timestamps=True, store_schema=False
    ),
    "spark.parquet/_SUCCESS": "",
    "spark.parquet/.part-0.snappy.parquet.crc": "x",
    "spark.parquet/_temporary/0/part-1.parquet": "half written",
    "hive/000000_0": numbers(1),
    "merged/a.parquet": pa.table({"n": pa.array([1], pa.int32()), "old": ["x"]}),
    "merged/b.parquet": pa.table({"new": [True], "n": [2**40]}),
    "merged_text/a.csv": "n,old\n1,x\n",
    "merged_text/b.csv": f"new; N\ntrue;{2**40}\n",
    "sales/year=2025/region=a%2Fb/p.parquet": numbers(1),
    "sales/year=2026/region=__HIVE_DEFAULT_PARTITION__/p.parquet": numbers(2),
    "sales/year=2026/region=c d/p.parquet": numbers(3),
    "sales_text/year=2025/region=a%2Fb/p.csv": "n\n1\n",
    "sales_text/year=2026/region=__HIVE_DEFAULT_PARTITION__/p.csv": "n\n2\n",
    "sales_text/year=2026/region=c d/p.jsonl": '{"n":3}',
    "floats.parquet": parquet(numbers(1.0, math.nan, 2.0, 2.0), row_group_size=2),
    "no_rows.parquet": numbers(type=pa.int32()),
    "odd [name] #1 %20.parquet": numbers(1),
    "twin.csv": "n\n1\n",
    "twin.parquet": numbers(2),
    "broken.parquet": "not Parquet",
    "clash/a.parquet": numbers(1),
    "clash/b.parquet": numbers("x"),
    "jumble/a.parquet": numbers(1),
    "jumble/b.csv": "n\n1\n",
    "delta/_delta_log/0.json": "{}",
    "delta/part-0.parquet": numbers(1),
    "README.txt": "Not a table.",
    "~$book.xlsx": "a lock",
    "pictures/cat.png": "x",
    "Icon\r": "",
}


@pytest.fixture(scope="module")
def folder(module_lab):
    folder = write_files(module_lab.folder / "lake", FILES)
    os.mkfifo(folder / "pipe.csv")
    (folder / "hive" / "loop").symlink_to(folder / "hive")
    return folder


@pytest.fixture(scope="module")
def client(module_lab, folder):
    manifest = module_lab.manifest(
        *files_source("lake", folder),
        *files_source("file", folder / "twin.parquet"),
        *files_source("text-file", folder / "twin.csv"),
        *files_source("dataset", folder / "sales"),
    )
    cluster = module_lab.cluster(manifest)
    return module_lab.connect(cluster.planner, schema="lake", workers=2)


def test_only_data_files_are_tables(client):
    listed = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'lake'"
    assert {name for (name,) in client.rows(listed)} == {
        *("typed", "spark", "hive", "merged", "merged_text", "sales", "sales_text", "floats"),
        *("no_rows", "odd [name] #1 %20", "twin_csv", "twin_parquet"),
    }


def test_every_type_keeps_its_values(client):
    assert client.rows("SELECT * FROM typed ORDER BY large") == rows_of(TYPED)


@pytest.mark.parametrize(
    ("table", "rows"),
    [
        ("spark", [(LAST_DAY,)]),
        ("hive", [(1,)]),
        ("no_rows", []),
        ('"odd [name] #1 %20"', [(1,)]),
        ("merged", [(1, "x", None), (2**40, None, True)]),
        ("merged_text", [(1, "x", None), (2**40, None, True)]),
        ("file.twin", [(2,)]),
        ("text_file.twin", [(1,)]),
    ],
)
def test_a_table_has_the_rows_of_its_files(client, table, rows):
    assert client.rows(f"SELECT * FROM {table} ORDER BY n") == rows


@pytest.mark.parametrize("table", ["sales", "sales_text", "dataset.sales"])
def test_folders_give_columns(client, table):
    rows = client.rows(f"SELECT region, n, year FROM {table} ORDER BY n")
    assert rows == [("a/b", 1, 2025), (None, 2, 2026), ("c d", 3, 2026)]
    assert client.value(f"SELECT n FROM {table} WHERE year > 2025 AND region IS NULL") == 2
    assert client.value(f"SELECT count(*) FROM {table} WHERE year = 1") == 0


@pytest.mark.parametrize("pushdown", ["off", "always"])
def test_a_null_partition_passes_no_comparison(client, pushdown):
    sql = "SELECT n FROM sales_text WHERE region <> 'a/b' AND n > 0"
    assert client.rows(sql, pushdown=pushdown) == [(3,)]


def test_text_is_searched_on_workers(client):
    assert client.rows("SELECT n FROM sales WHERE contains_phrase(region, 'C D')") == [(3,)]


def test_a_footer_does_not_hide_nan(client):
    assert client.value("SELECT count(*) FROM floats WHERE n > 5") == 1
    assert client.value("SELECT count(*) FROM floats WHERE n <> 1") == 3
    assert math.isnan(client.value("SELECT n FROM floats ORDER BY n DESC LIMIT 1"))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("twin", "twin_csv or twin_parquet"),
        ("broken", "broken.parquet is not readable Parquet"),
        ("clash", "b.parquet holds column"),
        ("jumble", "b.csv is not"),
        ("delta", "Delta Lake"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(client, table, words):
    with pytest.raises(QueryError, match=words):
        client.rows(f"SELECT * FROM lake.{table}")


def test_a_query_sees_files_as_they_are(lab):
    files = {"t/a.parquet": numbers(1), "u/a.csv": "n\n1\n", "v/k=1/a.parquet": numbers(1)}
    files |= {"w/k=1/a.csv": "n\n1\n"}
    folder = write_files(lab.folder / "lake", files)
    client = lab.serve(*files_source("lake", folder))
    assert client.value("SELECT sum(n) FROM t") == 1

    write_files(folder, {"t/a.parquet": numbers(2), "t/b.parquet": numbers(3), "u/b.csv": "n\n4"})
    assert client.rows("SELECT sum(n), count(*) FROM t") == [(5, 2)]
    assert client.value("SELECT sum(n) FROM u") == 5

    write_files(folder, {"v/k=2/a.parquet": "never opened", "w/k=2/a.csv": "n\nnever opened\n"})
    assert client.value("SELECT n FROM v WHERE k = 1") == 1
    assert client.value("SELECT n FROM w WHERE k IN (1, 3) AND k < 9", pushdown="scan") == 1
    write_files(folder, {"t/c.parquet": numbers(0.5)})
    with pytest.raises(QueryError, match=r"c\.parquet holds column .* as Float64"):
        client.rows("SELECT sum(n) FROM t")


@pytest.mark.slow
def test_a_larger_file_needs_no_more_memory(lab):
    def peak(name, copies):
        files = {"t.csv": "n,pad\n" + f"1,{'x' * 200}\n" * copies}
        source = files_source(name, write_files(lab.folder / name, files))
        planner = lab.planner(lab.manifest(*source))
        assert lab.connect(planner).value("SELECT sum(n + length(pad)) FROM t") == 201 * copies
        return planner.peak_memory()

    assert peak("large", 1_000_000) < peak("small", 100_000) + (32 << 20)
