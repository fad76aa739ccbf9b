"""Tables as Parquet files, whose statistics and row groups DataFusion prunes and answers by."""

from pathlib import Path

from conformance.reference import exported
from harness import Lab
from harness.files import parquet, write_files
from lakes.writers import write_in_halves


class ParquetFolder:
    """It holds whatever statements leave in a PostgreSQL database, as two files for each table."""

    def __init__(self, lab: Lab, path: Path, lake: str | None = None) -> None:
        """With `lake`, its tables are of that format."""
        self.path, self._lake = path, lake
        self._written: dict[str, bytes] = {}
        self._connection = lab.own(lab.postgres().connect())

    def execute(self, *statements: str) -> None:
        for statement in statements:
            self._connection.execute(statement)
        for name, table in exported(self._connection).items():
            if self._lake:
                if self._written.get(name) != parquet(table):
                    write_in_halves(self._lake, self.path / name, table)
                    self._written[name] = parquet(table)
                continue
            half = len(table) // 2
            parts = {"0.parquet": table[:half], "1.parquet": table[half:]}
            files = {file: parquet(part, row_group_size=3) for file, part in parts.items()}
            write_files(self.path / name, files)
