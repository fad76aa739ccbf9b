"""What is damaged, expired or not supported fails its own table, in words that name the cause."""

import json
import shutil
from datetime import UTC, datetime

import pyarrow as pa
import pytest

from harness import QueryError
from harness.files import files_source, parquet
from lakes.writers import FORMATS, Delta, Iceberg


class Lake:
    """Each test damages one table, after a planner and its workers have described it."""

    def __init__(self, lab):
        self.folder, self._count = lab.folder / "lake", 0
        self.table(Delta)
        self.client = lab.cluster(lab.manifest(*files_source("lake", self.folder))).client

    def table(self, kind):
        self._count += 1
        table = kind(self.folder / f"t{self._count}", pa.schema({"n": pa.int64()}))
        table.append(pa.table({"n": [1]}))
        table.first = table.version()
        table.append(pa.table({"n": [2]}))
        if self._count > 1:
            self.client.rows("REFRESH")
            assert self.sum(table) == 3
        return table

    def sum(self, table, clause="", **settings):
        return self.client.value(f"SELECT sum(n) FROM {table.path.name} {clause}", **settings)

    def assert_refused(self, table, words, clause=""):
        for workers in (0, 2):
            with pytest.raises(QueryError, match=words):
                self.sum(table, clause, workers=workers)
        assert self.client.value("SELECT sum(n) FROM t1") == 3


@pytest.fixture(scope="module")
def lake(module_lab):
    return Lake(module_lab)


def commit(table, *actions):
    text = "\n".join(map(json.dumps, actions))
    (table.path / f"_delta_log/{table.version() + 1:020}.json").write_text(text)


def added(path, size=1, **fields):
    fixed = {"partitionValues": {}, "modificationTime": 0, "dataChange": True}
    return {"add": {"path": path, "size": size, **fixed, **fields}}


def metadata_files(table):
    return sorted(table.path.glob("metadata/*.metadata.json"))


def test_a_missing_data_file(lake, kind):
    table = lake.table(FORMATS[kind])
    (file := table.data_files()[0]).unlink()
    lake.assert_refused(table, f"{file.name} is missing")
    with pytest.raises(QueryError, match="is missing"):
        lake.client.rows(f"SELECT count(*) FROM {table.path.name}")


def test_a_damaged_data_file(lake, kind):
    table = lake.table(FORMATS[kind])
    (file := table.data_files()[0]).write_text("not Parquet at all")
    lake.assert_refused(table, f"{file.name} is not readable Parquet")


def test_a_data_file_that_was_replaced(lake, kind):
    table = lake.table(FORMATS[kind])
    table.data_files()[0].write_bytes(parquet(pa.table({"n": [5, 6]})))
    lake.assert_refused(table, "has been replaced")


def test_a_manifest_list_that_is_cut_after_its_header(lake):
    table = lake.table(Iceberg)
    table.append(pa.table({"n": [3]}))
    (file,) = table.path.glob(f"metadata/snap-{table.version()}-*.avro")
    content = file.read_bytes()
    # An Avro file's header and each of its blocks end in the same 16 bytes.
    file.write_bytes(content[: content.index(content[-16:]) + 16])
    lake.assert_refused(table, "corrupt metadata")


@pytest.mark.parametrize("text", ["", '{"add": {"path": "a', "\0\0\0"])
def test_a_corrupt_log(lake, kind, text):
    table = lake.table(FORMATS[kind])
    logs = metadata_files(table) or sorted(table.path.glob("_delta_log/*.json"))
    logs[-1].write_text(text)
    lake.assert_refused(table, f"{table.path.name} has .*(corrupt|cannot be read)")


def test_a_gap_in_a_delta_log(lake):
    table = lake.table(Delta)
    (table.path / f"_delta_log/{1:020}.json").unlink()
    lake.assert_refused(table, "has a log that cannot be read")


def test_a_damaged_manifest(lake):
    table = lake.table(Iceberg)
    table.append(pa.table({"n": [3]}))
    manifest = next(table.path.glob("metadata/*-m0.avro"))
    manifest.write_bytes(manifest.read_bytes()[:-40])
    lake.assert_refused(table, f"corrupt metadata.*{manifest.name}")
    manifest.unlink()
    lake.assert_refused(table, "is missing the manifest")


def test_an_expired_snapshot(lake, kind):
    table = lake.table(FORMATS[kind])
    clause = f"FOR VERSION AS OF {table.first}"
    assert lake.sum(table, clause) == 1
    if kind == "delta":
        table.table.create_checkpoint()
        for version in (0, 1):
            (table.path / f"_delta_log/{version:020}.json").unlink()
    else:
        table.table.maintenance.expire_snapshots().by_id(table.first).commit()
    lake.assert_refused(table, "expired", clause)
    assert lake.sum(table) == 3


def test_a_time_in_an_expired_snapshot_is_not_given_the_one_before(lake):
    table = lake.table(Iceberg)
    middle = table.table.current_snapshot()
    table.append(pa.table({"n": [3]}))
    table.table.maintenance.expire_snapshots().by_id(middle.snapshot_id).commit()
    time = datetime.fromtimestamp(middle.timestamp_ms / 1000, UTC)
    lake.assert_refused(table, "expired", f"FOR TIMESTAMP AS OF '{time}'")


@pytest.mark.parametrize("feature", ["teleportation", "geospatial"])
def test_an_unknown_delta_feature(lake, feature):
    table = lake.table(Delta)
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    commit(
        table, {"protocol": {**versions, "readerFeatures": [feature], "writerFeatures": [feature]}}
    )
    lake.assert_refused(table, feature)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"format-version":2', '"format-version":9', "format version 9"),
        ('"type":"long"', '"type":"geometry(srid:4326)"', "the type geometry"),
        ('"type":"long"', '"type":"variant"', "variant"),
    ],
)
def test_an_unknown_iceberg_feature(lake, old, new, words):
    table = lake.table(Iceberg)
    file = metadata_files(table)[-1]
    file.write_text(file.read_text().replace(old, new))
    lake.assert_refused(table, words)


def test_a_version_hint_is_followed_and_a_tie_is_refused(lake):
    table = lake.table(Iceberg)
    *_, older, newest = metadata_files(table)
    shutil.copy(older, newest.with_name(f"{newest.name[:5]}-rival.metadata.json"))
    lake.assert_refused(table, "tie between .*rival")
    hint = table.path / "metadata/version-hint.text"
    for text, expected in [(str(int(older.name[:5])), 1), (newest.name, 3)]:
        hint.write_text(text)
        assert lake.sum(table) == expected
    hint.write_text("77")
    lake.assert_refused(table, "no metadata file for 77")


@pytest.mark.parametrize(
    "path", ["../../x.parquet", "%2E%2E/%2E%2E/x.parquet", "file://{}/x.parquet"]
)
def test_a_delta_log_cannot_lead_out_of_the_folder(lake, path):
    table, outside = lake.table(Delta), lake.folder.parent
    size = (outside / "x.parquet").write_bytes(parquet(pa.table({"n": [100]})))
    commit(table, added(path.format(outside), size))
    lake.assert_refused(table, "is outside|is not a usable path")


def test_a_manifest_cannot_lead_out_of_the_folder(lake):
    table, file = lake.table(Iceberg), lake.folder.parent / "y.parquet"
    file.write_bytes(parquet(pa.table({"n": [100]})))
    table.table.add_files([f"file://{file}"])
    lake.assert_refused(table, "y.parquet, which is outside")
