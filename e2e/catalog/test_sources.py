"""What each kind of source says of its tables reaches a client of Flight SQL."""

import pyarrow as pa
import pytest
from pyarrow import flight

from harness import resource
from harness.flight import RawClient, field

ORDERS = """CREATE TABLE orders(id int PRIMARY KEY, customer int, code varchar(7),
    CONSTRAINT orders_customer_fkey FOREIGN KEY (customer) REFERENCES customers(id)
        ON DELETE CASCADE)"""
COMMON = [
    "CREATE TABLE customers(id int NOT NULL PRIMARY KEY)",
    ORDERS,
    "CREATE VIEW codes AS SELECT code FROM orders",
]
OWN = {
    "postgres": [
        "COMMENT ON TABLE orders IS 'Sold'",
        "COMMENT ON COLUMN orders.code IS 'Printed'",
        "CREATE TABLE log(key uuid, day date) PARTITION BY LIST (day)",
        "CREATE TABLE log_rest PARTITION OF log DEFAULT",
    ],
    "mysql": ["ALTER TABLE orders COMMENT 'Sold', MODIFY code varchar(7) COMMENT 'Printed'"],
    "sqlite": [],
}
PREFIX = "ARROW:FLIGHT:SQL:"


@pytest.fixture(scope="module")
def planner(module_lab):
    sources = {kind: module_lab.source(kind, *COMMON, *own) for kind, own in OWN.items()}
    view = resource("VirtualView", "one", {"sql": "SELECT 1 AS n", "description": "Just one"})
    return module_lab.planner(module_lab.manifest(view, **sources))


@pytest.fixture(scope="module")
def client(module_lab, planner):
    return module_lab.connect(planner)


@pytest.fixture(scope="module")
def call(module_lab, planner):
    """Makes a metadata call whose fields, from the second on, are the texts and then `rest`."""
    raw = module_lab.own(RawClient(planner.url))

    def call(kind, *texts, rest=b""):
        body = b"".join(field(number, it.encode()) for number, it in enumerate(texts, 2)) + rest
        name = f"type.googleapis.com/arrow.flight.protocol.sql.CommandGet{kind}"
        command = flight.FlightDescriptor.for_command(field(1, name.encode()) + field(2, body))
        return raw.fetch(raw.flight.get_flight_info(command).endpoints[0].ticket.ticket)

    return call


def schema_of(call, schema, table):
    include_schema = bytes([5 << 3, 1])
    [(*_, encoded)] = call("Tables", schema, table, rest=include_schema)
    return pa.ipc.read_schema(pa.py_buffer(encoded))


def facts(described):
    return {k.decode().removeprefix(PREFIX): v.decode() for k, v in described.metadata.items()}


@pytest.mark.parametrize("kind", OWN)
def test_views_are_views(call, client, kind):
    expected = [("codes", "VIEW"), ("customers", "TABLE")]
    assert [(it[2], it[3]) for it in call("Tables", kind, "c%")] == expected
    sql = "SELECT table_name FROM information_schema.views WHERE table_schema = ?"
    assert client.rows(sql, [kind]) == [("codes",)]


@pytest.mark.parametrize("kind", OWN)
def test_foreign_keys(call, kind):
    [key] = call("ImportedKeys", kind, "orders")
    target, own = ("tributary", kind, "customers", "id"), ("tributary", kind, "orders", "customer")
    cascade = 0
    assert (key[:4], key[4:8], key[8:10], key[12]) == (
        target,
        own,
        (1, "orders_customer_fkey"),
        cascade,
    )
    assert call("ExportedKeys", kind, "customers") == [key]
    assert call("CrossReference", kind, "customers", "tributary", kind, "orders") == [key]
    assert call("ImportedKeys", kind, "customers") == call("ExportedKeys", kind, "orders") == []


@pytest.mark.parametrize(
    ("kind", "native"), [("postgres", "character varying(7)"), ("mysql", "varchar(7)")]
)
def test_comments_and_native_types(call, client, kind, native):
    orders = schema_of(call, kind, "orders")
    assert facts(orders) == {"REMARKS": "Sold"}
    expected = {"REMARKS": "Printed", "TYPE_NAME": "VARCHAR", "PRECISION": "7"}
    assert (
        facts(orders.field("code")).items() >= {**expected, "tributary:native_type": native}.items()
    )
    sql = """SELECT data_type, character_maximum_length, native_type, column_comment
        FROM information_schema.columns WHERE (table_schema, table_name, column_name) = (?,
        'orders', 'code')"""
    assert client.rows(sql, [kind]) == [("VARCHAR", 7, native, "Printed")]


def test_a_type_that_travels_as_text_has_its_own_name(call):
    assert facts(schema_of(call, "postgres", "log").field("key"))["TYPE_NAME"] == "uuid"


def test_a_partition_names_its_table(call, client):
    assert facts(schema_of(call, "postgres", "log_rest")) == {
        "tributary:partition_of": "postgres.log"
    }
    sql = "SELECT table_name, partition_of FROM information_schema.tables WHERE partition_of <> ''"
    assert client.rows(sql) == [("log_rest", "postgres.log")]


def test_a_description_is_a_views_comment(call, client):
    assert facts(schema_of(call, "views", "one")) == {"REMARKS": "Just one"}
    assert client.value("SELECT obj_description('views.one'::regclass, 'pg_class')") == "Just one"


def test_pg_catalog_is_not_listed_here(client):
    assert ("pg_catalog",) not in client.rows("SHOW SCHEMAS")
    listed = "SELECT count(*) FROM information_schema.tables WHERE table_schema = 'pg_catalog'"
    assert client.value(listed) == 0
