"""Every file in a folder is read, refused or named, and none with dead rows is read."""

import json

import pyarrow as pa
import pytest

from harness import QueryError, tributary
from harness.files import S3Server, files_source, write_files


def number(n):
    return pa.table({"n": [n]})


def batch(*names):
    entries = ({"path": f"s3a://old/place/{name}", "action": "add"} for name in names)
    return "\n".join(["v1", *map(json.dumps, entries)])


FILES = {
    "parts/d=1/000000_0": number(1),
    "parts/d=1/000000_0_copy_1": number(2),
    "parts/d=2/part-00000-ab12.c000": number(4),
    "parts/d=2/delivery-1-2026": number(8),
    "parts/d=2/part-00001.parquet.inprogress": "half written",
    "parts/d=2/000000_0.crc": "x",
    "parts/README": "x",
    "parts/checksums.txt": "x",
    "parts/_old/000000_0": number(16),
    "hive/000000_0": number(1),
    "hive/000001_0": number(2),
    "text/a.csv": "n\n1\n",
    "text/SHA256SUMS": "x",
    "stream/_spark_metadata/0": batch("d=a%20b/part-0.parquet"),
    "stream/_spark_metadata/9.compact": batch("d=a%20b/part-0.parquet", "d=c/part-1.parquet"),
    "stream/_spark_metadata/10": batch("d=c/part-2.parquet"),
    "stream/_spark_metadata/.11.tmp": batch("d=c/part-0.parquet"),
    "stream/d=a b/part-0.parquet": number(1),
    "stream/d=c/part-1.parquet": number(2),
    "stream/d=c/part-2.parquet": number(4),
    "stream/d=c/part-0.parquet": number(8),
    "flat_stream/_spark_metadata/0": batch("part-0.csv"),
    "flat_stream/part-0.csv": "n\n1\n",
    "flat_stream/part-1.csv": "n\n2\n",
    "gap/_spark_metadata/1": batch("part-0.parquet"),
    "gap/part-0.parquet": number(1),
    "lost/_spark_metadata/0": batch("part-0.parquet", "part-1.parquet"),
    "lost/part-0.parquet": number(1),
    "odd/a.parquet": number(1),
    "odd/b.dat": number(2),
    "odd_text/a.csv": "n\n1\n",
    "odd_text/more": "n\n2\n",
    "iceberg/metadata/00001-ab12.metadata.json": "{}",
    "iceberg/data/d=1/00000-0-ab12.parquet": number(1),
    "delta/_delta_log/0.json": "{}",
    "delta/d=1/part-0.parquet": number(1),
    "hudi/.hoodie/hoodie.properties": "x",
    "hudi/2026/01/a.parquet": number(1),
    "acid/base_0000002/000000_0": number(1),
    "acid/delta_0000001_0000001_0000/000000_0": number(1),
    "metadata/orders.metadata.json": '{"n":1}',
    "stray.dat": "n\n1\n",
    "_draft.csv": "n\n1\n",
    "tools/run": "not a table",
}
ROOTS = {
    "lake": "",
    "hive": "/hive",
    "stream": "/flat_stream",
    "in_stream": "/stream/d=c",
    "iceberg": "/iceberg",
    "in_iceberg": "/iceberg/data",
    "in_delta": "/delta/d=1/part-0.parquet",
    "in_hudi": "/hudi/2026",
}


@pytest.fixture(scope="module", params=["local", "s3"])
def manifest(module_lab, request):
    if request.param == "local":
        source, root = files_source, write_files(module_lab.folder / "lake", FILES)
    else:
        server = module_lab.own(S3Server())
        server.put("lake", FILES)
        source, root = server.source, "s3://lake"
    sources = (source(name.replace("_", "-"), f"{root}{path}") for name, path in ROOTS.items())
    return module_lab.manifest(*(document for each in sources for document in each))


@pytest.fixture(scope="module")
def client(module_lab, manifest):
    return module_lab.connect(module_lab.planner(manifest))


@pytest.mark.parametrize(
    ("table", "total"),
    [
        ("lake.parts", 15),
        ("lake.text", 1),
        ("lake.stream", 7),
        ("lake.flat_stream", 1),
        ("lake.metadata", 1),
        ("hive.hive", 3),
        ("stream.flat_stream", 1),
    ],
)
def test_a_table_has_all_its_live_rows(client, table, total):
    assert client.value(f"SELECT sum(n) FROM {table}") == total


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("lake.gap", "batch 0 is missing"),
        ("lake.lost", r"commits .*part-1\.parquet"),
        ("lake.odd", r"b\.dat may hold rows"),
        ("lake.odd_text", "more may hold rows"),
        ("lake.iceberg", "Iceberg"),
        ("lake.hudi", "Hudi"),
        ("lake.acid", "transactional Hive"),
        ('in_stream."part-0"', "_spark_metadata"),
        ("iceberg.iceberg", "Iceberg"),
        ("in_iceberg.data", "Iceberg"),
        ('in_delta."part-0"', "Delta Lake"),
        ('in_hudi."01"', "Hudi"),
    ],
)
def test_a_table_that_might_be_wrong_is_refused(client, table, words):
    with pytest.raises(QueryError, match=words):
        client.rows(f"SELECT * FROM {table}")


def test_check_names_what_is_not_read(manifest):
    named = tributary("check", "-f", manifest, status=1).stderr
    for path in ["stray.dat", "_draft.csv", "tools/run", "parts/_old", ".inprogress", "c/part-0"]:
        assert path in named
    assert "README" not in named


def test_what_appears_after_discovery_is_noticed(lab):
    folder = write_files(lab.folder / "lake", {f"{name}/a.parquet": number(1) for name in "tuv"})
    (folder / "link").symlink_to(write_files(lab.folder / "all", FILES) / "iceberg/data")
    client = lab.serve(*files_source("lake", folder))
    assert client.value("SELECT n FROM t") == 1
    write_files(folder, {"t/b.dat": number(2), "u/metadata/v1.metadata.json": "{}"})
    (folder / "v/b.parquet").symlink_to(folder / "nowhere")
    faults = {"t": r"b\.dat", "u": "Iceberg", "v": "broken link", "link": "Iceberg"}
    for table, words in faults.items():
        with pytest.raises(QueryError, match=words):
            client.rows(f"SELECT * FROM {table}")
