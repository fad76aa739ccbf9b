"""The cases that run over Parquet, over Delta Lake and Iceberg tables."""

import pytest

from conformance.case import cases_for_files
from conformance.reference import exported, loaded
from conformance.suite import Runner, schema_names
from harness.files import files_source
from lakes.writers import FORMATS, write_in_halves

# `make test` runs these files. Their tables are partitioned by `v`, if they have it.
QUICK = ("constants", "guards")
CASES = cases_for_files()


@pytest.fixture(scope="module", params=FORMATS)
def runner_for(module_lab, request):
    runners = {}

    def runner_for(is_quick):
        if is_quick not in runners:
            cases = [case for case in CASES if (case.file in QUICK) == is_quick]
            database, documents = module_lab.postgres(), []
            for case, schema in zip(cases, schema_names(cases).values(), strict=True):
                folder = module_lab.folder / f"{request.param}-{is_quick}" / schema
                with loaded(database, case) as connection:
                    for name, rows in exported(connection).items():
                        has_v = "v" in rows.column_names and rows.num_columns > 1
                        partitions = ["v"] if is_quick and has_v else []
                        write_in_halves(request.param, folder / name, rows, partitions)
                documents += files_source(schema, folder)
            runners[is_quick] = Runner(module_lab, cases, documents, workers=2)
        return runners[is_quick]

    return runner_for


@pytest.mark.parametrize(
    "case",
    [pytest.param(it, marks=[] if it.file in QUICK else [pytest.mark.slow]) for it in CASES],
    ids=lambda case: f"{case.file}-{case.name}",
)
def test_case(runner_for, case):
    if faults := runner_for(case.file in QUICK).faults(case):
        pytest.fail("\n".join(faults), pytrace=False)
