"""Which executions use a kept plan, and that none ever gets a stale one."""

import datetime
from contextlib import contextmanager, suppress
from decimal import Decimal

import pyarrow as pa
import pytest

from harness import QueryError, tributary, wait_until
from harness.postgres_port import PostgresPort
from harness.rules import policy, view
from monitoring.tools import sample

LOOKUP = "SELECT id, owner FROM sales.orders WHERE id >= $1 AND id < 5 ORDER BY id"
RESULTS = ["hit", "miss", "revalidated", "bypassed"]


@pytest.fixture(scope="module")
def sales(module_lab):
    return module_lab.postgres(
        """CREATE TABLE orders(id int PRIMARY KEY, owner text, day date, at timestamp,
           sent timestamptz, total numeric(9,2), weight float8)""",
        """INSERT INTO orders SELECT n, CASE n % 2 WHEN 1 THEN 'alice' ELSE 'bob' END,
           date '2026-01-01' + n, timestamp '2026-01-01' + n * interval '12 hours',
           timestamptz '2026-01-01Z' + n * interval '1 hour', n / 4.0, n / 2.0
           FROM generate_series(1, 100) n""",
        "ANALYZE",
    )


def on_orders(**fields):
    return {"schema": "sales", "tables": ["orders"], **fields}


OWN = policy("own", on_orders(rowFilter="owner = current_user"), users=["*"])


def log_in(lab, planner, name):
    return lab.connect(planner, {"username": name, "password": f"{name}-secret"})


@contextmanager
def lookups(planner):
    """Afterwards, the dictionary has each result of the cache that was counted meanwhile."""

    def counts():
        metrics = planner.http("/metrics")[1]
        series = 'tributary_plan_cache_lookups_total{{result="{}"'
        return {it: sample(metrics, series.format(it)) for it in RESULTS}

    before, counted = counts(), {}
    yield counted
    counted.update({it: n - before[it] for it, n in counts().items() if n > before[it]})


@pytest.fixture(scope="module")
def port(module_lab, sales):
    definer = view(
        "mine", "SELECT * FROM sales.orders WHERE owner = current_user", security="definer"
    )
    views = policy("views", {"schema": "views"}, users=["*"])
    return PostgresPort(
        module_lab, module_lab.manifest(OWN, views, definer, sales=sales), tls=False
    )


@pytest.fixture(scope="module")
def planner(port):
    return port.planner


@pytest.fixture(scope="module")
def alice(module_lab, planner):
    return log_in(module_lab, planner, "alice")


@pytest.mark.parametrize("table", ["sales.orders", "views.mine"])
def test_each_user_has_plans_of_their_own_under_a_policy(lab, planner, alice, table):
    bob, sql = log_in(lab, planner, "bob"), LOOKUP.replace("sales.orders", table)
    with lookups(planner) as counted:
        for _ in range(2):
            assert alice.rows(sql, [1]) == [(1, "alice"), (3, "alice")]
            assert bob.rows(sql, [1]) == [(2, "bob"), (4, "bob")]
    assert counted == {"miss": 2, "hit": 4}


def test_a_kept_plan_keeps_a_failing_condition_from_hidden_rows(planner, alice):
    sql = "SELECT id FROM sales.orders WHERE id < $1 AND 1 / (id - 2) < 5 ORDER BY id"
    with lookups(planner) as counted:
        assert alice.rows(sql, [4]) == [(1,), (3,)]
        plan = "\n".join(line for (line,) in alice.rows(f"EXPLAIN {sql}", [4]))
    assert counted["hit"] == 2
    assert "id < 4" in plan and "Chosen from" in plan and "alice" not in plan


@pytest.mark.parametrize(
    ("condition", "value", "literal", "result"),
    [
        ("id = {}", pa.scalar(7, pa.int16()), "7", "hit"),
        ("id = {}", pa.scalar(7, pa.int64()), "7", "hit"),
        ("id = {}", "7", "'7'", "hit"),
        ("total < {}", pa.scalar(2, pa.int16()), "2", "hit"),
        ("total < {}", "1.5", "'1.5'", "hit"),
        ("weight < {}", pa.scalar(3, pa.int16()), "3", "hit"),
        ("weight < {}", pa.scalar(2.5, pa.float32()), "2.5", "hit"),
        ("day = {}", "2026-01-04", "'2026-01-04'", "hit"),
        ("day < {}", "Jan 9, 2026", "'Jan 9, 2026'", "hit"),
        ("at < {}", "2026-01-03 12:00", "'2026-01-03 12:00'", "hit"),
        ("at < {}", datetime.date(2026, 1, 4), "date '2026-01-04'", "hit"),
        ("sent < {}", "2026-01-01 15:00", "'2026-01-01 15:00'", "hit"),
        (
            "sent < {}",
            pa.scalar(1767254400, pa.timestamp("s", "UTC")),
            "'2026-01-01 08:00Z'",
            "hit",
        ),
        ("id < {}", Decimal("7.5"), "7.5", "bypassed"),
        ("total < {}", "1.251", "1.251", "bypassed"),
        ("sent < {}", datetime.date(2026, 1, 2), "date '2026-01-02'", "bypassed"),
        ("at = {0} OR day = {0}", "2026-01-04 12:00", "'2026-01-04 12:00'", "bypassed"),
        ("owner LIKE {}", "a%", "'a%'", "bypassed"),
    ],
)
def test_a_value_of_another_type_uses_the_plan_if_it_means_the_same(
    planner, alice, condition, value, literal, result
):
    sql = f"SELECT id FROM sales.orders WHERE {condition} ORDER BY id"
    with lookups(planner) as counted:
        rows = alice.rows(
            sql.format("$1"), pa.record_batch([pa.array([value])], ["0"]), timezone="Asia/Tokyo"
        )
    assert rows and rows == alice.rows(sql.format(literal), timezone="Asia/Tokyo")
    assert counted.keys() - {"miss"} == {result}


@pytest.mark.parametrize(
    ("condition", "value"),
    [
        ("id = $1", 7),
        ("id = $1", "7"),
        ("total = $1", Decimal("1.75")),
        ("total = $1", "1.75"),
        ("weight = $1", "3.5"),
        ("day = $1", "2026-01-08"),
        ("day = $1", datetime.date(2026, 1, 8)),
        ("at = $1", datetime.datetime(2026, 1, 4, 12)),
        ("sent = $1", "2026-01-01 08:00+01"),
        ("sent = $1", datetime.datetime(2026, 1, 1, 7, tzinfo=datetime.UTC)),
    ],
)
def test_the_values_of_a_postgresql_driver_use_the_plan(port, condition, value):
    """psycopg declares a small integer as int2, and gives text no type."""
    client = port.client()
    with lookups(port.planner) as counted:
        assert client.rows(f"SELECT id FROM sales.orders WHERE {condition}", [value]) == [(7,)]
    assert counted.keys() - {"miss"} == {"hit"}


def test_a_plan_survives_an_unrelated_change_and_not_one_of_its_policy(lab, sales, shop, users):
    manifest = lab.manifest(OWN, sales=sales)
    planner = lab.planner(manifest, "--users", users)
    alice = log_in(lab, planner, "alice")

    def change(*documents, **sources):
        changes = planner.log().count("the manifests changed")
        lab.manifest(*documents, sales=sales, **sources).rename(manifest)
        wait_until(lambda: planner.log().count("the manifests changed") > changes, "the change")

    assert alice.rows(LOOKUP, [1]) == [(1, "alice"), (3, "alice")]
    change(OWN, policy("shop", {"schema": "shop"}, users=["*"]), shop=shop)
    wait_until(lambda: ("shop", "orders", "TABLE") in alice.rows("SHOW TABLES"), "the new source")
    with lookups(planner) as counted:
        assert alice.rows(LOOKUP, [1]) == [(1, "alice"), (3, "alice")]
    assert counted.keys() == {"revalidated", "hit"}

    masked = on_orders(rowFilter="owner = current_user", masks={"owner": "'*'"})
    change(policy("own", masked, users=["*"]))
    wait_until(lambda: alice.value("SELECT min(owner) FROM sales.orders") == "*", "the mask")
    assert alice.rows(LOOKUP, [1]) == [(1, "*"), (3, "*")]

    change(policy("own", masked, users=["bob"]))
    wait_until(lambda: not alice.rows("SHOW TABLES"), "the grant to end")
    with pytest.raises(QueryError, match="does not exist"):
        alice.rows(LOOKUP, [1])


def test_a_user_who_leaves_a_group_loses_its_plans(lab, sales):
    users = lab.folder / "users"
    tributary("user", "add", "ann", "--users", users, "--group", "all", stdin="ann-secret")
    everything = policy("all", {"schema": "sales"}, groups=["all"])
    planner = lab.planner(lab.manifest(OWN, everything, sales=sales), "--users", users)
    assert len(log_in(lab, planner, "ann").rows(LOOKUP, [1])) == 4
    tributary("user", "add", "ann", "--users", users, "--group", "other", stdin="ann-secret")

    def has_left():
        # The change also revokes a token that was given just before it.
        with suppress(QueryError):
            return log_in(lab, planner, "ann").value("SELECT count(*) FROM sales.orders") == 0

    wait_until(has_left, "the new groups")
    assert log_in(lab, planner, "ann").rows(LOOKUP, [1]) == []
