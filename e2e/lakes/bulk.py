"""Makes a lake table of Parquet files that exist, in one commit and without rewriting them."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import convert_to_deltalake

from harness.files import write_files
from lakes.writers import Iceberg


def adopt(kind: str, path: Path, files: list[Path]) -> None:
    """The table at `path` gets copies of the files, under their names."""
    contents = {file.name: file.read_bytes() for file in files}
    if kind == "delta":
        convert_to_deltalake(write_files(path, contents))
        return
    table = Iceberg(path, pq.read_schema(files[0])).table
    write_files(path / "data", contents)
    table.add_files([f"file://{path}/data/{name}" for name in contents])


def sorted_files(folder: Path, files: int, rows: int) -> list[Path]:
    """File `n` has the `rows` ids from `n * rows`. `tag` has the same order, and `v` has none."""

    def part(number: int) -> pa.Table:
        ids = range(number * rows, (number + 1) * rows)
        return pa.table({"id": ids, "tag": [f"k{n:09}" for n in ids], "v": [n % 7 for n in ids]})

    write_files(folder, {f"{number:05}.parquet": part(number) for number in range(files)})
    return sorted(folder.iterdir())
