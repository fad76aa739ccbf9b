"""Spark with both formats' runtimes, which write what the Python writers cannot."""

import subprocess
from pathlib import Path

import pyarrow.parquet as pq

from harness import Row, rows_of
from harness.process import LOOPBACK, scratch_folder
from lakes.jars import java_command

_OPENED = "java.lang java.lang.invoke java.net java.nio java.util sun.nio.ch sun.util.calendar"


class Spark:
    """Its Iceberg table `ice.NAME` is the folder NAME in `warehouse`."""

    def __init__(self, warehouse: Path) -> None:
        self._scratch = scratch_folder("spark")
        settings = {
            "master": "local[1]",
            "driver.host": LOOPBACK,
            "log.level": "OFF",
            "ui.enabled": "false",
            "sql.shuffle.partitions": "1",
            "sql.codegen.wholeStage": "false",
            "sql.session.timeZone": "UTC",
            "sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
            "databricks.delta.snapshotPartitions": "1",
            "sql.extensions": "io.delta.sql.DeltaSparkSessionExtension,"
            "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
            "sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
            "sql.catalog.ice": "org.apache.iceberg.spark.SparkCatalog",
            "sql.catalog.ice.type": "hadoop",
            "sql.catalog.ice.cache-enabled": "false",
            "sql.catalog.ice.warehouse": warehouse,
        }
        options = [f"-Dspark.{name}={value}" for name, value in settings.items()]
        options += [f"--add-opens=java.base/{name}=ALL-UNNAMED" for name in _OPENED.split()]
        with (self._scratch / "log").open("w") as log:
            self._process = subprocess.Popen(
                java_command("spark", *options),
                cwd=self._scratch,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )

    def _run(self, *words: object) -> None:
        assert self._process.stdin
        assert self._process.stdout
        print(*(" ".join(str(it).split()) for it in words), sep="\t", file=self._process.stdin)
        self._process.stdin.flush()
        for line in self._process.stdout:
            if line.startswith("done"):
                return
            if line.startswith("failed"):
                raise RuntimeError(f"{words}: {line}")
        raise RuntimeError(f"Spark ended: {(self._scratch / 'log').read_text()[-3000:]}")

    def sql(self, *statements: str) -> None:
        for statement in statements:
            self._run("sql", statement)

    def rows(self, query: str) -> list[Row]:
        folder = scratch_folder("rows") / "rows"
        self._run("save", folder, query)
        return rows_of(pq.read_table(folder))

    def delete_keys(self, table: str, query: str) -> None:
        """Commits the query's rows as equality deletes."""
        self._run("delete", table, query)

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()
