"""Files that a query does not need are not opened. These tests remove them to show that."""

import pyarrow as pa
import pytest
from pyiceberg.transforms import BucketTransform

from harness import QueryError, assert_rows
from harness.files import files_source
from lakes.bulk import adopt, sorted_files
from lakes.writers import FORMATS, Iceberg

FILES, ROWS, KEPT = 200, 1000, (3, 90, 180)
# More than a hash join's own filter would list, and too far apart for their range to help.
KEYS = [file * ROWS + row for file in KEPT for row in range(0, 600, 10)]
JOIN = "SELECT count(*), sum(t.v) FROM shop.wanted w JOIN lake.t ON"


@pytest.fixture(scope="module")
def client(module_lab, kind):
    folder = module_lab.folder / kind
    adopt(kind, folder / "t", sorted_files(module_lab.folder / "files", FILES, ROWS))
    shop = module_lab.postgres(
        "CREATE TABLE wanted(id int, tag text)",
        f"INSERT INTO wanted SELECT n, 'k' || lpad(n::text, 9, '0') FROM unnest(ARRAY{KEYS}) n",
        "INSERT INTO wanted VALUES (NULL, NULL)",
        "ANALYZE wanted",
    )
    client = module_lab.cluster(
        module_lab.manifest(*files_source("lake", folder), shop=shop)
    ).client
    for file in (folder / "t").rglob("?????.parquet"):
        if int(file.stem) not in KEPT:
            file.unlink()
    return client


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.parametrize(
    "sql",
    [
        f"{JOIN} t.id = w.id",
        f"{JOIN} t.tag = w.tag",
        f"{JOIN} t.id = w.id AND t.tag = w.tag AND t.v >= 0",
        "SELECT count(*), sum(v) FROM lake.t WHERE id IN (SELECT id FROM shop.wanted)",
        f"SELECT count(*), sum(v) FROM lake.t WHERE id IN ({str(KEYS)[1:-1]})",
    ],
    ids=["number", "text", "both", "subquery", "list"],
)
def test_keys_rule_files_out(client, sql, workers):
    assert client.rows(sql, workers=workers) == [(len(KEYS), sum(key % 7 for key in KEYS))]


def test_a_join_without_keys_opens_nothing(client):
    assert client.rows(f"{JOIN} t.id = w.id WHERE w.tag = 'none'") == [(0, None)]


def test_bounds_rule_files_out(client):
    sql = "SELECT count(v) FROM t WHERE"
    assert client.value(f"{sql} id BETWEEN 3000 AND 3999 OR tag = 'k000090005'") == 1001
    assert client.value(f"{sql} id IS NULL") == 0
    with pytest.raises(QueryError, match="00004.parquet is missing"):
        client.value(f"{sql} id BETWEEN 3000 AND 4000")


def test_the_search_ships_keys_only_where_they_skip_files(client):
    assert "KeyJoin" in client.analyze(f"{JOIN} t.id = w.id").text
    assert "KeyJoin" not in client.explain(f"{JOIN} t.v = w.id").text
    assert f"estimated {FILES * ROWS} rows" in client.explain("SELECT v FROM t").text


def test_partitions_rule_files_out(lab, kind):
    rows = pa.table({"region": ["north", "south", None], "n": [1, 2, 3]})
    table = FORMATS[kind](lab.folder / "lake/t", rows.schema, ["region"])
    table.append(rows)
    client = lab.serve(*files_source("lake", table.path.parent))
    next(file for file in table.data_files() if "south" in str(file)).unlink()
    assert client.value("SELECT n FROM t WHERE region = 'north'") == 1
    assert client.value("SELECT n FROM t WHERE reverse(region) = 'htron'") == 1
    assert client.value("SELECT n FROM t WHERE region IS NULL") == 3


def test_buckets_rule_files_out(lab):
    rows = pa.table({"id": range(400)})
    table = Iceberg(lab.folder / "lake/t", rows.schema)
    table.table.update_spec().add_field("id", BucketTransform(8), "bucket").commit()
    table.append(rows)
    client = lab.serve(*files_source("lake", table.path.parent))
    bucket = BucketTransform(8).transform(table.table.schema().find_type("id"))
    for file in table.data_files():
        if file.parent.name not in {f"bucket={bucket(key)}" for key in (200, 201)}:
            file.unlink()
    assert_rows(client.rows("SELECT id FROM t WHERE id IN (200, 201)"), [(200,), (201,)])
