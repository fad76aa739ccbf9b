"""A few fixed seeds by default. `--seeds 100:120 --queries 500` looks further."""

import pytest

from differential.trial import RestrictedTrial, Trial


def pytest_generate_tests(metafunc):
    first, _, end = metafunc.config.getoption("seeds").partition(":")
    metafunc.parametrize("seed", range(int(first), int(end or int(first) + 1)))


@pytest.mark.timeout(3600)
def test_every_plan_gives_the_same_rows(lab, request, seed):
    check(Trial(lab, seed), request.config.getoption("queries"))


@pytest.mark.timeout(3600)
def test_policies_give_the_rows_of_a_copy_that_holds_only_what_they_show(lab, request, seed):
    check(RestrictedTrial(lab, seed), request.config.getoption("queries") // 2)


def check(trial, queries):
    faults = 0
    for reproduction in trial.reproductions(queries):
        print(f"\n{reproduction}", flush=True)
        faults += 1
    print(dict(trial.tally), f"{trial.runs_taken_from_workers():.0f} runs were taken from workers")
    assert faults == 0
    assert trial.runs_taken_from_workers() <= queries / 5
    assert trial.tally["rows"] > queries / 5, "too few queries found rows to compare"
