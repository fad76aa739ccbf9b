"""Out-of-order lookups, and what is done about a join that waits for slow storage."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import PostgresServer, assert_rows, data_source, query_engine, wait_until
from harness.sources.postgres import slow_storage

# Each customer's orders, and each order's item, lie on pages of their own.
SHOP = [
    "CREATE TABLE customers(id int PRIMARY KEY, referrer int)",
    "INSERT INTO customers SELECT n, nullif(n % 50, 0) FROM generate_series(1, 10000) n",
    "CREATE TABLE orders(id int PRIMARY KEY, customer int, filler text)",
    """INSERT INTO orders SELECT n, n * 7919::bigint % 9973 + 20, repeat('x', 200)
       FROM generate_series(1, 60000) n""",
    "CREATE INDEX ON orders(customer)",
    "CREATE TABLE items(id int PRIMARY KEY, price int, filler text)",
    "INSERT INTO items SELECT n, n % 7, repeat('x', 200) FROM generate_series(1, 60000) n",
    "VACUUM (FREEZE, ANALYZE)",
]
CHAIN = """SELECT count(*), sum(price) FROM customers c JOIN orders o ON customer = c.id
           JOIN items i ON i.id = o.id WHERE c.id <= 300"""


def in_flight(plan):
    return [int(most) for most in re.findall(r"lookups in flight: at most (\d+)", plan.text)]


@pytest.fixture(scope="module")
def shop(module_lab):
    return module_lab.postgres(*SHOP)


@pytest.fixture(scope="module")
def cluster(module_lab, shop):
    return module_lab.cluster(module_lab.manifest(shop=shop))


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.parametrize(
    "sql",
    [
        CHAIN,
        "SELECT c.id, o.id FROM few c JOIN orders o ON customer = referrer",
        "SELECT c.id, o.id FROM few c LEFT JOIN orders o ON customer = referrer AND o.id > c.id",
        "SELECT id FROM few c WHERE EXISTS (SELECT 1 FROM orders WHERE customer = referrer)",
        "SELECT id FROM few c WHERE NOT EXISTS (SELECT 1 FROM orders WHERE customer = referrer)",
        """SELECT id, n FROM few JOIN (SELECT customer, count(*) n FROM orders GROUP BY 1) o
           ON customer = referrer""",
    ],
)
def test_keys_are_looked_up_as_they_arrive(cluster, sql, workers):
    # The same key comes in many pieces, and some rows have none, or match nothing.
    sql = f"WITH few AS (SELECT * FROM customers WHERE id <= 400) {sql}"
    client, settings = cluster.client, {"join_method": "lookup", "workers": workers}
    plan = client.analyze(sql, **settings)
    assert "as they arrive" in plan.text
    assert in_flight(plan), plan
    assert_rows(client.rows(sql, **settings), client.rows(sql, pushdown="off"), ordered=False)


def test_all_lookups_see_the_commit_that_they_waited_for(lab):
    shop = lab.postgres(*SHOP)
    client = lab.serve(shop=shop)
    before = shop.rows(CHAIN)
    with ThreadPoolExecutor() as threads, shop.connect() as writer:
        with writer.transaction():
            writer.execute("LOCK TABLE items")
            writer.execute("UPDATE items SET price = price + 1")
            answer = threads.submit(client.rows, CHAIN, join_method="lookup")
            wait_until(shop.blocked_sessions, "the query's locks")
        assert answer.result() == shop.rows(CHAIN) != before


@pytest.mark.parametrize("connections", [1, 2, 3, 5])
def test_lookups_keep_to_the_connection_limit(lab, shop, connections):
    engine = query_engine("shop", shop, limits={"connections": connections})
    client = lab.serve(engine, data_source("shop", "shop"))
    peaks = in_flight(client.analyze(CHAIN, join_method="lookup"))
    assert peaks
    assert max(peaks) <= connections
    assert client.rows(CHAIN, join_method="lookup") == shop.rows(CHAIN)


@pytest.fixture(scope="module")
def slow(module_lab):
    # The tables are small, so both planners are told that a scan is dear.
    settings = {"enable_hashjoin": "off", "enable_mergejoin": "off", "log_statement": "all"}
    server = module_lab.own(PostgresServer(settings, env=slow_storage()))
    return module_lab.postgres(*SHOP, server=server)


def cold_client(lab, slow, **spec):
    engine = query_engine("shop", slow, costs={"speed": {"scan": "100k"}}, **spec)
    client = lab.serve(engine, data_source("shop", "shop"))
    slow.server.restart()
    return client


def test_a_join_that_waits_for_storage_is_taken_apart_until_it_is_warm(lab, slow):
    client = cold_client(lab, slow)
    cold = client.analyze(CHAIN)
    assert re.search("Planned again, since shop takes .* to read a page", cold.text), cold
    assert max(in_flight(cold)) > 4
    expected = slow.rows(CHAIN)
    assert len(client.analyze(CHAIN).statements()) == 1
    slow.server.restart()
    assert client.rows(CHAIN) == expected


@pytest.mark.parametrize("booster", [True, False])
def test_the_booster_runs_ahead_of_a_cold_statement_if_the_engine_opts_in(lab, slow, booster):
    client = cold_client(lab, slow, booster=booster)

    def helpers():
        before = len(slow.server.log())
        assert client.rows(CHAIN, pushdown="always") == slow.rows(CHAIN)
        wait_until(lambda: not slow.busy_statements(), "the booster's end")
        return slow.server.log()[before:].count("-booster */")

    assert (helpers() > 0) == booster
    assert helpers() == 0


def test_many_keys_never_make_the_source_scan_for_each_share_of_them(lab):
    erp = lab.postgres(
        "CREATE TABLE lines AS SELECT n / 2 AS sale, n FROM generate_series(1, 800000) n",
        "CREATE INDEX ON lines(sale)",
        "CREATE TABLE sales AS SELECT n * 5 AS id FROM generate_series(1, 70000) n",
        "VACUUM ANALYZE",
        # This server would rather scan than use any index.
        server=lab.own(PostgresServer({"random_page_cost": 1000, "cpu_index_tuple_cost": 10})),
    )
    dear_scans = {"speed": {"scan": "100k", "lookup": "1M"}}
    client = lab.serve(
        query_engine("erp", erp, limits={"connections": 2}, costs=dear_scans),
        query_engine("crm", erp),
        data_source("erp", "erp", tables={"include": ["lines"]}),
        data_source("crm", "crm", tables={"include": ["sales"]}),
    )
    sql = "SELECT count(*), sum(n + id) FROM sales JOIN lines ON sale = id"
    lookups = "SELECT idx_scan FROM pg_stat_user_tables WHERE relname = 'lines'"

    # Two connections read, and each takes two turns, once discovery has given its own up.
    wait_until(lambda: "statements: 4" in client.analyze(sql).text, "the keys to be divided")
    wait_until(lambda: erp.rows(lookups)[0][0] >= 70000, "the server to count the lookups")
    assert client.rows(sql) == erp.rows(sql)
