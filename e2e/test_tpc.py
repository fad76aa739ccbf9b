"""TPC-H and TPC-DS over two PostgreSQL servers, through a planner and two workers."""

import pytest

from harness import PostgresServer, QueryError
from tpc import Tpcds, Tpch

TPCDS_AT_LEAST = 95


def cluster_over(lab, workload, layout):
    databases = [lab.postgres(server=PostgresServer.shared(number)) for number in (0, 1)]
    for database, tables in zip(databases, workload.split(layout), strict=True):
        workload.load(database, tables)
    return lab.cluster(lab.manifest(*workload.resources(layout, databases)))


@pytest.fixture(scope="module")
def tpch(request):
    return Tpch(request.config.getoption("scale"))


@pytest.fixture(scope="module")
def client(module_lab, tpch):
    return cluster_over(module_lab, tpch, "paper").client


@pytest.mark.parametrize(
    "settings",
    [{}, {"workers": 2}, {"pushdown": "always"}, {"workers": 2, "pushdown": "scan"}],
    ids=lambda settings: "-".join(map(str, settings.values())) or "default",
)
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
@pytest.mark.parametrize("settings", [{}, {"workers": 2}, {"pushdown": "always"}], ids=str)
def test_tpcds(lab, request, settings):
    # Below this scale, many queries find no rows.
    tpcds = Tpcds(max(0.1, request.config.getoption("scale")))
    client = cluster_over(lab, tpcds, "mixed").client
    failed, wrong = {}, {}
    for number, sql in tpcds.queries.items():
        try:
            if mistake := tpcds.mistake(sql, client.rows(sql, timeout="120s", **settings)):
                wrong[number] = mistake
        except QueryError as error:
            failed[number] = str(error)
    agreed = len(tpcds.queries) - len(failed) - len(wrong)
    print(f"{agreed} agree with DuckDB, {len(failed)} fail, {len(wrong)} are wrong")
    for number, cause in sorted({**failed, **wrong}.items()):
        print(f"Q{number}: {cause[:800]}")
    assert not wrong.keys()
    assert agreed >= TPCDS_AT_LEAST
