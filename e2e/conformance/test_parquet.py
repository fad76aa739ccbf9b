"""The cases whose faults may lie in our own execution, over Parquet, with and without workers."""

import pyarrow.parquet as pq
import pytest

from conformance.case import cases_for_files
from conformance.reference import exported, loaded
from conformance.suite import Runner, schema_names
from harness.files import files_source, write_files

CASES = cases_for_files()


def write_table(case, table, folder):
    if case.file in ("constants", "guards") and "v" in table.column_names:
        # A folder for each `v`, so that the reader prunes by that column.
        pq.write_to_dataset(table, folder, partition_cols=["v"])
    else:
        half = (len(table) + 1) // 2
        write_files(folder, {"0.parquet": table[:half], "1.parquet": table[half:]})


@pytest.fixture(scope="module")
def runner(module_lab):
    database, documents = module_lab.postgres(), []
    for case, schema in zip(CASES, schema_names(CASES).values(), strict=True):
        with loaded(database, case) as connection:
            for name, table in exported(connection).items():
                write_table(case, table, module_lab.folder / schema / name)
        documents += files_source(schema, module_lab.folder / schema)
    return Runner(module_lab, CASES, documents, workers=2)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.file}-{case.name}")
def test_case(runner, case):
    if faults := runner.faults(case):
        pytest.fail("\n".join(faults), pytrace=False)
