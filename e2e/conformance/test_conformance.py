"""Every case gives its rows on each of its engines, wherever its operators run."""

import pytest

from conformance.case import read_cases
from conformance.suite import Stage
from harness import Lab
from harness.sources import KINDS

CASES = read_cases()
RUNS = sorted(
    ((case, kind) for case in CASES for kind in KINDS if kind in case.engines),
    key=lambda run: (run[0].file, run[1]),
)


@pytest.fixture(scope="module")
def stage_for():
    """One planner for each file and kind, and only one at a time, to spare connections."""
    stages = {}

    def stage_for(file, kind):
        if (file, kind) not in stages:
            lab.close()
            stages.clear()
            cases = [case for case, its_kind in RUNS if (case.file, its_kind) == (file, kind)]
            stages[file, kind] = Stage(lab.enter_context(Lab()), kind, cases)
        return stages[file, kind]

    with Lab() as lab:
        yield stage_for


@pytest.mark.parametrize(
    ("case", "kind"),
    [
        pytest.param(
            case,
            kind,
            id=f"{case.file}-{kind}-{case.name}",
            marks=[pytest.mark.slow] if KINDS[kind].is_slow else [],
        )
        for case, kind in RUNS
    ],
)
def test_case(stage_for, case, kind):
    if faults := stage_for(case.file, kind).faults(case):
        pytest.fail("\n".join(faults), pytrace=False)
