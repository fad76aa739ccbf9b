"""TPC-H and TPC-DS over two PostgreSQL servers, through a planner and two workers."""

from collections import Counter

import pytest

from harness import PostgresServer, QueryError
from tpc import Tpcds, Tpch

TPCDS_AT_LEAST = 95
PLANS = [{}, {"workers": 2}, {"pushdown": "always"}, {"workers": 2, "pushdown": "scan"}]


def plan_name(settings):
    return "-".join(map(str, settings.values())) or "default"


def cluster_over(lab, workload, layout):
    databases = [lab.postgres(server=PostgresServer.shared(number)) for number in (0, 1)]
    for database, tables in zip(databases, workload.split(layout), strict=True):
        workload.load(database, tables)
    return lab.cluster(lab.manifest(*workload.resources(layout, databases)))


@pytest.fixture(scope="module")
def tpch(request):
    return Tpch(request.config.getoption("scale") or 0.01)


@pytest.fixture(scope="module")
def client(module_lab, tpch):
    return cluster_over(module_lab, tpch, "paper").client


@pytest.mark.parametrize("settings", PLANS, ids=plan_name)
@pytest.mark.parametrize("number", range(1, 23))
def test_tpch(client, tpch, number, settings):
    sql = tpch.queries[number]
    assert tpch.mistake(sql, client.rows(sql, **settings)) is None


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("layout", ["orders", "facts", "mixed", "single"])
def test_tpch_in_other_layouts(lab, tpch, layout):
    client = cluster_over(lab, tpch, layout).client
    mistakes = {
        (number, method): mistake
        for number, sql in tpch.queries.items()
        for method in ("auto", "hash", "merge", "lookup")
        if (mistake := tpch.mistake(sql, client.rows(sql, join_method=method)))
    }
    assert not mistakes


@pytest.mark.slow
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("settings", PLANS[:3], ids=plan_name)
def test_tpcds(lab, request, settings):
    # At a smaller scale, most queries find no rows.
    tpcds = Tpcds(request.config.getoption("scale") or 0.1)
    client = cluster_over(lab, tpcds, "mixed").client
    tally = Counter()
    for number, sql in tpcds.queries.items():
        try:
            cause = tpcds.mistake(sql, client.rows(sql, timeout="120s", **settings))
            outcome = "wrong" if cause else "agree"
        except QueryError as error:
            outcome, cause = "fail", str(error)
        tally[outcome] += 1
        if cause:
            print(f"Q{number}, {outcome}: {cause[:800]}", flush=True)
    print(dict(tally))
    assert tally["wrong"] == 0
    assert tally["agree"] >= TPCDS_AT_LEAST
