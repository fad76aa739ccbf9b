"""Tables that Spark writes, with deletion vectors, delete files and mapped columns."""

import pytest

from harness import QueryError, assert_rows
from harness.files import files_source
from lakes.spark import Spark

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1800)]

COLUMNS = "(id bigint, part string, n int, s struct<a: int, b: array<struct<c: string>>>)"
ROWS = """SELECT id, nullif('p ' || id % 3, 'p 2'), id * 2,
          named_struct('a', id, 'b', array(named_struct('c', 'c' || id))) FROM range({})"""
ON_READ = ", ".join(f"'write.{it}.mode' = 'merge-on-read'" for it in ("delete", "update"))
SMALL_GROUPS = "'write.parquet.row-group-size-bytes' = '2000'"
VECTORS = "'delta.enableDeletionVectors' = 'true', 'delta.checkpointInterval' = '3'"
TABLES = {
    "delta_by_name": f"{VECTORS}, 'delta.columnMapping.mode' = 'name'",
    "delta_by_id": f"{VECTORS}, 'delta.columnMapping.mode' = 'id', 'delta.checkpointPolicy' = 'v2'",
    "iceberg_2": f"{ON_READ}, {SMALL_GROUPS}, 'write.delete.granularity' = 'partition'",
    "iceberg_3": f"{ON_READ}, {SMALL_GROUPS}, 'format-version' = '3'",
}


@pytest.fixture(scope="module")
def folder(module_lab):
    (module_lab.folder / "lake").mkdir()
    return module_lab.folder / "lake"


@pytest.fixture(scope="module")
def spark(module_lab, folder):
    return module_lab.own(Spark(folder))


@pytest.fixture(scope="module")
def client(module_lab, folder):
    return module_lab.cluster(module_lab.manifest(*files_source("lake", folder))).client


def assert_same(client, spark, ours, theirs):
    client.rows("REFRESH")
    expected = spark.rows(f"SELECT * FROM {theirs}")
    for workers in (0, 2):
        assert_rows(client.rows(f"SELECT * FROM {ours}", workers=workers), expected)
    ids = sorted(row[0] for row in expected)
    assert client.value(f"SELECT count(*) FROM {ours}") == len(ids)
    some = client.rows(f"SELECT id FROM {ours} WHERE id > 700 ORDER BY id LIMIT 9")
    assert some == [(it,) for it in ids if it > 700][:9]
    assert len(client.rows(f"SELECT id FROM {ours} LIMIT {len(ids)}")) == len(ids)


@pytest.mark.parametrize("name", TABLES)
def test_deletes_schema_changes_and_compaction(client, spark, folder, name):
    is_delta = name.startswith("delta")
    table, using = (f"delta.`{folder / name}`", "delta") if is_delta else (f"ice.{name}", "iceberg")
    spark.sql(
        f"CREATE TABLE {table} {COLUMNS} USING {using} PARTITIONED BY (part)"
        f" TBLPROPERTIES ({TABLES[name]})",
        f"INSERT INTO {table} {ROWS.format(3000)}",
        f"DELETE FROM {table} WHERE id % 5 = 0 OR id BETWEEN 600 AND 2000",
        f"UPDATE {table} SET n = -n WHERE id % 7 = 0",
    )
    marks = {"iceberg_2": "*-deletes.parquet", "iceberg_3": "*.puffin"}
    deletes = list((folder / name).rglob(marks.get(name, "deletion_vector_*.bin")))
    assert deletes
    assert_same(client, spark, name, table)

    saved = {file: file.read_bytes() for file in deletes}
    for file, content in saved.items():
        file.write_bytes(bytes(len(content)))
    with pytest.raises(QueryError, match=r"corrupt deletion vector|not readable Parquet"):
        client.rows(f"SELECT sum(n) FROM {name}")
    for file, content in saved.items():
        file.write_bytes(content)

    spark.sql(
        f"ALTER TABLE {table} SET TBLPROPERTIES ('delta.enableTypeWidening' = 'true')",
        f"ALTER TABLE {table} ALTER COLUMN n TYPE bigint",
        f"ALTER TABLE {table} RENAME COLUMN n TO m",
        f"ALTER TABLE {table} RENAME COLUMN s.a TO z",
        f"ALTER TABLE {table} ADD COLUMNS (n string, s.a string)",
    )
    assert_same(client, spark, name, table)
    spark.sql(f"OPTIMIZE {table}" if is_delta else f"CALL ice.system.rewrite_data_files('{table}')")
    assert_same(client, spark, name, table)


def test_equality_deletes(client, spark):
    spark.sql(
        f"CREATE TABLE ice.keyed {COLUMNS} USING iceberg",
        f"INSERT INTO ice.keyed {ROWS.format(1000)}",
    )
    spark.delete_keys("ice.keyed", "SELECT id FROM range(0, 1000, 4)")
    spark.delete_keys(
        "ice.keyed", "SELECT * FROM VALUES (NULL, 10), ('p 1', 2), ('p 0', 14) t(part, n)"
    )
    # Rows that are added later stay, although they have those keys.
    spark.sql(f"INSERT INTO ice.keyed {ROWS.format(10)}")
    assert_same(client, spark, "keyed", "ice.keyed")
    assert client.value("SELECT count(*) FROM keyed") == 758
    spark.sql("ALTER TABLE ice.keyed DROP COLUMN n")
    assert client.value("SELECT count(id) FROM keyed") == 758


def test_other_file_formats_are_refused_by_name(client, spark):
    spark.sql(
        "CREATE TABLE ice.in_avro USING iceberg TBLPROPERTIES ('write.format.default' = 'avro')"
        " AS SELECT 1 AS n"
    )
    client.rows("REFRESH")
    with pytest.raises(QueryError, match="the file format AVRO"):
        client.rows("SELECT * FROM in_avro")
