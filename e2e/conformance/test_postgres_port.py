"""The cases give the same rows through PostgreSQL's protocol."""

import pytest

from conformance.case import read_cases
from conformance.suite import PostgresStage

CASES = read_cases()
# The files that `make test` runs, on PostgreSQL. They have the most kinds of values.
SAMPLE = {"floats", "integers", "numbers", "text_types", "times", "types"}
RUNS = [
    pytest.param(
        file, kind, marks=[] if kind == "postgres" and file in SAMPLE else pytest.mark.slow
    )
    for kind in ("postgres", "mysql", "sqlite")
    for file in sorted({case.file for case in CASES if kind in case.engines})
]


@pytest.mark.parametrize(("file", "kind"), RUNS)
def test_cases(lab, file, kind):
    cases = [case for case in CASES if case.file == file and kind in case.engines]
    stage = PostgresStage(lab, kind, cases)
    if faults := [fault for case in cases for fault in stage.faults(case)]:
        pytest.fail("\n".join(faults), pytrace=False)
