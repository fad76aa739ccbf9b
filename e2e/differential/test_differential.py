"""One fixed seed by default. `--seeds 100:150 --queries 2000 --plans 1` looks further."""

from collections import Counter
from dataclasses import replace
from random import Random

import psycopg
import pytest

from differential.oracle import Oracle
from differential.queries import generate_query, is_ordered
from differential.tables import generate_tables, moderated
from differential.trial import ENGINES, THROUGH_ADBC, RestrictedTrial, Trial
from harness import difference
from lakes.writers import FORMATS

pytestmark = pytest.mark.timeout(4 * 3600)


def pytest_generate_tests(metafunc):
    first, _, end = metafunc.config.getoption("seeds").partition(":")
    metafunc.parametrize("seed", range(int(first), int(end or int(first) + 1)))


@pytest.fixture(scope="module")
def total():
    total = Counter()
    yield total
    print(f"\nall seeds: {total.total()} queries, {dict(total.most_common())}")


def test_every_plan_gives_the_rows_of_postgres(lab, pytestconfig, total, seed):
    check(Trial(lab, seed), pytestconfig.option.queries, pytestconfig.option.plans, total)


@pytest.mark.slow
@pytest.mark.parametrize("lake", FORMATS)
def test_lake_tables_give_the_rows_of_postgres(lab, pytestconfig, total, seed, lake):
    check(
        Trial(lab, seed, lake=lake), pytestconfig.option.queries, pytestconfig.option.plans, total
    )


def test_policies_give_the_rows_of_a_copy_that_holds_only_what_they_show(
    lab, pytestconfig, total, seed
):
    trial = RestrictedTrial(lab, seed)
    check(trial, pytestconfig.option.queries // 2, pytestconfig.option.plans, total)


@pytest.mark.parametrize("share", [0.25, pytest.param(5, marks=pytest.mark.slow)])
def test_adbc_drivers_give_the_rows_of_postgres(lab, pytestconfig, total, seed, share):
    queries = round(pytestconfig.option.queries * share)
    check(Trial(lab, seed, THROUGH_ADBC), queries, pytestconfig.option.plans, total)


def check(trial, queries, plans, total):
    faults = 0
    for reproduction in trial.reproductions(queries, plans):
        print(f"\n{reproduction}", flush=True)
        faults += 1
    print(f"\n{dict(trial.tally.most_common())}")
    total.update(trial.tally)
    assert faults == 0
    assert trial.tally["rows"] > queries / 3, "too few queries found rows to compare"
    assert trial.tally["allowed failure"] <= 2 + queries / 20
    assert trial.tally["PostgreSQL contradicted itself"] <= 1 + queries / 2000


def test_generated_queries_are_valid_and_have_one_answer(lab, pytestconfig, seed):
    """PostgreSQL must give the same rows when its tables are stored in the opposite order."""
    tables = generate_tables(Random(seed), ENGINES)
    twins = [table.moderate() for table in tables]
    forwards = Oracle(lab, twins)
    backwards = Oracle(lab, [replace(it, rows=it.rows[::-1]) for it in twins])
    queries, failures, with_rows = 5 * pytestconfig.option.queries, [], 0
    for number in range(queries):
        query = moderated(str(generate_query(Random(f"{seed}/{number}"), tables)))
        one, other = forwards.answer(query), backwards.answer(query)
        if errors := [it for it in (one, other) if isinstance(it, psycopg.Error)]:
            failures.append(f"{query}\n{errors[0]}")
            continue
        assert difference(one, other, ordered=is_ordered(query)) is None, query
        with_rows += bool(one)
    print(*failures, f"{with_rows} of {queries} gave rows, and {len(failures)} failed", sep="\n")
    assert len(failures) <= 1 + queries / 50
    assert with_rows > queries / 2
