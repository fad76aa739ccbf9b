"""The cases through the real ADBC drivers of DuckDB and SQLite."""

from dataclasses import replace

import pytest

from conformance.case import EVERYWHERE, read_cases
from conformance.suite import Stage

QUICK = {"guards", "integers", "pushing"}
# Their tables have types, literals or indexes that DuckDB lacks.
NOT_IN_DUCKDB = {
    "subqueries in a list, and those that draw for each outer row",
    "patterns, subscripts and text of a limited length",
    "ceil and floor at the edge of a decimal's precision",
    "arrays",
    "unnest",
    "a set-returning function gives rows",
    "a unique column may hold many NULLs, and a partial index promises nothing",
    "infinity as the end of a period",
    "an index on a similar expression does not lift a guard",
}
# DuckDB's dialect leaves these to Tributary.
NOT_PUSHED_TO_DUCKDB = {"letter case is that of C.UTF-8 in every engine"}


def whether_pushed_or_not(case):
    return replace(case, checks=[replace(check, pushed=[]) for check in case.checks])


CASES = {
    # The cases that PostgreSQL shares with SQLite, and those that are about queries and not types.
    "duckdb": [
        whether_pushed_or_not(case) if case.name in NOT_PUSHED_TO_DUCKDB else case
        for case in read_cases()
        if "postgres" in case.engines
        and ("sqlite" in case.engines or case.file in EVERYWHERE)
        and case.name not in NOT_IN_DUCKDB
    ],
    # The default dialect takes a clause only for some types. connectors/test_adbc.py says which.
    "adbcSqlite": [
        whether_pushed_or_not(case) for case in read_cases() if "sqlite" in case.engines
    ],
}
RUNS = sorted({(kind, case.file) for kind, cases in CASES.items() for case in cases})


@pytest.mark.parametrize(
    ("kind", "file"),
    [pytest.param(*run, marks=[] if run[1] in QUICK else [pytest.mark.slow]) for run in RUNS],
)
def test_file(lab, kind, file):
    cases = [case for case in CASES[kind] if case.file == file]
    stage = Stage(lab, kind, cases)
    if faults := [f"{case.name}: {fault}" for case in cases for fault in stage.faults(case)]:
        pytest.fail("\n".join(faults), pytrace=False)
