"""One table in either format, through `deltalake` or `pyiceberg`, which also read it back."""

import shutil
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder, write_deltalake
from pyiceberg.catalog.sql import SqlCatalog

from harness import Row, rows_of
from harness.process import scratch_folder


class LakeTable(ABC):
    """It is made empty, in place of whatever is at `path`."""

    def __init__(self, path: Path, schema: pa.Schema, partitions: Sequence[str] = ()) -> None:
        shutil.rmtree(path, ignore_errors=True)
        path.mkdir(parents=True)
        self.path = path
        self._create(schema, partitions)

    @abstractmethod
    def _create(self, schema: pa.Schema, partitions: Sequence[str]) -> None: ...

    @abstractmethod
    def append(self, rows: pa.Table) -> None:
        """Adds any columns that the table lacks."""

    @abstractmethod
    def overwrite(self, rows: pa.Table) -> None: ...

    @abstractmethod
    def delete(self, condition: str) -> None: ...

    @abstractmethod
    def version(self) -> int:
        """What `FOR VERSION AS OF` calls its current state."""

    @abstractmethod
    def rows(self) -> list[Row]:
        """As its writer reads them."""

    def data_files(self) -> list[Path]:
        return sorted(it for it in self.path.rglob("*.parquet") if it.parent.name != "_delta_log")


class Delta(LakeTable):
    def _create(self, schema: pa.Schema, partitions: Sequence[str]) -> None:
        write_deltalake(self.path, schema.empty_table(), partition_by=list(partitions) or None)

    @property
    def table(self) -> DeltaTable:
        return DeltaTable(self.path)

    def append(self, rows: pa.Table) -> None:
        write_deltalake(self.path, rows, mode="append", schema_mode="merge")

    def overwrite(self, rows: pa.Table) -> None:
        write_deltalake(self.path, rows, mode="overwrite")

    def delete(self, condition: str) -> None:
        self.table.delete(condition)

    def version(self) -> int:
        return self.table.version()

    def rows(self) -> list[Row]:
        result = QueryBuilder().register("t", self.table).execute("SELECT * FROM t")
        return rows_of(pa.table(result.read_all()))


class Iceberg(LakeTable):
    def _create(self, schema: pa.Schema, partitions: Sequence[str]) -> None:
        self.catalog = SqlCatalog("lake", uri=f"sqlite:///{scratch_folder('catalog')}/tables.db")
        self.catalog.create_namespace("lake")
        self.table = self.catalog.create_table("lake.t", schema, location=f"file://{self.path}")
        with self.table.update_spec() as spec:
            for column in partitions:
                spec.add_identity(column)

    def append(self, rows: pa.Table) -> None:
        if set(rows.column_names) - {field.name for field in self.table.schema().fields}:
            with self.table.update_schema() as schema:
                schema.union_by_name(rows.schema)
        self.table.append(rows)

    def overwrite(self, rows: pa.Table) -> None:
        self.table.overwrite(rows)

    def delete(self, condition: str) -> None:
        self.table.delete(condition)

    def version(self) -> int:
        assert self.table.metadata.current_snapshot_id is not None
        return self.table.metadata.current_snapshot_id

    def rows(self) -> list[Row]:
        return rows_of(self.table.scan().to_arrow())


FORMATS: dict[str, type[LakeTable]] = {"delta": Delta, "iceberg": Iceberg}


def write_in_halves(kind: str, path: Path, rows: pa.Table, partitions: Sequence[str] = ()) -> None:
    """A table of two commits, so that its metadata has statistics to prune by."""
    table, half = FORMATS[kind](path, rows.schema, partitions), (len(rows) + 1) // 2
    for part in (rows[:half], rows[half:]):
        if len(part):
            table.append(part)
