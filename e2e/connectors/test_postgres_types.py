"""Every kind of PostgreSQL value arrives exactly, or is an error that names its column."""

import math
import sys
from datetime import date, time
from decimal import Decimal

import pyarrow as pa
import pytest

from connectors.support import PUSHDOWNS, documents, fault, manifest
from harness import QueryError

DAY = 86_400_000_000
UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
AWKWARD = "\t\n\r\b\f\v\\N \\ \"'{,} é😀"


def same(*texts):
    return {text: text for text in texts}


def numbers(convert, *texts):
    return {text: convert(text) for text in texts}


# For each type: its Arrow type, and values as PostgreSQL reads them and as we must give them.
# Dates and timestamps are counts since 1970, because Python's own stop at the year 9999.
READABLE = {
    "bool": (pa.bool_(), {"t": True, "f": False}),
    "int2": (pa.int16(), numbers(int, "-32768", "32767")),
    "int4": (pa.int32(), numbers(int, "-2147483648", "2147483647", "0")),
    "int8": (pa.int64(), numbers(int, "-9223372036854775808", "9223372036854775807")),
    "float4": (
        pa.float32(),
        {"3.4028235e38": 3.4028234663852886e38, "1e-45": 2.0**-149, "NaN": math.nan, "-0": -0.0},
    ),
    "float8": (
        pa.float64(),
        numbers(float, str(sys.float_info.max), "5e-324", "0.30000000000000004", "-inf", "inf"),
    ),
    "numeric(38,2)": (pa.decimal128(38, 2), numbers(Decimal, "9" * 36 + ".99", "-0.01")),
    "numeric(76,38)": (pa.decimal256(76, 38), numbers(Decimal, f"-{'9' * 38}.{'9' * 38}")),
    "numeric(3,-2)": (pa.decimal128(5, 0), numbers(Decimal, "99900")),
    "numeric(2,5)": (pa.decimal128(5, 5), numbers(Decimal, "0.00099")),
    "numeric(1000,2)": (pa.decimal256(76, 2), numbers(Decimal, "1.25")),
    "numeric": (
        pa.decimal256(76, 20),
        numbers(Decimal, "0.33333333333333333333", "-" + "9" * 56 + ".00000000000000000000"),
    ),
    "text": (pa.string(), same("", "\\N", "NULL", AWKWARD, "x" * 1_000_000)),
    "varchar(5)": (pa.string(), same("ab  ")),
    "char(5)": (pa.string(), {" ab": " ab", "": ""}),
    "name": (pa.string(), same("Ann")),
    "bytea": (pa.binary(), {"": b"", "\\x" + bytes(range(256)).hex(): bytes(range(256))}),
    "date": (
        pa.date32(),
        {
            "1969-12-31": -1,
            "4714-11-24 BC": -2_440_588,
            "0001-01-01": (date.min - date(1970, 1, 1)).days,
            "5874897-12-31": 2_145_042_905,
        },
    ),
    "time": (pa.time64("us"), {"00:00": time.min, "23:59:59.999999": time.max}),
    "timestamp": (
        pa.timestamp("us"),
        {
            "1969-12-31 23:59:59.999999": -1,
            "4714-11-24 00:00 BC": -2_440_588 * DAY,
            "294247-01-10 04:00:54.775807": 2**63 - 1,
        },
    ),
    "timestamptz": (
        pa.timestamp("us", "+00:00"),
        {"1970-01-01 09:00:00.5+09": 500_000, "4714-11-24 00:00+00 BC": -2_440_588 * DAY},
    ),
    "interval": (
        pa.month_day_nano_interval(),
        {
            "0": pa.MonthDayNano([0, 0, 0]),
            "-1 year -2 mons +3 days -00:00:00.000001": pa.MonthDayNano([-14, 3, -1000]),
            "-1 day +100:00:00": pa.MonthDayNano([0, -1, 360_000 * 10**9]),
            "2147483647 mons -2147483648 days": pa.MonthDayNano([2**31 - 1, -(2**31), 0]),
        },
    ),
    "uuid": (pa.string(), {UUID.upper(): UUID}),
    "json": (pa.string(), same('{"a":  "\\n"}', "null")),
    "jsonb": (pa.string(), {'{"b":1,"a":2}': '{"a": 2, "b": 1}'}),
    "mood": (pa.string(), same("so so")),
    "fee": (pa.decimal128(7, 2), numbers(Decimal, "3.25")),
    "pair": (pa.string(), same('(1,"a b")', "(,)")),
    "inet": (pa.string(), same("9.0.0.1", "10.1.0.0/16", "::1")),
    "inet[]": (pa.list_(pa.string()), {"{9.0.0.1}": ["9.0.0.1"]}),
    "point": (pa.string(), same("(1.5,2)")),
    "int4range": (pa.string(), same("[1,5)", "empty")),
    "timetz": (pa.string(), same("10:00:00+09")),
    "varbit": (pa.string(), same("0101")),
    "int2vector": (pa.string(), same("1 2")),
    "int4[]": (pa.list_(pa.int32()), {"{}": [], "{5,NULL}": [5, None], "[0:1]={1,2}": [1, 2]}),
    "text[]": (
        pa.list_(pa.string()),
        {'{"",NULL,"NULL","a,b","{","\\"\\\\\t"}': ["", None, "NULL", "a,b", "{", '"\\\t']},
    ),
    "bool[]": (pa.list_(pa.bool_()), {"{t,f}": [True, False]}),
    "bytea[]": (pa.list_(pa.binary()), {'{"\\\\x00ff"}': [b"\0\xff"]}),
    "fee[]": (pa.list_(pa.decimal128(7, 2)), {"{1.5}": [Decimal("1.50")]}),
    "mood[]": (pa.list_(pa.string()), {'{"so so"}': ["so so"]}),
    "char(3)[]": (pa.list_(pa.string()), {"{a}": ["a"]}),
    "box[]": (pa.list_(pa.string()), {"{(1,1),(0,0);(2,2),(0,0)}": ["(1,1),(0,0)", "(2,2),(0,0)"]}),
    "interval[]": (
        pa.list_(pa.month_day_nano_interval()),
        {'{"1 day"}': [pa.MonthDayNano([0, 1, 0])]},
    ),
}

UNREADABLE = [
    ("numeric(6,1)", "NaN"),
    ("numeric", "Infinity"),
    ("numeric", "1e56"),
    ("date", "infinity"),
    ("timestamp", "-infinity"),
    ("timestamp", "294276-12-31"),
    ("timestamptz", "infinity"),
    ("time", "24:00"),
    ("interval", "3000000 hours"),
    ("int4[]", "{{1,2},{3,4}}"),
    ("text[]", '{{"a b"},{c}}'),
    ("date[]", "{infinity}"),
]

# Each would change how some value above is printed, if the session left it as it is.
UNUSUAL_DEFAULTS = {
    "DateStyle": "'German'",
    "IntervalStyle": "sql_standard",
    "TimeZone": "'Asia/Tokyo'",
    "bytea_output": "escape",
    "extra_float_digits": "-3",
    "client_encoding": "LATIN1",
}


def fill(source, table, type_name, texts):
    with source.connect() as connection:
        connection.execute(f"CREATE TABLE {table}(id int, v {type_name})")
        for number, text in enumerate(texts):
            connection.execute(f"INSERT INTO {table} VALUES (%s, %s)", [number, text])


@pytest.fixture(scope="module")
def client(module_lab):
    source = module_lab.postgres(
        "CREATE TYPE mood AS ENUM ('so so')",
        "CREATE TYPE pair AS (n int, s text)",
        "CREATE DOMAIN amount AS numeric(7,2)",
        "CREATE DOMAIN fee AS amount",
    )
    for number, (type_name, (_, values)) in enumerate(READABLE.items()):
        fill(source, f"good{number}", type_name, [*values, None])
    for number, (type_name, text) in enumerate(UNREADABLE):
        fill(source, f"bad{number}", type_name, [text])
    for name, value in UNUSUAL_DEFAULTS.items():
        source.execute(f"ALTER DATABASE {source.name} SET {name} = {value}")
    return module_lab.serve(db=source)


@pytest.mark.parametrize("type_name", READABLE)
def test_a_type_round_trips(client, type_name):
    arrow_type, values = READABLE[type_name]
    sql = f"SELECT v FROM good{list(READABLE).index(type_name)} ORDER BY id"
    column = client.table(sql).column("v")
    assert column.type == arrow_type
    if pa.types.is_date(arrow_type) or pa.types.is_timestamp(arrow_type):
        column = column.cast(f"int{arrow_type.bit_width}")
    got, expected = column.to_pylist(), [*values.values(), None]
    if pa.types.is_floating(arrow_type):
        got, expected = list(map(repr, got)), list(map(repr, expected))
    assert got == expected


@pytest.mark.parametrize(("type_name", "text"), UNREADABLE)
def test_a_value_that_does_not_fit_names_its_column(client, type_name, text):
    table = f"bad{UNREADABLE.index((type_name, text))}"
    with pytest.raises(QueryError, match=rf"db\.{table}\.v holds .*columnTypes"):
        client.rows(f"SELECT v FROM {table}")
    assert client.rows(f"SELECT id FROM {table}") == [(0,)]


@pytest.mark.parametrize("pushdown", PUSHDOWNS)
def test_unscaled_numerics_can_be_computed_with(lab, pushdown):
    source = lab.postgres(
        "CREATE TABLE t(price numeric, discount numeric, tax numeric)",
        "INSERT INTO t VALUES (7000000000.5, 0.1, 0.25), (2, 0, 0)",
    )
    sql = (
        "SELECT sum(price * (1 - discount) * (1 + tax)), max(price / 2), avg(tax)"
        " FROM t WHERE price > 1.5"
    )
    assert lab.serve(db=source).rows(sql, pushdown=pushdown) == [
        (Decimal("7875000002.5625"), Decimal("3500000000.25"), Decimal("0.125"))
    ]


def test_column_types_make_any_column_readable(lab):
    source = lab.postgres(
        "CREATE TABLE t(tiny numeric, odd numeric, grid int[], until date)",
        "INSERT INTO t VALUES (1e-30, 'NaN', '{{1},{2}}', 'infinity')",
    )
    chosen = {"t.tiny": "numeric(38, 30)", "t.odd": "text", "public.t.grid": "text"}
    client = lab.serve(*documents(source.spec(columnTypes={**chosen, "t.until": "TEXT"})))
    for pushdown in PUSHDOWNS:
        rows = client.rows("SELECT * FROM t WHERE until = 'infinity'", pushdown=pushdown)
        assert rows == [(Decimal("1e-30"), "NaN", "{{1},{2}}", "infinity")]


def test_a_wrong_column_type_is_explained(lab):
    source = lab.postgres("CREATE TABLE t(s text)")
    wrong = manifest(lab, source.spec(columnTypes={"t.s": "numeric(99,2)"}))
    assert "postgres.columnTypes.t.s" in fault(wrong)
    client = lab.serve(*documents(source.spec(columnTypes={"t.s": "numeric(9,2)"})))
    with pytest.raises(QueryError, match="not a numeric"):
        client.rows("SELECT * FROM t")


def test_batches_of_wide_rows_are_bounded_in_bytes(lab):
    source = lab.postgres(
        "CREATE TABLE t AS SELECT repeat('x', 100000) s FROM generate_series(1, 400)"
    )
    with lab.serve(db=source).stream("SELECT s FROM t") as reader:
        sizes = [batch.num_rows for batch in reader]
    assert sum(sizes) == 400
    assert max(sizes) < 100
