"""Prepared statements keep candidate plans, and each execution only chooses among them."""

import datetime
from decimal import Decimal

import pytest

from harness import PostgresServer, assert_rows

ORDERS = [
    """CREATE TABLE orders(id int PRIMARY KEY, customer int, day date, total numeric(9,2),
       note text)""",
    """INSERT INTO orders SELECT n, n % 5000, date '2026-01-01' + n % 300, n % 97 / 4.0,
       nullif('n''' || n % 9, 'n''0') FROM generate_series(1, 50000) n""",
    "CREATE INDEX ON orders(customer)",
    "ANALYZE",
]
ITEMS = [
    "CREATE TABLE items(id int PRIMARY KEY, price int)",
    "INSERT INTO items SELECT n, n % 7 FROM generate_series(1, 50000) n",
    "ANALYZE",
]
JOIN = "SELECT sum(price * total) FROM orders o JOIN items i ON i.id = o.id WHERE customer <= {}"


@pytest.fixture(scope="module")
def manifest(module_lab):
    stock = module_lab.postgres(*ITEMS, server=PostgresServer.shared(1))
    return module_lab.manifest(sales=module_lab.postgres(*ORDERS), stock=stock)


@pytest.fixture(scope="module")
def client(module_lab, manifest):
    return module_lab.connect(module_lab.planner(manifest))


def plan_for(client, sql, values):
    return "\n".join(line for (line,) in client.rows(f"EXPLAIN {sql}", values))


def test_the_values_choose_the_join_method(client):
    for last, method in [(3, "KeyJoin"), (5000, "HashJoin"), (4, "KeyJoin")]:
        plan = plan_for(client, JOIN.format("$1"), [last])
        assert "Chosen from" in plan
        assert method in plan
        assert f"<= {last}" in plan
        assert client.rows(JOIN.format("$1"), [last]) == client.rows(JOIN.format(last))


@pytest.mark.parametrize(
    ("predicate", "values"),
    [
        ("id = {}", [7, 8, -1, 2**40, None, Decimal("7.5"), Decimal("7.0"), 7.5]),
        ("total < {}", [1, Decimal("0.251"), Decimal("0.25"), 10**12, 0.3]),
        ("note = {}", ["n'1", "n'2", "", "\\", None]),
        ("note LIKE {}", ["n'1", "%2", "n__", "%"]),
        ("note <> {0} OR note IS NULL", ["n'1", "a"]),
        ("note IN ({0}, 'a')", ["n'1", "a"]),
        ("id NOT IN ({0}, 0)", [0, 1]),
        ("id = {0} AND id = 0 + 1", [0, 1]),
        ("id BETWEEN 5 AND {}", [0, 5, 40000]),
        ("id + {} = 10", [1, 2]),
        ("day > {}", [datetime.date(2026, 10, 1), datetime.date(1, 1, 1)]),
    ],
)
@pytest.mark.parametrize("pushdown", ["auto", "off"])
def test_a_value_gives_what_its_literal_gives(client, predicate, values, pushdown):
    def literal(value):
        if isinstance(value, str | datetime.date):
            return "'" + str(value).replace("'", "''") + "'"
        return "NULL" if value is None else str(value)

    sql = f"SELECT count(*), sum(id) FROM orders WHERE {predicate}"
    for value in values:
        bound = client.rows(sql.format("$1"), [value], pushdown=pushdown)
        assert_rows(bound, client.rows(sql.format(literal(value))))


def test_two_parameters_are_not_taken_for_each_other(client):
    sql = "SELECT id FROM orders WHERE (id = $1 OR id = $2) AND id <> $3 AND $1 <> $3 ORDER BY 1"
    assert client.rows(sql, [1, 2, 3]) == [(1,), (2,)]
    assert client.rows(sql, [1, 2, 2]) == [(1,)]
    assert client.rows(sql, [1, 2, 1]) == []


def test_the_time_is_that_of_each_execution(client):
    sql = "SELECT now() FROM orders WHERE id = $1"
    assert client.value(sql, [1]) < client.value(sql, [1])


def test_a_changed_catalog_is_planned_anew(lab):
    first, second = (lab.postgres(f"CREATE TABLE t AS SELECT 1 k, {n} v") for n in (1, 2))
    manifest = lab.manifest(shop=first)
    planner = lab.planner(manifest)
    client = lab.connect(planner)
    sql = "SELECT v FROM t WHERE k = $1"
    assert client.value(sql, [1]) == 1
    lab.manifest(shop=second).rename(manifest)
    planner.wait_for(lambda: client.value(sql, [1]) == 2, "the other database's answer")
