"""What the search decides, seen through EXPLAIN, and that the answers stay right."""

import re

import pytest

from harness import (
    PostgresServer,
    QueryError,
    assert_rows,
    data_source,
    query_engine,
    resource,
    resources,
)

CUSTOMERS = [
    "CREATE TABLE customers(id int PRIMARY KEY, city text, code text)",
    """INSERT INTO customers SELECT n, 'city ' || n % 500, 'c''\\"' || n
       FROM generate_series(1, 5000) n""",
    "INSERT INTO customers VALUES (0, 'city 7', NULL)",
    "ANALYZE",
]
ORDERS = [
    "CREATE TABLE orders(id int PRIMARY KEY, customer int, code text, total numeric(9,2))",
    """INSERT INTO orders SELECT n, nullif(n % 4000, 0), 'c''\\"' || n % 4000, n % 97
       FROM generate_series(1, 100000) n""",
    "CREATE INDEX ON orders(customer)",
    "ANALYZE",
]


@pytest.fixture(scope="module")
def cluster(module_lab):
    crm = module_lab.postgres(*CUSTOMERS)
    erp = module_lab.postgres(*ORDERS, server=PostgresServer.shared(1))
    return module_lab.cluster(module_lab.manifest(crm=crm, erp=erp))


def rows_read(plan, engine):
    return sum(map(int, re.findall(rf"Remote {engine}: .*actual (\d+) rows", plan.text)))


FEW = "FROM customers c {} WHERE c.city = 'city 7' {}"


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.parametrize(
    "sql",
    [
        "SELECT c.id, o.total " + FEW.format("JOIN orders o ON o.customer = c.id", ""),
        "SELECT c.id, o.total " + FEW.format("LEFT JOIN orders o ON o.customer = c.id", ""),
        "SELECT c.id, o.total " + FEW.format("JOIN orders o ON o.code = c.code", ""),
        "SELECT o.id " + FEW.format("JOIN orders o ON o.customer = c.id AND o.code = c.code", ""),
        "SELECT c.id " + FEW.format("", "AND c.id IN (SELECT customer FROM orders)"),
        "SELECT c.id "
        + FEW.format("", "AND NOT EXISTS (SELECT 1 FROM orders o WHERE o.customer = c.id)"),
        "SELECT c.id, s "
        + FEW.format(
            "JOIN (SELECT customer, avg(total) s FROM orders GROUP BY 1) o ON customer = id", ""
        ),
        "SELECT o.id "
        + FEW.format("JOIN orders o ON o.customer = c.id", "AND upper(o.code) > 'C'"),
    ],
)
def test_a_selective_join_ships_its_keys(cluster, sql, workers):
    client = cluster.client
    plan = client.analyze(sql, workers=workers)
    assert "KeyJoin" in plan.text
    assert 0 < rows_read(plan, "erp") <= 200, plan
    assert_rows(client.rows(sql, workers=workers), client.rows(sql, pushdown="off"), ordered=False)


@pytest.fixture(scope="module")
def tiered(module_lab):
    """Orders in three places, with keys of two widths."""
    recent = module_lab.postgres(*CUSTOMERS, *ORDERS)
    widened = ["ALTER TABLE orders ALTER customer TYPE bigint", "ANALYZE"]
    older = module_lab.postgres(*ORDERS, *widened, server=PostgresServer.shared(1))
    (lake := module_lab.folder / "lake").mkdir()
    (lake / "orders.csv").write_text("id,customer\n1,7\n2,8\n3,\n")
    files = resource("QueryEngine", "lake", {"files": {"path": str(lake)}})
    documents = [*resources(recent=recent, older=older), files, data_source("lake", "lake")]
    return module_lab.cluster(module_lab.manifest(*documents))


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.parametrize("tiers", [("recent", "older"), ("lake", "older", "recent")], ids="+".join)
@pytest.mark.parametrize(
    "sql",
    [
        "SELECT c.id, o.id, tier " + FEW.format("JOIN every o ON o.customer = c.id", ""),
        "SELECT c.id, o.id, tier " + FEW.format("LEFT JOIN every o ON o.customer = c.id", ""),
        "SELECT c.id "
        + FEW.format("", "AND NOT EXISTS (SELECT 1 FROM every o WHERE o.customer = c.id)"),
        "SELECT c.id, n "
        + FEW.format(
            "JOIN (SELECT customer, count(*) n FROM every GROUP BY 1) o ON customer = id", ""
        ),
    ],
)
def test_keys_reach_each_branch_of_a_union(tiered, sql, tiers, workers):
    branches = (f"SELECT id, customer, '{tier}' AS tier FROM {tier}.orders" for tier in tiers)
    client, sql = tiered.client, f"WITH every AS ({' UNION ALL '.join(branches)}) {sql}"
    plan = client.analyze(sql, workers=workers)
    assert 0 < rows_read(plan, "older") <= 200, plan
    assert rows_read(plan, "recent") <= 211, plan
    assert_rows(client.rows(sql, workers=workers), client.rows(sql, pushdown="off"), ordered=False)


def test_a_year_of_a_long_calendar_is_taken_to_have_its_share_of_the_facts(lab):
    erp = lab.postgres(
        """CREATE TABLE days AS SELECT n AS id, n / 365 AS year, n % 7 AS weekday
           FROM generate_series(0, 36499) n""",
        "ALTER TABLE days ADD PRIMARY KEY (id)",
        "CREATE TABLE sales AS SELECT 50 * 365 + n % 1460 AS day FROM generate_series(1, 29200) n",
        "ANALYZE",
    )
    client = lab.serve(erp=erp)
    for where in ("year = 51", "year = 51 AND weekday = 3", "weekday = 3"):
        plan = client.analyze(f"SELECT day FROM sales JOIN days ON day = id WHERE {where}")
        estimated, actual = re.search(
            r"estimated (\d+) rows.*actual (\d+) rows", plan.text
        ).groups()
        assert int(estimated) == pytest.approx(int(actual), rel=0.2), plan


@pytest.mark.parametrize("setting", [{"join_method": "hash"}, {"pushdown": "always"}])
def test_some_settings_ship_no_keys(cluster, setting):
    sql = "SELECT o.total " + FEW.format("JOIN orders o ON o.customer = c.id", "")
    assert rows_read(cluster.client.analyze(sql, **setting), "erp") == 100_000


@pytest.mark.parametrize("calls", ["sum(total), count(*)", "avg(total), avg(o.id), min(o.code)"])
def test_an_aggregate_is_started_below_a_join_of_two_sources(cluster, calls):
    sql = f"SELECT city, {calls} FROM customers c JOIN orders o ON customer = c.id GROUP BY 1"
    client = cluster.client
    assert rows_read(client.analyze(sql), "erp") <= 4000
    assert_rows(client.rows(sql), client.rows(sql, pushdown="off"), ordered=False)


@pytest.mark.parametrize("workers", [0, 2])
def test_a_subquery_that_is_named_twice_is_read_once(cluster, workers):
    sql = """WITH spent AS (SELECT total, sum(id) AS s FROM orders GROUP BY 1)
             SELECT total FROM spent WHERE s = (SELECT max(s) FROM spent)"""
    assert cluster.client.rows(sql, workers=workers) == cluster.client.rows(sql, pushdown="off")
    assert rows_read(cluster.client.analyze(sql, workers=0), "erp") == 97


def test_a_window_by_a_constant_is_answered_with_workers(cluster):
    sql = """SELECT row_number() OVER (PARTITION BY city ORDER BY k, city, j)
             FROM (SELECT 7 AS k, 1 AS j, city FROM customers ORDER BY k, j, city LIMIT 3) z"""
    assert sorted(cluster.client.rows(sql, workers=2, pushdown="scan")) == [(1,), (2,), (3,)]


def test_an_aggregate_is_not_started_on_rows_that_would_fail_it(cluster):
    sql = """SELECT sum(o.id / (customer - 1)) FROM customers c JOIN orders o ON customer = c.id
             WHERE city <> 'city 1'"""
    assert cluster.client.rows(sql) == cluster.client.rows(sql, pushdown="off")


def test_a_predicate_crosses_an_equality_and_is_factored_out_of_an_or(cluster):
    join = "SELECT o.id FROM customers c JOIN orders o ON o.customer = c.id WHERE "
    for predicate in ["c.id < 3", "(c.city = 'a' AND total = 1) OR (c.city = 'b' AND total = 2)"]:
        statements = cluster.client.explain(join + predicate, join_method="hash").statements()
        assert ["WHERE" in statement for statement in statements] == [True, True]


def test_explain_says_why_an_operator_stays(cluster):
    plan = cluster.client.explain("SELECT id FROM customers WHERE repeat(city, 2) = 'x'")
    assert "not pushed: crm: repeat with these arguments is not known to be exact" in plan.text


@pytest.mark.parametrize("tables", [12, 30, 70])
def test_a_join_of_many_tables(cluster, tables):
    joins = (
        f"JOIN {'orders' if n % 3 else 'customers'} t{n} ON t{n}.id = t{(n - 1) // 2}.id"
        for n in range(1, tables)
    )
    sql = f"SELECT count(*) FROM customers t0 {' '.join(joins)} WHERE t0.city = 'city 7'"
    assert cluster.client.value(sql) == 10


def test_a_table_with_two_copies_outlives_one(lab):
    server = lab.own(PostgresServer())
    table = ["CREATE TABLE t(n bigint)", "INSERT INTO t VALUES (1), (2)"]
    client = lab.serve(
        query_engine("main", lab.postgres(*table, server=server)),
        query_engine("spare", lab.sqlite(*table), costs={"startup": "1s"}),
        data_source("shop", "main", "spare"),
    )
    sql = "SELECT sum(n) FROM t"
    assert client.explain(sql).statements("main")
    assert client.explain(sql, engine="spare").statements("spare")
    server.stop()
    assert client.value(sql) == 3
    assert client.explain(sql).statements("spare")
    with pytest.raises(QueryError, match="main"):
        client.value(sql, engine="main")


@pytest.mark.parametrize("pushdown", ["off", "scan"])
def test_a_forced_pushdown_still_joins_by_keys(cluster, pushdown):
    sql = "SELECT count(*) " + FEW.format(
        "JOIN orders o ON o.customer + 1 = c.id JOIN orders p ON p.customer + 2 = c.id",
        "AND o.total < p.total",
    )
    joins = re.findall(r"Join inner on .*", cluster.client.explain(sql, pushdown=pushdown).text)
    assert joins
    assert all(" = " in join for join in joins), joins


@pytest.mark.parametrize(("groups", "where"), [("shop,", "true"), ("", "true"), ("", "n % 2 = 2")])
def test_rates_with_few_values_are_taken_out_of_sums(lab, groups, where):
    sales = lab.postgres(
        """CREATE TABLE sales AS SELECT n, n % 3 AS shop,
            (nullif(n % 1009, 5) / 7.0)::numeric(15, 2) AS price,
            (nullif(n % 6, 0) / 100.0)::numeric(4, 2) AS discount,
            (CASE WHEN n % 3 > 0 THEN n % 4 / 8.0 END)::numeric(4, 3) AS tax
        FROM generate_series(1, 100000) n""",
        "ANALYZE",
    )
    sql = f"""SELECT {groups} sum(price * (1 - discount)), sum(price * (1 - discount) * (1 + tax)),
        sum(2 * tax * price * price), avg(price * tax), count(*), max(price)
        FROM sales WHERE {where} {"GROUP BY shop" if groups else ""}"""
    client = lab.serve(erp=sales)
    ours, reference = client.table(sql), client.table(sql, pushdown="off")
    assert ours.schema == reference.schema
    assert sorted(ours.to_pylist(), key=str) == sorted(reference.to_pylist(), key=str)
    if where == "true":
        assert re.search('GROUP BY .*"discount", .*"tax"', client.explain(sql).statements()[0])
