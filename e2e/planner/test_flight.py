"""The Flight SQL calls: parameters, metadata, settings and limits."""

import datetime
import resource
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pytest
from adbc_driver_manager import Error as DriverError

from harness import QueryError
from harness.flight import RawClient, Refusal, basic

COOKIES = {"adbc.flight.sql.rpc.with_cookie_middleware": "true"}


@pytest.fixture(scope="module")
def planner(module_lab, manifest):
    return module_lab.planner(manifest, "--set", "join_method=hash", "--lock", "join_method")


@pytest.fixture(scope="module")
def capped(module_lab, manifest):
    """A planner to which the kernel refuses more than 256 MiB beyond what it has mapped at rest."""
    planner = module_lab.planner(manifest, "--memory-limit", "256Mi", "--threads", "2")
    status = Path(f"/proc/{planner.pid}/status").read_text()
    cap = (int(status.partition("VmData:")[2].split()[0]) << 10) + (256 << 20)
    resource.prlimit(planner.pid, resource.RLIMIT_DATA, (cap, cap))
    return planner


@pytest.fixture
def client(lab, planner):
    return lab.connect(planner)


@pytest.fixture
def raw(lab, planner):
    return lab.own(RawClient(planner.url))


@pytest.mark.parametrize(
    ("condition", "values", "ids"),
    [
        ("id=?", [2], [2]),
        ("id>=? AND id<>?", [2, 3], [2]),
        ("id = $2 OR id = $1 OR id = $2", [1, 3], [1, 3]),
        ("id < ?", [1.5], [1]),
        ("id = ?", ["3"], [3]),
        ("id = ?-1", [3], [2]),
        ("price > ?", ["64.499"], [1, 2]),
        ("price = ?", [Decimal("9.95")], [3]),
        ("placed > ?", ["2025-03-01"], [3]),
        ("placed > ?", ["Mar 1 2025 10:00"], [3]),
        ("placed + ? = DATE '2025-01-07'", [2], [1]),
        ("placed = ?", [datetime.date(2025, 1, 5)], [1]),
        ("item = ?", [None], []),
        ("item = ?", ["x' OR '1' = '1"], []),
        ("? IS NULL OR item = ?", [None, None], [1, 2, 3]),
        ("item LIKE ?||'%' AND item <> '?'", ["pad"], [2]),
        ("id IN (SELECT * FROM generate_series(2, ?))", [9], [2, 3]),
        ("id IN (SELECT id FROM orders ORDER BY id LIMIT ? OFFSET ?)", [1, 1], [2]),
    ],
)
def test_parameters(client, condition, values, ids):
    rows = client.rows(f"SELECT id FROM orders WHERE {condition} ORDER BY id", values)
    assert [id for (id,) in rows] == ids


def test_parameter_types_are_inferred(client):
    sql = "SELECT ?, ?::date FROM orders WHERE price > ? AND item LIKE ? LIMIT ?"
    with client.connection.cursor() as cursor:
        types = cursor.adbc_prepare(sql).types
    assert types == [pa.utf8(), pa.date32(), pa.decimal128(8, 2), pa.utf8(), pa.int64()]


def test_several_rows_of_parameters_give_their_results_in_turn(raw):
    handle = raw.prepare("SELECT item FROM orders WHERE id = ?")
    assert raw.rows(raw.bind(handle, pa.table({"id": [2, None, 1]}))) == [("paddle",), ("canoe",)]


@pytest.mark.parametrize(
    ("sql", "values", "message"),
    [
        ("SELECT ?", None, "1 parameters, and 0 values"),
        ("SELECT ?", [1, 2], "1 parameters, and 2 values"),
        ("SELECT ?, $1", [1], "either all"),
        ("SELECT $99999999", None, "limit of 65535 parameters"),
        ("SELECT 1 FROM orders WHERE id = ?", ["one"], r"parameter \$1"),
    ],
)
def test_wrong_parameters(client, sql, values, message):
    with pytest.raises(QueryError, match=message):
        client.rows(sql, values)


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT * FROM orders WHERE id < 0",
        "SELECT 1 UNION ALL SELECT 2.5",
        "SELECT arrow_cast(item, 'Utf8View') FROM orders",
        "SELECT arrow_cast(item, 'Dictionary(Int8, Utf8)') FROM orders",
        "SELECT [arrow_cast('a', 'Utf8View')]",
    ],
)
def test_the_stream_has_the_promised_schema_in_plain_types(raw, sql):
    info = raw.info(sql)
    assert raw.open(info.endpoints[0].ticket.ticket).read_all().schema == info.schema
    assert "view" not in str(info.schema.types) and "dictionary" not in str(info.schema.types)


def test_messages_stay_under_the_default_size_when_rows_are_uneven(raw):
    sql = "SELECT repeat('x', CASE WHEN value < 5 THEN 3000000 ELSE 1 END) FROM range(1000)"
    assert sum(len(text) for (text,) in raw.rows(sql)) == 5 * 3_000_000 + 995


def test_the_catalog_calls(client):
    connection = client.connection
    assert connection.adbc_get_info()["vendor_name"] == "tributary"
    assert connection.adbc_get_table_types() == ["SYSTEM TABLE", "TABLE", "VIEW"]
    objects = connection.adbc_get_objects(db_schema_filter="s_op", table_name_filter="ord%")
    [catalog] = objects.read_all().to_pylist()
    [schema] = catalog["catalog_db_schemas"]
    [table] = schema["db_schema_tables"]
    assert (catalog["catalog_name"], schema["db_schema_name"]) == ("tributary", "shop")
    assert [it["column_name"] for it in table["table_columns"]] == ["id", "item", "price", "placed"]


@pytest.mark.parametrize(
    "sql",
    [
        "INSERT INTO orders VALUES (9)",
        "/* x */ update orders SET id = 1",
        "WITH gone AS (DELETE FROM orders RETURNING id) SELECT * FROM gone",
        "SELECT * INTO copy FROM orders",
        "SELECT * FROM orders FOR UPDATE",
        "EXPLAIN ANALYZE DELETE FROM orders",
        "SELECT 1; DROP TABLE orders",
        "CREATE EXTERNAL TABLE t STORED AS CSV LOCATION '{file}'",
        "COPY (SELECT 1) TO '{file}'",
    ],
)
def test_writing_is_refused(client, sql, tmp_path):
    with pytest.raises(QueryError, match="read-only.*PermissionDenied"):
        client.rows(sql.format(file=tmp_path / "out.csv"))
    assert list(tmp_path.iterdir()) == []


def test_a_file_cannot_be_read_by_naming_it(client, tmp_path):
    (tmp_path / "data.csv").write_text("a\n1\n")
    for name in ("'{}'", '"{}"', "read_csv('{}')"):
        with pytest.raises(QueryError, match="does not exist"):
            client.rows("SELECT * FROM " + name.format(tmp_path / "data.csv"))


@pytest.mark.parametrize(
    "sql",
    [
        pytest.param("SELECT " + "(" * 50_000 + "1" + ")" * 50_000, id="parentheses"),
        pytest.param("SELECT " + "- " * 5_000 + "1", id="prefixes"),
        pytest.param("SELECT '" + "x" * (2 << 20) + "'", id="length"),
        pytest.param("SELECT 1" + "+1" * 20_000, id="chain"),
        pytest.param("SELECT 1" + "+1" * 110_000, id="operators"),
        pytest.param("SELECT 1" + " UNION SELECT 1" * 5_000, id="unions"),
    ],
)
def test_a_statement_past_a_limit_is_refused_at_little_cost(lab, capped, sql):
    client, before, held = lab.connect(capped), capped.cpu_seconds(), capped.peak_memory()
    with pytest.raises(QueryError, match="past the limit"):
        client.rows(sql)
    # Processor time, since other work on the machine does not add to it.
    assert capped.cpu_seconds() - before < 1
    assert capped.peak_memory() - held < 256 << 20
    assert client.value("SELECT 1") == 1


def test_the_deepest_tree_that_is_parsed_is_refused_and_dropped(lab, capped):
    """Not timed, since a debug build needs about a second to parse it."""
    client, held = lab.connect(capped), capped.peak_memory()
    with pytest.raises(QueryError, match="past the limit"):
        client.rows("SELECT 1" + "+1" * 90_000)
    assert capped.peak_memory() - held < 256 << 20
    assert client.value("SELECT 1") == 1


@pytest.mark.parametrize("packing", ["dictionary", "lz4", "zstd"])
def test_parameters_count_at_their_unpacked_size(lab, capped, packing):
    raw = lab.own(RawClient(capped.url))

    def bind(rows, text):
        values = pa.DictionaryArray.from_arrays([0] * rows, [text])
        handle = raw.prepare("SELECT length(?)")
        if packing == "dictionary":
            return raw.bind(handle, pa.table([values], ["v"]))
        return raw.bind(handle, pa.table([values.dictionary_decode()], ["v"]), packing)

    assert raw.rows(bind(2, "x" * 1000)) == [(1000,), (1000,)]
    with pytest.raises(Refusal, match="bytes of parameters"):
        bind(300, "x" * (1 << 20))


def test_large_statements_of_real_use(client):
    values = ", ".join(map(str, range(2, 20_002)))
    assert client.value(f"SELECT count(*) FROM orders WHERE id IN ({values})") == 2
    assert client.value("SELECT 1" + " + 1" * 500) == 501
    assert client.value("SELECT " + "replace(" * 60 + "'a'" + ", 'a', 'b')" * 60) == "b"


def test_a_syntax_error_deep_in_an_expression_is_refused(client):
    with pytest.raises(QueryError, match="syntax error"):
        client.rows("SELECT " + "CAST(" * 60 + "1 +" + " AS int)" * 60)


def test_a_prepared_statement_sees_system_tables_as_they_are_now(client):
    sql, marker = "SELECT count(*) FROM system.queries WHERE sql = ?", "SELECT 'marker'"
    assert client.value(sql, [marker]) == 0
    client.rows(marker)
    assert client.value(sql, [marker]) == 1


def test_set_lasts_for_a_client_with_cookies(lab, planner):
    client, other = lab.connect(planner, COOKIES), lab.connect(planner, COOKIES)
    client.rows("SET pushdown = off")
    assert client.rows("SHOW pushdown") == [("pushdown", "off")]
    assert client.rows("SHOW pushdown", pushdown="scan") == [("pushdown", "scan")]
    assert other.rows("SHOW pushdown") == [("pushdown", "auto")]
    client.rows("RESET pushdown")
    assert client.rows("SHOW pushdown") == [("pushdown", "auto")]


@pytest.mark.parametrize("login", ["none", "password", "token"])
def test_set_outlasts_the_drivers_garbage_collector(lab, manifest, users, login):
    """The driver stores the cookies of a call again when it collects that call."""
    planner = lab.planner(manifest, *([] if login == "none" else ["--users", users]))
    options = dict(COOKIES)
    if login == "password":
        options |= {"username": "bob", "password": "bob-secret"}
    elif login == "token":
        raw = lab.own(RawClient(planner.url, basic("bob", "bob-secret")))
        raw.rows("SELECT 1")
        options["adbc.flight.sql.authorization_header"] = raw.received["authorization"]
    client = lab.connect(planner, options)
    client.rows("SET pushdown = off")
    for _ in range(10):
        client.table("SELECT repeat('x', 1000000) FROM range(10)")
        assert client.rows("SHOW pushdown") == [("pushdown", "off")]
    with client.connection.adbc_clone() as other, other.cursor() as cursor:
        assert cursor.execute("SHOW pushdown").fetchall() == [("pushdown", "auto")]


def test_set_is_refused_as_an_update_whose_cookie_adbc_would_drop(lab, planner):
    client = lab.connect(planner, COOKIES)
    with pytest.raises(DriverError, match="run it as a query"), client.connection.cursor() as it:
        it.executescript("SET pushdown = off")
    assert client.rows("SHOW pushdown") == [("pushdown", "auto")]


def test_a_client_without_cookies_is_told_that_set_is_lost(client, raw):
    with pytest.raises(QueryError, match="keeps cookies"):
        client.rows("SET pushdown = off")
    with pytest.raises(DriverError, match="keeps cookies"), client.connection.cursor() as cursor:
        cursor.execute("SET pushdown = off")
    with pytest.raises(Refusal, match="keeps cookies"):
        raw.rows("SET pushdown = off")


def test_session_options(lab, planner):
    connection = lab.connect(planner, COOKIES).connection
    connection.adbc_connection.set_options(**{"adbc.flight.sql.session.option.timeout": "5s"})
    connection.adbc_current_db_schema = "shop"
    assert (connection.adbc_current_catalog, connection.adbc_current_db_schema) == (
        "tributary",
        "shop",
    )
    assert connection.adbc_connection.get_option("adbc.flight.sql.session.option.timeout") == "5s"


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("pushdown", "never", "auto, always, scan or off"),
        ("workers", "-1", "auto or a number"),
        ("timeout", "soon", "a duration"),
        ("engine", "shoop", "did you mean shop"),
        ("schema", "nowhere", "does not exist"),
        ("colour", "red", "the settings are pushdown"),
        ("join_method", "merge", "locked"),
    ],
)
def test_a_wrong_setting_is_refused(lab, planner, name, value, message):
    client = lab.connect(planner, COOKIES)
    with pytest.raises(QueryError, match=message):
        client.rows("SELECT 1", **{name: value})
    with pytest.raises(QueryError, match=message):
        client.rows(f"SET {name} = '{value}'")
    assert client.rows("SHOW join_method") == [("join_method", "hash")]


def test_transactions_and_polling_are_harmless(client):
    client.connection.adbc_connection.set_autocommit(False)
    client.connection.adbc_connection.commit()
    client.connection.adbc_connection.rollback()
    assert [client.rows(sql) for sql in ("BEGIN", "COMMIT", "ROLLBACK")] == [[], [], []]
    with client.connection.cursor() as cursor:
        cursor.adbc_statement.set_options(**{"adbc.statement.exec.incremental": "true"})
        [partition], _ = cursor.adbc_execute_partitions("SELECT 7")
        cursor.adbc_read_partition(partition)
        assert cursor.fetchall() == [(7,)]
