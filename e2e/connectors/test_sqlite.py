"""SQLite files: declared types over loose storage, and what else a file can hold."""

import sqlite3
from contextlib import closing
from datetime import date, datetime, time
from decimal import Decimal

import pyarrow as pa
import pytest

from connectors.support import PUSHDOWNS, documents, fault, manifest
from harness import QueryError, assert_rows, wait_until

NOON = datetime.fromisoformat("2031-05-06 12:00")

# For each declaration: its Arrow type, and SQL literals with the values they must give.
READABLE = {
    "tinyint": (pa.int64(), {"-9223372036854775808": -(2**63), "'7'": 7}),
    "double precision": (pa.float64(), {"1": 1.0, "1e308": 1e308, "9e999": float("inf")}),
    "decimal(15, 2)": (
        pa.decimal128(15, 2),
        {
            "7": Decimal(7),
            "100.1 - 100": Decimal("0.1"),
            "9999999999999.99": Decimal("9999999999999.99"),
        },
    ),
    "numeric": (pa.decimal256(76, 20), {"0.125": Decimal("0.125"), "9e18": Decimal("9e18")}),
    "boolean": (pa.bool_(), {"TRUE": True, "0": False}),
    "varchar(3)": (pa.string(), {"'é '": "é ", "12": "12", "''": ""}),
    "blob": (pa.binary(), {"x'00ff'": b"\0\xff", "x''": b""}),
    "date": (pa.date32(), {"'0001-01-01'": date.min, "'9999-12-31'": date.max}),
    "time": (pa.time64("us"), {"'10:30'": time(10, 30), "'23:59:59.999999'": time.max}),
    "datetime": (
        pa.timestamp("us"),
        {
            "'2031-05-06 12:00:00'": NOON,
            "'2031-05-06T21:00:00+09:00'": NOON,
            "'2031-05-06'": NOON.replace(hour=0),
            "strftime('%s', '2031-05-06 12:00')": NOON,
            "julianday('2031-05-06 12:00')": NOON,
        },
    ),
    "json": (pa.string(), {"'[1]'": "[1]", "'2'": "2"}),
    "": (pa.float64(), {"1": 1.0, "2.5": 2.5}),
}

UNREADABLE = [
    ("int", "1.5"),
    ("int", "''"),
    ("decimal(5,2)", "0.125"),
    ("decimal(5,2)", "1000"),
    ("boolean", "'t'"),
    ("date", "'2031-02-30'"),
    ("date", "20310506"),
    ("datetime", "1935835200000"),
    ("text", "x'00'"),
    ("text", "CAST(x'ff' AS text)"),
]


def table(name, declaration, literals):
    rows = ", ".join(f"({number}, {literal})" for number, literal in enumerate(literals))
    return [f"CREATE TABLE {name}(id int, v {declaration})", f"INSERT INTO {name} VALUES {rows}"]


@pytest.fixture(scope="module")
def client(module_lab):
    source = module_lab.sqlite()
    for number, (declaration, (_, values)) in enumerate(READABLE.items()):
        source.execute(*table(f"good{number}", declaration, [*values, "NULL"]))
    for number, (declaration, literal) in enumerate(UNREADABLE):
        source.execute(*table(f"bad{number}", declaration, [literal]))
    return module_lab.serve(db=source)


@pytest.mark.parametrize("declaration", READABLE)
def test_a_column_takes_its_declared_type(client, declaration):
    arrow_type, values = READABLE[declaration]
    sql = f"SELECT v FROM good{list(READABLE).index(declaration)} ORDER BY id"
    column = client.table(sql).column("v")
    assert (column.type, column.to_pylist()) == (arrow_type, [*values.values(), None])


@pytest.mark.parametrize(("declaration", "literal"), UNREADABLE)
def test_a_value_that_does_not_fit_names_its_column(client, declaration, literal):
    name = f"bad{UNREADABLE.index((declaration, literal))}"
    with pytest.raises(QueryError, match=rf"db\.{name}\.v "):
        client.rows(f"SELECT v FROM {name}")


def test_a_pushed_filter_does_not_hide_values_of_another_form(lab):
    source = lab.sqlite(*table("t", "date", ["'2031-05-06 00:00:00'"]))
    with pytest.raises(QueryError, match="columnTypes"):
        lab.serve(db=source).rows("SELECT id FROM t WHERE v = DATE '2031-05-06'")
    spec = {"sqlite": {"path": str(source.path), "columnTypes": {"t.v": "text"}}}
    assert lab.serve(*documents(spec)).rows("SELECT v FROM t") == [("2031-05-06 00:00:00",)]


@pytest.mark.parametrize("pushdown", PUSHDOWNS)
def test_views_and_unusual_tables(lab, pushdown):
    source = lab.sqlite(
        "CREATE TABLE keyed(k text COLLATE NOCASE, n int, PRIMARY KEY (k, n)) WITHOUT ROWID",
        "INSERT INTO keyed VALUES ('a', 1), ('A', 2)",
        "CREATE VIEW totals AS SELECT k, sum(n) AS total FROM keyed GROUP BY n",
        "CREATE TABLE loose(k text PRIMARY KEY, rowid int, twice int AS (rowid * 2))",
        "INSERT INTO loose VALUES (NULL, 5), (NULL, 5)",
        "CREATE VIEW orphan AS SELECT n FROM gone",
    )
    client = lab.connect(lab.planner(lab.manifest(db=source)), pushdown=pushdown)
    assert client.rows("SELECT total + 1 FROM totals WHERE k = 'A'") == [(3,)]
    assert_rows(client.rows("SELECT * FROM loose WHERE k IS NULL"), [(None, 5, 10)] * 2)
    with pytest.raises(QueryError, match="no such table"):
        client.rows("SELECT * FROM orphan")


@pytest.mark.parametrize("pushdown", PUSHDOWNS)
def test_a_utf16_file_sorts_as_utf8_does(lab, pushdown):
    source = lab.sqlite("PRAGMA encoding = 'UTF-16le'", *table("t", "text", ["'Ā'", "'z'"]))
    assert lab.serve(db=source).value("SELECT max(v) FROM t", pushdown=pushdown) == "Ā"


def test_a_large_table_with_sparse_rowids_is_read_once(lab):
    source = lab.sqlite(
        "CREATE TABLE t(id integer PRIMARY KEY)",
        "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n < 450000)"
        " INSERT INTO t SELECT n FROM c",
        "INSERT INTO t VALUES (-9223372036854775808), (9223372036854775807)",
    )
    sql = "SELECT count(*), min(id), max(id) FROM t"
    assert lab.serve(db=source).rows(sql, pushdown="off") == [(450_002, -(2**63), 2**63 - 1)]


def test_a_file_that_is_open_for_writing_can_be_read(lab):
    source = lab.sqlite("PRAGMA journal_mode = WAL", *table("t", "int", ["1"]))
    with closing(sqlite3.connect(source.path)) as writer:
        writer.execute("UPDATE t SET v = 2")
        client = lab.serve(db=source)
        assert client.value("SELECT v FROM t") == 1
        writer.commit()
        assert client.value("SELECT v FROM t") == 2


def test_a_timeout_interrupts_the_statement(lab):
    source = lab.sqlite(
        "CREATE TABLE t(n int)",
        "CREATE VIEW endless AS WITH RECURSIVE c(n) AS (SELECT count(*) FROM t UNION ALL"
        " SELECT n + 1 FROM c) SELECT max(n) AS n FROM c",
    )
    with pytest.raises(QueryError):
        lab.serve(db=source).rows("SELECT n FROM endless", timeout="1s")

    def can_write():
        with closing(sqlite3.connect(source.path, timeout=0)) as writer:
            try:
                return writer.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError:
                return None

    wait_until(can_write, "the reader to let go", 10)


def test_a_wrong_file_is_named_and_left_alone(lab):
    absent, notes = lab.folder / "absent.db", lab.folder / "notes.db"
    notes.write_text("Not a database, though long enough to have the header of one. " * 9)
    assert "absent.db: No such file" in fault(manifest(lab, {"sqlite": {"path": str(absent)}}))
    assert "not a database" in fault(manifest(lab, {"sqlite": {"path": str(notes)}}))
    assert not absent.exists()
