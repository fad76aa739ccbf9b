"""An engine's other schemas, and finding new tables and columns at once."""

import json
import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from connectors.support import rows_or_none
from harness import (
    PostgresServer,
    QueryError,
    data_source,
    free_port,
    query_engine,
    resource,
    tributary,
    wait_until,
)
from harness.postgres_port import PostgresPort

SCHEMAS = (
    "CREATE TABLE t AS SELECT 'public' s",
    "CREATE SCHEMA billing",
    "CREATE TABLE billing.t AS SELECT 'billing' s",
    "CREATE TABLE billing.invoices AS SELECT 1 n",
    'CREATE SCHEMA "Old-[1]"',
    """CREATE TABLE "Old-[1]".t AS SELECT 'old' s""",
)
LISTED = "SELECT table_name FROM information_schema.tables WHERE table_schema = '{}' ORDER BY 1"


@pytest.fixture(scope="module")
def shop(module_lab):
    return module_lab.postgres(*SCHEMAS)


def data_schemas(client):
    return [name for (name,) in client.rows("SELECT name FROM system.sources ORDER BY 1")]


def query(*arguments):
    result = tributary("query", "--format=json", *arguments)
    return [tuple(row.values()) for row in json.loads(result.stdout)], result.stderr


@pytest.mark.parametrize(
    ("own", "schemas", "expected"),
    [
        (None, {}, ["my_shop_Old_[1]", "my_shop_billing", "my_shop_public"]),
        (None, {"include": ["*i*"], "exclude": ["pub*"]}, ["my_shop_billing"]),
        ("public", {"exclude": ["Old*"]}, ["my_shop", "my_shop_billing"]),
    ],
)
def test_each_chosen_schema_becomes_one_of_ours(lab, shop, own, schemas, expected):
    source = data_source("my-shop", {"name": "e", "schema": own}, schemas=schemas)
    client = lab.serve(query_engine("e", shop), source)
    assert data_schemas(client) == expected
    assert client.rows("SELECT s, n FROM my_shop_billing.t, invoices") == [("billing", 1)]
    if own:
        assert client.value("SELECT s FROM my_shop.t") == "public"


def test_the_schemas_of_mysql_are_its_databases(lab):
    first, second = (lab.source("mysql", f"CREATE TABLE t AS SELECT {n} n") for n in (1, 2))
    source = data_source("m", "e", schemas={"include": [first.name, second.name, "mysql"]})
    client = lab.serve(query_engine("e", first), source)
    assert sorted(data_schemas(client)) == sorted([f"m_{first.name}", f"m_{second.name}"])
    assert client.value(f"SELECT n FROM m_{second.name}.t") == 2
    assert second.name in tributary("discover", first.url).stdout


def test_copies_filters_and_taken_names(lab, shop):
    copy = lab.postgres("CREATE SCHEMA billing", "CREATE TABLE billing.t AS SELECT 'copy' s")
    source = data_source("shop", "e", "copy", schemas={}, tables={"exclude": ["invoices"]})
    notes = lab.sqlite("CREATE TABLE own(n int)")
    documents = query_engine("e", shop), query_engine("copy", copy), source
    path = lab.manifest(*documents, **{"shop-public": notes})
    report = tributary("check", "-f", path).stdout
    assert 'shop_public is left out, since its name belongs to DataSource "shop-public"' in report
    assert "invoices" not in report
    client = lab.connect(lab.planner(path))
    assert client.rows(LISTED.format("shop_public")) == [("own",)]
    assert client.value("SELECT s FROM shop_billing.t", engine="copy") == "copy"


def test_what_schemas_cannot_do_is_said(lab, shop):
    for documents, expected in [
        ([query_engine("e", lab.sqlite()), data_source("s", "e", schemas={})], "lists no schemas"),
        ([data_source("s", "e", schemas={"exclude": ["["]})], "spec.schemas.exclude: "),
        ([data_source("s", {"name": "e", "tables": {"a": "b"}}, schemas={})], "engines[0]: "),
    ]:
        result = tributary("check", "-f", lab.manifest(*documents), status=1)
        assert expected in result.stdout + result.stderr
    gone = resource("QueryEngine", "e", shop.spec(port=free_port()))
    with pytest.raises(QueryError, match='engine "e" is unavailable'):
        lab.serve(gone, data_source("s", "e", schemas={})).rows("SELECT * FROM s_billing.t")


def test_discover_offers_every_schema(lab, shop):
    path = lab.folder / "found.yaml"
    path.write_text(tributary("discover", f"shop={shop.url}").stdout)
    sql = 'SELECT a.s a, b.s b, c.s c FROM shop.t a, shop_billing.t b, "shop_Old_[1]".t c'
    assert query("-f", path, sql) == ([("public", "billing", "old")], "")
    offline = tributary("discover", f"postgres://u@127.0.0.1:{free_port()}/shop")
    assert "the schemas cannot be listed" in offline.stderr
    assert [it["kind"] for it in yaml.safe_load_all(offline.stdout)] == [
        "QueryEngine",
        "DataSource",
    ]


def test_a_url_says_what_it_leaves_out(shop):
    rows, warning = query("--source", f"shop={shop.url}", "SELECT s FROM t")
    assert rows == [("public",)]
    assert re.search(r'"billing".*\?schemas=\*', warning)
    assert '"billing"' in tributary("check", "--source", shop.url).stdout
    sql = "SELECT s FROM shop_billing.t"
    assert query("--source", f"shop={shop.url}?schemas=*", sql) == ([("billing",)], "")


def policy(name, *grants):
    return resource("AccessPolicy", name, {"users": ["*"], "grants": list(grants)})


def failure(client, sql):
    with pytest.raises(QueryError) as caught:
        client.rows(sql)
    return str(caught.value)


def test_a_missing_name_hints_at_other_schemas_as_far_as_policies_allow(lab, shop):
    free = lab.serve(shop=shop)
    for name in ("invoices", "shop.invoices", "billing.invoices", "shop_billing.invoices"):
        assert 'has such a table in the schema "billing"' in failure(free, f"SELECT * FROM {name}")
    assert 'also has the schemas "Old-[1]", "billing"' in failure(free, "SELECT * FROM absent")

    restricted = lab.serve(policy("some", {"schema": "shop"}), shop=shop, hidden=lab.sqlite())
    for name in ("invoices", "absent", "other.invoices"):
        assert "billing" not in failure(restricted, f"SELECT * FROM {name}")
    assert restricted.rows("REFRESH SOURCE shop") == []
    hidden, absent = (failure(restricted, f"REFRESH SOURCE {it}") for it in ("hidden", "absent"))
    assert hidden.replace("hidden", "absent") == absent


def test_refresh_finds_what_is_new_and_what_is_gone(lab):
    first, second = lab.postgres("CREATE TABLE t(a int)"), lab.sqlite("CREATE TABLE t(a int)")
    client = lab.serve(**{"my-first": first}, second=second)
    first.execute("ALTER TABLE t ADD b int", "CREATE TABLE new(n int)")
    second.execute("ALTER TABLE t RENAME TO renamed")
    client.rows("refresh source my_first;")
    assert client.table("SELECT * FROM my_first.t").column_names == ["a", "b"]
    assert client.rows(LISTED.format("my_first")) == [("new",), ("t",)]
    assert client.rows(LISTED.format("second")) == [("t",)]
    client.rows("REFRESH")
    assert client.rows(LISTED.format("second")) == [("renamed",)]
    client.rows('REFRESH SOURCE "my-first"')
    assert "did you mean second" in failure(client, "REFRESH SOURCE secnod")
    assert "write REFRESH or" in failure(client, "REFRESH TABLE t")
    second.path.unlink()
    assert "source second is down" in failure(client, "REFRESH")


def test_refresh_on_the_postgres_port(lab):
    source = lab.sqlite("CREATE TABLE t(a int)")
    connection = PostgresPort(lab, lab.manifest(db=source)).connect()
    for added, is_prepared in [("b", False), ("c", True), ("d", True)]:
        source.execute(f"ALTER TABLE t ADD {added} int")
        assert (
            connection.execute("REFRESH SOURCE db", prepare=is_prepared).statusmessage == "REFRESH"
        )
        assert connection.execute("SELECT * FROM t").description[-1].name == added


def test_an_unknown_table_column_or_schema_is_looked_for(lab):
    source = lab.postgres("CREATE TABLE t AS SELECT 1 a")
    client = lab.serve(query_engine("e", source), data_source("s", "e", schemas={}))
    for change, sql in [
        ("CREATE TABLE new AS SELECT 2 n", "SELECT n FROM new"),
        ("ALTER TABLE t ADD b int DEFAULT 2", "SELECT b FROM t"),
        ("CREATE SCHEMA more; CREATE TABLE more.u AS SELECT 2 n", "SELECT n FROM s_more.u"),
    ]:
        source.execute(change)
        assert client.rows(sql) == [(2,)]
    source.execute("CREATE TABLE later AS SELECT 2 n")
    wait_until(lambda: rows_or_none(client, "SELECT n FROM later"), "the limit to allow another")


def test_users_cannot_keep_a_source_busy_with_discovery(lab):
    server = lab.own(PostgresServer({"log_statement": "all"}))
    planner = lab.planner(lab.manifest(db=lab.postgres("CREATE TABLE t(n int)", server=server)))
    clients = [lab.connect(planner) for _ in range(10)]

    def discoveries_and_seconds(work):
        before, started = server.log().count("'server_version'"), time.monotonic()
        with ThreadPoolExecutor(len(clients)) as threads:
            list(threads.map(work, clients))
        return server.log().count("'server_version'") - before, time.monotonic() - started

    count, seconds = discoveries_and_seconds(
        lambda client: [failure(client, f"SELECT * FROM typo{n}") for n in range(10)]
    )
    assert 1 <= count <= 3 + seconds / 5
    count, seconds = discoveries_and_seconds(
        lambda client: [client.rows("REFRESH") for _ in range(4)]
    )
    assert 4 <= count <= 3 + seconds
