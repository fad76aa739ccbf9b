"""A few fixed seeds by default. `--seeds 100:120 --queries 500` looks further."""

import pytest

from differential.trial import Trial


def pytest_generate_tests(metafunc):
    first, _, end = metafunc.config.getoption("seeds").partition(":")
    metafunc.parametrize("seed", range(int(first), int(end or int(first) + 1)))


@pytest.mark.timeout(3600)
def test_every_plan_gives_the_same_rows(lab, request, seed):
    queries = request.config.getoption("queries")
    trial = Trial(lab, seed)
    faults = 0
    for reproduction in trial.reproductions(queries):
        print(f"\n{reproduction}", flush=True)
        faults += 1
    print(dict(trial.tally))
    assert faults == 0
    assert trial.tally["rows"] > queries / 5, "too few queries found rows to compare"
