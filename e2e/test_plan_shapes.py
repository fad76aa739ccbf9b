"""Plans that read few rows for an application's queries, and PostgreSQL's answers from them."""

import re
from random import Random

import pytest

from harness import PostgresServer, assert_rows

PEOPLE = [
    "CREATE TABLE accounts(id int PRIMARY KEY, tier text NOT NULL)",
    "INSERT INTO accounts SELECT n, 'tier ' || n % 4 FROM generate_series(1, 1000) n",
    """CREATE TABLE users(id int PRIMARY KEY, account int NOT NULL REFERENCES accounts,
       email text UNIQUE, city text, last_order text, is_new bool NOT NULL)""",
    """INSERT INTO users SELECT n, 1 + n % 1000, nullif('u' || n, 'u' || n / 50 * 50),
       nullif('city ' || n % 7, 'city 0'), (ARRAY['', '0', 'x'])[1 + n % 3] || n * 7, n > 4000
       FROM generate_series(1, 5000) n""",
    "CREATE INDEX ON users(account)",
    "ANALYZE",
]
# The newest 2,000 orders have no user who is new, and some orders have a user who does not exist.
SHOP = [
    "CREATE TABLE products(id int PRIMARY KEY, sku text NOT NULL UNIQUE)",
    "INSERT INTO products SELECT n, 'sku ' || n FROM generate_series(0, 19) n",
    """CREATE TABLE orders(id int PRIMARY KEY, buyer int, product int REFERENCES products,
       placed timestamp NOT NULL, total numeric(9, 2), status text NOT NULL)""",
    """INSERT INTO orders SELECT n, nullif(n * 37 % CASE WHEN n > 58000 THEN 4000 ELSE 5200 END, 0),
       nullif(n % 20, 3), timestamp '2031-01-01' + n / 3 * interval '9 minutes',
       nullif(n * 13 % 9973, 5) / 10.0, (ARRAY['new', 'paid', 'sent'])[1 + n % 11 % 3]
       FROM generate_series(1, 60000) n""",
    "CREATE INDEX ON orders(placed)",
    "CREATE INDEX ON orders(buyer, placed)",
    "CREATE INDEX ON orders(product, placed)",
    "ANALYZE",
]
JOINED = "orders o JOIN users u ON u.id = o.buyer"
NEWEST = "ORDER BY o.placed DESC, o.id DESC"
RANKED = """(SELECT id, {0}, row_number() OVER (PARTITION BY {0} ORDER BY placed DESC, id) AS n
             FROM orders)"""


@pytest.fixture(scope="module")
def cluster(module_lab):
    people = module_lab.postgres(*PEOPLE)
    shop = module_lab.postgres(*SHOP, server=PostgresServer.shared(1))
    return module_lab.cluster(module_lab.manifest(people=people, shop=shop))


@pytest.fixture(scope="module")
def reference(module_lab):
    return module_lab.postgres(*PEOPLE, *SHOP)


def rows_read(plan):
    return sum(map(int, re.findall(r"Remote .*actual (\d+) rows", plan.text)))


def assert_right(cluster, reference, sql, **settings):
    is_ordered = re.search(r"ORDER BY [^)]*$", sql) is not None
    assert_rows(cluster.client.rows(sql, **settings), reference.rows(sql), ordered=is_ordered)


# By name: a query, and the most rows that it may read from the sources.
SHAPES = {
    "a page, joined": (f"SELECT o.id, u.email FROM {JOINED} {NEWEST} LIMIT 50 OFFSET 10", 400),
    "a page, left joined": (
        f"SELECT o.id, u.email FROM orders o LEFT JOIN users u ON u.id = o.buyer {NEWEST} LIMIT 50",
        100,
    ),
    "a page with a filter on the other side": (
        f"SELECT o.id FROM {JOINED} WHERE u.city = 'city 3' {NEWEST} LIMIT 20",
        1200,
    ),
    "a page whose ties the other side breaks": (
        f"SELECT o.id FROM {JOINED} ORDER BY o.placed, u.id DESC LIMIT 20",
        200,
    ),
    "a page of groups": (
        f"SELECT u.id, count(*), sum(o.total) FROM {JOINED} GROUP BY 1 ORDER BY 1 DESC LIMIT 10",
        600,
    ),
    "a page with subqueries": (
        """SELECT id, (SELECT email FROM users WHERE id = buyer) FROM orders o
           WHERE EXISTS (SELECT 1 FROM users WHERE id = buyer) ORDER BY id DESC LIMIT 10""",
        200,
    ),
    "a page of a union": (
        "SELECT id FROM orders UNION ALL SELECT id * 12 FROM users ORDER BY id DESC LIMIT 10",
        20,
    ),
    "a page of DISTINCT ON": (
        "SELECT DISTINCT ON (buyer) buyer, id FROM orders ORDER BY buyer, placed, id LIMIT 10",
        600,
    ),
    "the largest sums, with names": (
        f"SELECT u.id, email, sum(total) FROM {JOINED} GROUP BY u.id ORDER BY 3 DESC, 1 LIMIT 5",
        1000,
    ),
    "keys through a window": (
        f"""SELECT u.id, o.id FROM users u JOIN {RANKED.format("buyer")} o
            ON o.buyer = u.id AND n <= 2 WHERE u.account = 7""",
        80,
    ),
    "keys through DISTINCT and a cast": (
        """SELECT u.id, status FROM users u
           JOIN (SELECT DISTINCT buyer::text AS b, status FROM orders) o
           ON b = u.id::text WHERE u.account = 7""",
        80,
    ),
    "keys that are the text of a number": (
        "SELECT u.id, o.id FROM users u JOIN orders o ON o.id::text = last_order WHERE account < 9",
        80,
    ),
    "keys through a join of two sources": (
        f"""SELECT a.id, n FROM accounts a LEFT JOIN
            (SELECT account, count(DISTINCT o.total * u.id) AS n FROM {JOINED} GROUP BY 1) s
            ON account = a.id WHERE a.id + 0 IN (7, 8)""",
        200,
    ),
    "the first of each group, NULL too": (
        f"SELECT id, n FROM {RANKED.format('product')} o WHERE n <= 3",
        60,
    ),
    "the first of each group, joined": (
        """SELECT DISTINCT ON (a.id) a.id, o.id FROM accounts a JOIN orders o ON o.product = a.id
           ORDER BY a.id, o.placed DESC, o.id""",
        1100,
    ),
    "sums by an expression": (
        """SELECT tier, extract(month FROM placed)::int, sum(total),
           count(*) FILTER (WHERE status = 'new')
           FROM orders JOIN accounts a ON a.id = product GROUP BY 1, 2""",
        1200,
    ),
    "sums of a product of both sides": (
        "SELECT tier, sum(total * a.id) FROM orders JOIN accounts a ON a.id = product GROUP BY 1",
        1100,
    ),
    "distinct counts": (
        """SELECT tier, count(DISTINCT status), count(*), count(total), max(placed)
           FROM accounts a LEFT JOIN orders ON a.id = product GROUP BY 1""",
        1100,
    ),
    "sums over one engine's joins": (
        """SELECT tier, sku, sum(total) FROM accounts a, orders, products p
            WHERE a.id = length(sku) AND p.id = product GROUP BY 1, 2""",
        1100,
    ),
    "a left join that nothing reads": (
        "SELECT count(*), sum(total) FROM orders LEFT JOIN users u ON u.id = buyer",
        1,
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_few_rows_are_read(cluster, reference, name):
    sql, most = SHAPES[name]
    for workers in [0, 2]:
        assert_right(cluster, reference, sql, workers=workers)
    plan = cluster.client.analyze(sql)
    assert rows_read(plan) <= most, plan


@pytest.mark.parametrize(
    ("condition", "retries"), [("u.is_new", 1), ("u.id % 5000 + o.id < 100", 2)]
)
def test_a_short_page_is_read_again(cluster, reference, condition, retries):
    sql = f"SELECT o.id, u.id FROM {JOINED} WHERE {condition} {NEWEST} LIMIT 20"
    assert_right(cluster, reference, sql)
    plan = cluster.client.analyze(sql)
    assert plan.text.count("Planned again, since the first rows") >= retries, plan


def test_no_page_is_guessed_once_rows_may_have_left(cluster, reference):
    page = f"SELECT o.id FROM {JOINED} WHERE u.is_new {NEWEST} LIMIT 20"
    sql = f"SELECT id FROM accounts UNION ALL ({page})"
    assert "Page" not in cluster.client.explain(sql).text
    assert_right(cluster, reference, sql)


def generated(random):
    """A query with one answer, of the shapes above."""
    pick = random.choice
    tables = pick(
        [
            JOINED,
            "orders o LEFT JOIN users u ON u.id = o.buyer",
            "users u LEFT JOIN orders o ON u.id = o.buyer AND o.status <> 'new'",
            "orders o JOIN users u ON u.account = o.product",
            f"{JOINED} JOIN accounts a ON a.id = u.account AND a.tier <> 'tier 1'",
            f"{JOINED} LEFT JOIN products p ON p.id = o.product",
        ]
    )
    where = pick(
        [
            "true",
            "u.city = 'city 3'",
            "u.is_new",
            "o.total > 900",
            "o.placed > '2031-05-01'",
            "o.total * 5 < u.id",
            "NOT EXISTS (SELECT 1 FROM accounts WHERE id = o.id)",
        ]
    )
    rows = f"FROM {tables} WHERE {where}"
    keys = ["o.placed", "o.buyer", "o.product", "o.status", "o.placed::date", "u.id", "u.email"]
    keys = random.sample(keys, pick([1, 1, 2]))
    order = ", ".join(key + pick(["", " DESC", " DESC NULLS LAST"]) for key in keys)
    limit = f"LIMIT {pick([1, 7, 40])} OFFSET {pick([0, 0, 5])}"
    functions = ["count(*)", "sum(o.total)", "count(DISTINCT o.status)", "count(u.city)"]
    functions += ["max(o.placed)", "min(u.account)", "count(o.id) FILTER (WHERE u.is_new)"]
    functions += ["sum(o.id) FILTER (WHERE o.status = 'paid')", "count(DISTINCT u.id)"]
    functions += ["sum(o.total * u.account)"]
    functions = ", ".join(random.sample(functions, pick([1, 2, 3])))
    groups = ", ".join(keys)
    grouped = f"SELECT {functions}, {groups} {rows} GROUP BY {groups}"
    rank = f"{pick(['rank', 'dense_rank'])}() OVER (PARTITION BY {groups} ORDER BY o.total DESC)"
    return pick(
        [
            f"SELECT o.id, u.id {rows} ORDER BY {order}, o.id, u.id {limit}",
            f"{grouped} ORDER BY {order} {limit}",
            f"{grouped} ORDER BY 1 DESC, {order} {limit}",
            f"SELECT {functions} {rows} GROUP BY u.city, o.product % 3",
            f"SELECT count(*), sum(id) FROM (SELECT o.id, {rank} AS n {rows}) t WHERE n <= 2",
        ]
    )


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))]
)
def test_generated_queries_are_right(cluster, reference, seed):
    random = Random(seed)
    for sql in [generated(random) for _ in range(30)]:
        print(sql)
        assert_right(cluster, reference, sql, workers=0)


PARENTS = "CREATE TABLE parent(id int PRIMARY KEY); INSERT INTO parent VALUES (1), (2)"
CHILDREN = "CREATE TABLE child(id int {}); INSERT INTO child VALUES (1), (1), (NULL)"


@pytest.mark.parametrize(
    ("join", "change", "is_dropped"),
    [
        ("LEFT JOIN", "ANALYZE", True),
        ("JOIN", "SET session_replication_role = replica; INSERT INTO child VALUES (9)", False),
        ("LEFT JOIN", "CREATE TABLE heir() INHERITS (parent); INSERT INTO heir VALUES (1)", False),
    ],
)
def test_only_a_left_join_to_a_unique_key_is_dropped(lab, join, change, is_dropped):
    source = lab.postgres(PARENTS, CHILDREN.format("REFERENCES parent"), change)
    client, sql = lab.serve(db=source), f"SELECT c.id FROM child c {join} parent p ON p.id = c.id"
    assert ("db.parent" not in client.explain(sql).text) == is_dropped
    assert_rows(client.rows(sql), source.rows(sql))


def test_sqlite_may_spell_a_unique_time_in_two_ways(lab):
    source = lab.sqlite(
        "CREATE TABLE times(t TIMESTAMP UNIQUE)",
        "INSERT INTO times VALUES ('2031-01-01T00:00:00'), ('2031-01-01 00:00:00')",
    )
    sql = "SELECT count(*) FROM times a LEFT JOIN times b USING (t)"
    assert lab.serve(db=source).value(sql) == 4


def test_a_dropped_key_is_not_trusted_after_a_refresh(lab):
    source = lab.postgres(PARENTS, CHILDREN.format(""))
    client, sql = lab.serve(db=source), "SELECT count(*) FROM child LEFT JOIN parent USING (id)"
    assert "db.parent" not in client.explain(sql).text
    source.execute(
        "ALTER TABLE parent DROP CONSTRAINT parent_pkey", "INSERT INTO parent VALUES (1)"
    )
    client.rows("REFRESH")
    assert client.value(sql) == 5
