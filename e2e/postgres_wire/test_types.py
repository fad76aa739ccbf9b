# ruff: noqa: E501
"""Column names, type ids, modifiers and the bytes of values equal a real PostgreSQL's."""

import psycopg
import pytest
from psycopg import pq

COLUMNS = """small big price wide free single twice yes word short padded data day clock ts ts3 tz
    span key doc docb feeling host net mac bits more_bits zoned markup ints words shorts prices keys
    times blobs counts amounts days stay visit""".split()  # noqa: SIM905
# PostgreSQL has no `=` for some, and Tributary compares the others by their text.
WITHOUT_EQUALITY = {"doc", "markup"}

EXPRESSIONS = [
    "1, -2147483648, 2147483648, 1.50, 1e3, 99999999999999999999, 'a', NULL, true, 1 + 1, 7 / 2",
    "1::smallint, 1::bigint, '1.5'::numeric(4,2), 1::real, 1::float, 'a'::text, 'abc'::varchar(2)",
    "'a'::varchar, 'ab'::char(2), NULL::int, NULL::date, CAST(1 AS integer), 1::text::int, 5::numeric",
    "DATE '2025-01-01', TIMESTAMP '2025-01-01', INTERVAL '36 hours', '1:02'::time, 't'::bool",
    "'2025-01-01 00:00:00.126'::timestamp(2), '2025-01-01'::timestamptz(0), '\\x41'::bytea",
    "'{\"a\":1}'::jsonb, '[1]'::json, '10.0.0.1'::inet, '{1,2}'::int[], '{{1,2},{3,4}}'::int8[]",
    "ARRAY[1, 2], ARRAY[1.5, 2.5], ARRAY['a'], ARRAY[[1], [2]], ARRAY[id, big], ARRAY(SELECT 1)",
    "id + 1, small / 2, small % small, id - 1::bigint, -id, id * 1.5, id + twice, single + single",
    "single + 1, id << 2, id & 1, 2 ^ id, abs(id), mod(id, 2), gcd(id, 4), @ id, sign(id), round(id)",
    "round(price), round(price, 1), round(price, 4), ceil(price), floor(twice), trunc(price, 1)",
    "round(free, 3), round(twice), price + 1, price * price, -free, sqrt(id), id::numeric",
    "length(word), upper(short), short || 'x', position('b' IN short), substring(short FROM 2)",
    "trim(short), trim(LEADING 'a' FROM short), overlay(short PLACING 'z' FROM 1), ascii(word)",
    "coalesce(short, 'x'), coalesce(id, 0), coalesce(small, big), nullif(id, 2), greatest(small, 1)",
    "CASE WHEN yes THEN 1 END, CASE WHEN yes THEN 1 ELSE big END, CASE id WHEN 1 THEN 'a' END",
    "id::text, (id), (id + 1)::text, short::varchar(2), (CASE WHEN yes THEN 1 END)::bigint, id = 1",
    "(SELECT 1), (SELECT max(id) FROM orders), (SELECT item FROM orders WHERE id = 1), EXISTS (SELECT 1)",
    "day - DATE '2025-01-01', day + 1, ts - TIMESTAMP '2025-01-01', ts + span, day + span, -span",
    "extract(year FROM ts), extract(second FROM ts), extract(epoch FROM ts3), extract(epoch FROM day)",
    "extract(milliseconds FROM ts), date_part('year', ts), extract(second FROM ts) * 2, 1.5e2",
    "date_trunc('day', tz), tz AT TIME ZONE 'Asia/Tokyo', ts AT TIME ZONE 'UTC', tz::date, tz::text",
    "docb -> 'b', docb ->> 'b', doc -> 'a', to_jsonb(id), jsonb_typeof(docb), json_build_array(id)",
    "ints[1], words[1], ints[1:2], cardinality(ints), array_length(ints, 1), ints || 4, keys[1]",
    "masklen(host), network(host), lower(counts), lower(visit), isempty(stay), key::text",
    "row_number() OVER (ORDER BY id), rank() OVER (ORDER BY id), ntile(2) OVER (ORDER BY id)",
    "lag(id) OVER (ORDER BY id), sum(id) OVER (ORDER BY id), lag(short, 1, 'x') OVER (ORDER BY id)",
    "(word, id), ROW(small, tz), current_database() IS NULL, pg_typeof(yes)",
]
QUERIES = [
    "SELECT count(*), count(word), sum(id), sum(small), sum(big), sum(price), sum(free) FROM typed",
    "SELECT min(id), max(short), min(price), max(day), bool_and(yes), sum(span), max(host) FROM typed",
    "SELECT array_agg(id ORDER BY id), string_agg(short, ',' ORDER BY id), json_agg(1) FROM typed",
    "SELECT round(avg(id), 2), round(avg(price), 3), count(*) + 1, sum(id) / 2, bit_or(id) FROM typed",
    "SELECT mode() WITHIN GROUP (ORDER BY id), percentile_cont(0.5) WITHIN GROUP (ORDER BY id) FROM orders",
    "SELECT item, count(*), grouping(item) FROM orders GROUP BY ROLLUP (item) ORDER BY 3, 1",
    "SELECT * FROM (SELECT count(*), 1 + 1, max(item) FROM orders) t",
    "SELECT x, y FROM (SELECT id + 1, item FROM orders) t(x, y) ORDER BY 1",
    "WITH t AS (SELECT 1 AS n, price FROM orders) SELECT n + 1, price FROM t ORDER BY 2",
    "WITH RECURSIVE t(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM t WHERE n < 3) SELECT * FROM t",
    "SELECT id, item FROM orders UNION ALL SELECT big, short FROM typed ORDER BY 1",
    "SELECT item, price FROM orders UNION SELECT item, price FROM orders ORDER BY 2",
    "SELECT 1, NULL, 'a' UNION ALL SELECT 2, 3, NULL ORDER BY 1",
    "SELECT id FROM orders INTERSECT SELECT 2::bigint",
    "SELECT id FROM orders FULL JOIN (SELECT big AS id FROM typed) t USING (id) ORDER BY 1",
    "VALUES (1, 'a', 1.5), (2, NULL, 2.5)",
    "SELECT * FROM generate_series(1, 2)",
    "SELECT g, g * 2, n FROM generate_series(1, 2) g, unnest(ARRAY[5]) u(n)",
    "SELECT * FROM unnest(ARRAY[5, 6]) WITH ORDINALITY",
    "SELECT generate_series(1, 2), unnest(ARRAY['a', 'b'])",
    "SELECT * FROM jsonb_each('{\"a\": 1}')",
    "SELECT FROM orders",
    "SELECT * FROM orders WHERE false",
    *(f"SELECT {column} FROM typed ORDER BY id" for column in COLUMNS),
    *(f"SELECT {expressions} FROM typed ORDER BY typed.id" for expressions in EXPRESSIONS),
]
FIRST_USER_OID = 16384


def succeeded(result):
    assert result.status in (pq.ExecStatus.TUPLES_OK, pq.ExecStatus.COMMAND_OK), (
        result.error_message
    )
    return result


def columns_of(result):
    """An enum's id is one of the server's choosing."""
    return [
        (result.fname(at), min(result.ftype(at), FIRST_USER_OID), result.fmod(at), result.fsize(at))
        + tuple(result.get_value(row, at) for row in range(result.ntuples))
        for at in range(result.nfields)
    ]


def answer(connection, sql, result_format):
    result = connection.pgconn.exec_params(sql.encode(), [], result_format=result_format)
    return columns_of(succeeded(result)), result.command_status


@pytest.fixture(scope="module")
def pair(port, database):
    with port.connect() as ours, database.connect() as theirs:
        theirs.execute("SET timezone = 'UTC'")
        yield ours, theirs


@pytest.mark.parametrize("sql", QUERIES)
def test_a_result_equals_postgres(pair, sql):
    for result_format in pq.Format:
        (ours, our_tag), (theirs, tag) = (answer(it, sql, result_format) for it in pair)
        assert [both for both in zip(ours, theirs, strict=True) if both[0] != both[1]] == []
        assert our_tag == tag


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Kolkata"])
def test_instants_are_printed_in_the_sessions_zone(ours, theirs, zone):
    sql = "SELECT tz, times, visit, ROW(tz), ts FROM typed ORDER BY id"
    for connection in (ours, theirs):
        connection.execute(f"SET TIME ZONE '{zone}'")
    for result_format in pq.Format:
        assert answer(ours, sql, result_format) == answer(theirs, sql, result_format)


def test_numbers_that_are_floats_here_are_sent_as_numeric(ours, theirs):
    sql = "SELECT avg(id), stddev(id), sqrt(sum(price)), sum(id::bigint) / 4 FROM orders"
    for is_binary in (False, True):
        got, wanted = (it.execute(sql, binary=is_binary) for it in (ours, theirs))
        assert [it.type_code for it in got.description] == [1700] * 4
        assert list(map(float, got.fetchone())) == pytest.approx(
            list(map(float, wanted.fetchone()))
        )


def test_an_integer_that_its_type_cannot_hold_is_an_error(ours):
    for is_binary in (False, True):
        with pytest.raises(psycopg.errors.NumericValueOutOfRange, match="integer out of range"):
            ours.execute("SELECT id + 2147483647 FROM orders", binary=is_binary)


def test_types_that_postgres_lacks(ours):
    sql = """SELECT arrow_cast(200, 'UInt8'), arrow_cast(5, 'UInt64'), map([1], ['a']),
        arrow_cast('x', 'Dictionary(Int8, Utf8)'), arrow_cast(90::int, 'Time32(Second)')::text"""
    for is_binary in (False, True):
        assert ours.execute(sql, binary=is_binary).fetchall() == [
            (200, 5, {"1": "a"}, "x", "00:01:30")
        ]


@pytest.mark.parametrize("column", COLUMNS)
def test_a_parameter_of_each_type_in_each_format(pair, column):
    """PostgreSQL's own bytes for a value come back unchanged, and find their row."""
    ours, theirs = (it.pgconn for it in pair)
    for form in pq.Format:
        read = f"SELECT {column} FROM typed WHERE id = 1".encode()
        stored = theirs.exec_params(read, [], result_format=form)
        oid, value = ours.exec_params(read, []).ftype(0), stored.get_value(0, 0)
        if oid < FIRST_USER_OID and column != "price":
            echo = succeeded(ours.exec_params(b"SELECT $1", [value], [oid], [form], form))
            assert (echo.ftype(0), echo.get_value(0, 0)) == (oid, value)
        lookup = f"SELECT id FROM typed WHERE {column} = $1".encode()
        for declared in [oid] * (column not in WITHOUT_EQUALITY) + [0] * (form == pq.Format.TEXT):
            found = succeeded(ours.exec_params(lookup, [value], [declared], [form]))
            assert [found.get_value(row, 0) for row in range(found.ntuples)] == [b"1"]


@pytest.mark.parametrize(
    ("sql", "declared"),
    [
        ("SELECT * FROM orders WHERE id = $1 AND price > $2 AND placed < $3 LIMIT $4", []),
        ("SELECT id FROM typed WHERE key = $1 OR docb @> $2 OR tz > $3 OR host << $4", []),
        ("SELECT id FROM typed WHERE id = ANY($1) OR word LIKE $2 OR span > $3 OR data = $4", []),
        ("SELECT $1::int, $2::text, $3::uuid, $4::numeric, $5::timestamptz, $6::int8[], $7", []),
        ("SELECT $1 + $2, $3", [23, 0, 2950]),
        ("SELECT id + $1, $2 FROM orders WHERE item = $3", [20, 701, 1043]),
        (
            "SELECT $1 + 1, substr(word, $2, $3), round(price, $4), lag(id, $5) OVER () FROM typed",
            [],
        ),
        ("SELECT 1 FROM typed WHERE word <> ALL($1) AND $2 = ANY(ints) AND ints @> $3", []),
        (
            "SELECT sin($2), to_timestamp($3), substring('a' FROM $4) FROM generate_series(1, $1)",
            [],
        ),
        ("SELECT 1", [23]),
    ],
)
def test_the_types_of_parameters_are_inferred_as_by_postgres(pair, sql, declared):
    def described(connection):
        succeeded(connection.pgconn.prepare(b"", sql.encode(), declared))
        result = connection.pgconn.describe_prepared(b"")
        return [result.param_type(at) for at in range(result.nparams)], columns_of(result)

    ours, theirs = map(described, pair)
    assert ours == theirs


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT 1 FORM orders",
        "SELECT 'é';\nSELECT 'é', nothing FROM orders",
        "SELECT * FROM nowhere",
        "SELECT no_function(1)",
        "SELECT id, count(*) FROM orders",
        "SELECT id FROM orders a, orders b",
        "SELECT 1 / (id - 1) FROM orders",
        "SELECT item::int FROM orders",
        "SELECT 'x'::uuid",
        "SELECT 'x'::date",
        "SELECT big + id FROM typed",
        "SELECT big::int FROM typed",
        "SELECT (SELECT id FROM orders)",
        "SELECT * FROM orders WHERE id",
        "SELECT current_setting('nothing')",
        "BEGIN; DECLARE c CURSOR FOR SELECT nothing",
        "COPY (SELECT nothing) TO STDOUT",
        "SET server_version = 1",
        "SET statement_timeout = 'soon'",
        "SHOW nothing",
        "FETCH nothing",
        "EXECUTE nothing",
        "SAVEPOINT outside",
        "BEGIN; ROLLBACK TO nothing",
        "BEGIN ISOLATION LEVEL none",
        "BEGIN READ ONLY; DELETE FROM orders",
        "BEGIN READ ONLY; COPY orders FROM STDIN",
    ],
)
@pytest.mark.parametrize("pushdown", ["off", "always"])
def test_an_error_has_the_sqlstate_of_postgres(ours, theirs, sql, pushdown):
    ours.execute(f"SET pushdown = {pushdown}")
    got, wanted = (it.pgconn.exec_(sql.encode()) for it in (ours, theirs))
    assert wanted.status == pq.ExecStatus.FATAL_ERROR
    fields = [pq.DiagnosticField.SQLSTATE]
    if "nothing" in sql or "nowhere" in sql:
        fields += [pq.DiagnosticField.STATEMENT_POSITION] * bool(wanted.error_field(ord("P")))
    assert [got.error_field(it) for it in fields] == [wanted.error_field(it) for it in fields]
    ours.rollback()
