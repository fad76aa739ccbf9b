"""The cases of two kinds, on the servers that Debian lacks: PostgreSQL 18 and MySQL 8.4."""

import pytest

from conformance.case import read_cases
from conformance.suite import Stage
from harness.sources import KINDS
from harness.sources.mysql import Mysql, Mysql8Server
from harness.sources.postgres import Postgres, Postgres18Server

pytestmark = pytest.mark.conda

SOURCES = {
    "postgres": lambda: Postgres(Postgres18Server.shared(0)),
    "mysql": lambda: Mysql(Mysql8Server.shared()),
}
CASES = read_cases()
RUNS = sorted({(kind, case.file) for case in CASES for kind in SOURCES if kind in case.engines})
# Servers of one kind differ most in these.
QUICK = {"collations", "strings", "times", "types"}


@pytest.mark.parametrize(
    ("kind", "file"),
    [pytest.param(*run, marks=[] if run[1] in QUICK else [pytest.mark.slow]) for run in RUNS],
)
def test_cases(lab, monkeypatch, kind, file):
    monkeypatch.setitem(KINDS, kind, SOURCES[kind])
    cases = [case for case in CASES if case.file == file and kind in case.engines]
    stage = Stage(lab, kind, cases)
    if faults := [f"{case.name}: {fault}" for case in cases for fault in stage.faults(case)]:
        pytest.fail("\n".join(faults), pytrace=False)
