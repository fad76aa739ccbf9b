"""A result that its client fetches from the workers."""

from decimal import Decimal

import pytest

from harness import QueryError, free_port, tributary, wait_until
from harness.flight import RawClient, Refusal, basic, field
from harness.postgres_port import users_file
from harness.process import LOOPBACK
from harness.rules import policy

# Several batches for each worker, even of the half that Bob sees.
ROWS = 120_000
KEY = {"TRIBUTARY_CLUSTER_KEY": "k" * 32}
SETTINGS = {"endpoints": "workers", "workers": "2", "pushdown": "scan"}
ALL = "SELECT n, secret FROM t"
# More than the buffers on the way to the client hold.
WIDE = "SELECT n, repeat(secret, 2000) FROM t"


@pytest.fixture(scope="module")
def planner(module_lab):
    shop = module_lab.postgres(
        f"CREATE TABLE t AS SELECT n, 's' || n AS secret FROM generate_series(1, {ROWS}) n",
        "ANALYZE",
    )
    some = {"schema": "shop", "tables": ["t"], "rowFilter": "n % 2 = 0", "masks": {"secret": "'*'"}}
    manifest = module_lab.manifest(
        policy("all", {"schema": "*"}, users=["alice"]),
        policy("some", some, users=["bob"]),
        shop=shop,
    )
    users = ("--users", users_file())
    workers = [
        module_lab.worker(manifest, "--flight-listen", f"{LOOPBACK}:{free_port()}", *users, env=KEY)
        for _ in range(2)
    ]
    return module_lab.planner(manifest, *users, workers=workers, env=KEY)


def raw(lab, url, user="alice", **settings):
    headers = {f"x-tributary-{name}": value for name, value in (SETTINGS | settings).items()}
    return lab.own(RawClient(url, basic(user, f"{user}-secret") | headers))


def adbc(lab, planner, user="alice"):
    return lab.connect(planner, {"username": user, "password": f"{user}-secret"}, **SETTINGS)


def url_of(endpoint):
    [location] = endpoint.locations
    return location.uri.decode()


def fetch(lab, endpoint, user="alice"):
    return raw(lab, url_of(endpoint), user).fetch(endpoint.ticket.ticket)


def ending(lab, planner, sql):
    client = lab.connect(planner, {"username": "alice", "password": "alice-secret"})
    ended = "SELECT state, row_count FROM system.queries WHERE sql = $1 AND state <> 'running'"
    [row] = wait_until(lambda: client.rows(ended, [sql]), "the query's end")
    return row


def test_each_worker_hands_out_its_part_once(lab, planner):
    sql = f"{ALL} -- in turn"
    info = raw(lab, planner.url).info(sql)
    assert len({url_of(it) for it in info.endpoints}) == 2
    parts = [fetch(lab, it) for it in info.endpoints]
    assert min(map(len, parts)) > ROWS / 4
    assert sorted(parts[0] + parts[1]) == [(n, f"s{n}") for n in range(1, ROWS + 1)]
    assert ending(lab, planner, sql) == ("succeeded", ROWS)
    with pytest.raises(Refusal, match="fetched already"):
        fetch(lab, info.endpoints[0])


def test_a_driver_follows_the_endpoints_under_its_users_policies(lab, planner):
    assert len(raw(lab, planner.url, "bob").info(f"{ALL} WHERE n < 9").endpoints) == 2
    rows = adbc(lab, planner, "bob").rows(ALL)
    assert sorted(rows) == [(n, "*") for n in range(2, ROWS + 1, 2)]


@pytest.mark.parametrize("wide_numeric", ["exact", "text"])
def test_a_result_has_the_types_that_the_planner_would_give(lab, planner, wide_numeric):
    sql = "SELECT n::numeric(50, 2) AS wide, n / 4.0 AS part, ARRAY[secret] FROM t WHERE n = $1"
    client = adbc(lab, planner)
    table = client.table(sql, [6], wide_numeric=wide_numeric)
    assert table == client.table(sql, [6], wide_numeric=wide_numeric, endpoints="planner")
    assert table["part"].to_pylist() == [Decimal("1.5")]


@pytest.mark.parametrize(
    ("sql", "settings"),
    [
        (ALL, {"endpoints": "planner"}),
        (ALL, {"workers": "auto"}),
        (ALL, {"workers": "0"}),
        (f"{ALL} ORDER BY n", {}),
        (f"{ALL} LIMIT 50000", {"pushdown": "off"}),
        ("SELECT count(*) FROM t", {}),
        (f"EXPLAIN {ALL}", {}),
    ],
)
def test_other_results_leave_from_the_planner(lab, planner, sql, settings):
    client = raw(lab, planner.url, **settings)
    [endpoint] = client.info(sql).endpoints
    assert not endpoint.locations
    assert client.fetch(endpoint.ticket.ticket)


def test_a_ticket_serves_only_its_user_and_only_at_its_worker(lab, planner):
    first, second = raw(lab, planner.url).info(ALL).endpoints
    with pytest.raises(Refusal, match="another user's"):
        fetch(lab, first, "bob")
    with pytest.raises(Refusal, match="password are required"):
        lab.own(RawClient(url_of(first))).fetch(first.ticket.ticket)
    with pytest.raises(Refusal, match="for the worker"):
        raw(lab, planner.url).fetch(first.ticket.ticket)
    with pytest.raises(Refusal, match="call a planner"):
        raw(lab, url_of(first)).info(ALL)
    assert len(fetch(lab, first) + fetch(lab, second)) == ROWS


@pytest.mark.parametrize("how", ["cancel", "hanging up"])
def test_when_a_query_is_stopped_no_endpoint_ends_as_if_whole(lab, planner, how):
    client, sql = raw(lab, planner.url), f"{WIDE} -- {how}"
    info = client.info(sql)
    first, second = (raw(lab, url_of(it)).open(it.ticket.ticket) for it in info.endpoints)
    if how == "cancel":
        client.act("CancelFlightInfo", field(1, info.serialize()))
    else:
        first.cancel()
    assert ending(lab, planner, sql)[0] == "cancelled"
    with pytest.raises(Refusal, match="cancelled, timed out, or failed"):
        list(second)


def test_a_result_that_nobody_fetches_is_given_up(lab, planner):
    sql = f"{ALL} -- forgotten"
    info = raw(lab, planner.url, idle_timeout="3s").info(sql)
    assert len(info.endpoints) == 2
    assert ending(lab, planner, sql)[0] == "timed_out"


@pytest.mark.parametrize(("user", "error"), [("alice", "division by zero"), ("bob", "withheld")])
def test_a_late_failure_reaches_the_client(lab, planner, user, error):
    sql = f"SELECT 1 / (n - {ROWS}) FROM t"
    last = raw(lab, planner.url, user, pushdown="off").info(sql).endpoints
    with pytest.raises(Refusal, match=error):
        [fetch(lab, it, user) for it in last]
    with pytest.raises(QueryError):
        adbc(lab, planner, user).rows(sql)


def test_a_workers_flight_port_needs_the_cluster_key(lab):
    flags = ("--listen", f"{LOOPBACK}:0", "--flight-listen", f"{LOOPBACK}:0")
    refusal = tributary("worker", "-f", lab.manifest(), *flags, status=1).stderr
    assert "--flight-listen needs TRIBUTARY_CLUSTER_KEY" in refusal
