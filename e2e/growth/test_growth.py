"""Deep and wide statements are answered as PostgreSQL answers them, and harm nobody."""

import pytest

from growth.shapes import LINKS, SETUP, SHAPES, WRAPPERS, chained, generated, nested
from growth.site import MEMORY_LIMIT, PUSHDOWNS, SOURCE_CAP, Site, capped_postgres
from harness import QueryError, assert_rows, resource
from harness.sources.mysql import Mysql, MysqlServer

MAX_CPU_SECONDS = 5
# A server for MySQL's protocol is one process, with a stack for each of its threads.
MARIADB_CAP = 3 * SOURCE_CAP
VIEWS = 25

KNOWN = {
    "25 joins and groupings": chained([LINKS["join and group"]] * 25),
    "20 coalesces": nested([WRAPPERS["coalesce of nullif"]] * 20),
    "20 coalesces that can fail": nested([WRAPPERS["coalesce that can fail"]] * 20),
    "15 cases": chained([LINKS["case"]] * 15),
    "15 cases below a filter": chained([LINKS["case"]] * 15, "SELECT k FROM {p} WHERE x > 2"),
}


@pytest.fixture(scope="module")
def postgres(module_lab):
    return capped_postgres(module_lab)


@pytest.fixture(scope="module")
def site(module_lab, postgres):
    links = [LINKS["joined to itself"].format(p=f"v{i}") for i in range(VIEWS)]
    queries = enumerate(["SELECT k, x FROM t", *links])
    views = [resource("VirtualView", f"v{i}", {"sql": sql}) for i, sql in queries]
    return Site(module_lab, postgres, *views)


@pytest.fixture(scope="module", params=["mysql", "sqlite"])
def other_site(request, module_lab):
    if request.param == "sqlite":
        return Site(module_lab, module_lab.sqlite(*SETUP))
    server = module_lab.own(MysqlServer({"max-statement-time": 60}))
    server.cap_memory(MARIADB_CAP)
    source = Mysql(server)
    source.execute(*SETUP)
    return Site(module_lab, source)


def assert_answered(site, sql, expected, pushdowns):
    for pushdown in pushdowns:
        rows, seconds, memory = site.run(sql, pushdown=pushdown)
        assert_rows(rows, expected)
        assert seconds < MAX_CPU_SECONDS and memory < MEMORY_LIMIT, pushdown


def ordinary(name):
    """The shape at a size that a person or a tool might write."""
    shape = SHAPES[name]
    return shape.statement(max(shape.size, 20))


@pytest.mark.parametrize("name", KNOWN)
def test_shapes_that_once_doubled_are_answered_under_every_pushdown(site, postgres, name):
    assert_answered(site, KNOWN[name].sql, postgres.rows(KNOWN[name].fenced), PUSHDOWNS)


@pytest.mark.parametrize("name", SHAPES)
def test_each_shape_is_answered(site, postgres, name):
    sql, fenced = ordinary(name)
    assert_answered(site, sql, postgres.rows(fenced), ["always", "off"])


@pytest.mark.parametrize(
    "name",
    [
        it if "case" in it or "except" in it else pytest.param(it, marks=pytest.mark.slow)
        for it in SHAPES
    ],
)
def test_other_engines_get_only_what_they_can_take(other_site, postgres, name):
    sql, fenced = ordinary(name)
    assert_answered(other_site, sql, postgres.rows(fenced), ["always"])


@pytest.mark.parametrize(
    "seed", [*range(16), *(pytest.param(it, marks=pytest.mark.slow) for it in range(16, 300))]
)
def test_mixtures_are_answered(site, postgres, seed):
    sql, fenced = generated(seed, 18)
    assert_answered(site, sql, postgres.rows(fenced), [PUSHDOWNS[seed // 2 % 4]])


def test_views_that_each_read_the_last_twice(site, postgres):
    expected = postgres.rows(chained([LINKS["joined to itself"]] * VIEWS).fenced)
    assert_answered(site, f"SELECT k, x FROM v{VIEWS}", expected, PUSHDOWNS)


def test_a_deep_expression_is_still_guarded_by_case(site, postgres):
    deep = "100 / y" + " + 1" * 200
    sql = f"SELECT k, CASE WHEN y <> 0 THEN {deep} END, coalesce(nullif(y, 7), {deep}) FROM t"
    assert_answered(site, sql, postgres.rows(sql), PUSHDOWNS)
    with pytest.raises(QueryError, match=r"(?i)by zero"):
        site.client.rows(f"SELECT {deep} FROM t", pushdown="off")


def test_explain_says_what_would_grow_in_the_source(site):
    plan = site.client.explain(KNOWN["15 cases"].sql, pushdown="always")
    assert "would grow too large" in plan.text
    assert max(map(len, plan.statements())) < 1 << 20


@pytest.mark.parametrize("link", ["SELECT *, * FROM {p}", "SELECT k, row(x, x) AS x FROM {p}"])
def test_columns_that_double_are_refused(site, link):
    with pytest.raises(QueryError, match="limit of 32768 columns"):
        site.client.rows(chained([link] * 40, "SELECT 1 FROM {p}").sql)


def test_the_longest_chain_of_operators_fits_the_stack(site):
    terms = " + ".join(["k"] * 1990)
    assert site.client.value(f"SELECT {terms} FROM t WHERE k = 2") == 2 * 1990


@pytest.mark.slow
@pytest.mark.parametrize("name", SHAPES)
def test_a_huge_statement_is_answered_or_refused_and_the_planner_lives(site, name):
    shape = SHAPES[name]
    for times in (20, 80):
        try:
            site.client.rows(shape.statement(times * shape.size).sql, timeout="15s")
        except QueryError as error:
            assert any(it in str(error) for it in ("limit", "timeout", "too many", "too deeply"))
        assert site.client.value("SELECT count(*) FROM t") == 8
