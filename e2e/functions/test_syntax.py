"""Row values, the catalog's names for types and operators, and syntax that the parser lacks."""

import pytest

from functions.oracle import Oracle, column
from harness import QueryError


@pytest.fixture(scope="module")
def oracle(module_lab):
    return Oracle(
        module_lab,
        rows=40,
        n=column("int", [-1, 0, 1, 2]),
        s=column("text", ["", "a", " a b ", 'q"\\', "(,)", "x" * 70]),
        b=column("boolean", [True, False]),
        day=column("date", ["2024-01-31", "2024-02-02", "1999-12-01"]),
    )


def test_rows(oracle):
    oracle.check("ROW(n, s, b, day)::text", "t::text", "(ROW(n, s)).f2", "ARRAY[(n, s)]::text")
    oracle.check("format('%s', (n, ROW(s)))", "num_nulls(n, s, NULL)", "num_nonnulls(n, b)")
    oracle.check_queries(
        "SELECT (r).* FROM (SELECT t AS r FROM t) z", "SELECT (ROW(1, s)).* FROM t"
    )


def test_a_row_is_null_if_its_fields_are(oracle):
    oracle.check_queries(
        "SELECT r IS NULL, r IS NOT NULL FROM (SELECT (n, nullif(b, true)) r FROM t) z"
    )


def test_names_of_types_and_operators(oracle):
    oracle.check(
        *("float8(n) / 2", "int4(b)", "text(n)", "n::pg_catalog.int8", "s::name", 's::"char"'),
        *("s::bpchar::text", "name 'a'", "'{1}'::_int4", "char(3) 'a' || s", "abs(n)::oid"),
        *("int4pl(n, 1)", "booleq(b, true)", "s OPERATOR(pg_catalog.~) '^a' = b", "s ~<~ 'b'"),
    )


def test_pg_typeof(oracle):
    values = ["1", "1.5", "'a'", "b", "day", "n::bigint", "s::varchar(2)", "ARRAY[b]", "now()"]
    oracle.check(*(f"pg_typeof({it})::text" for it in values))


def test_strings(oracle):
    oracle.check(
        *("trim(FROM s)", "trim(LEADING FROM s)", "'a'\n  'b'"),
        """substring(s SIMILAR '%#"a_#"%' ESCAPE '#')""",
    )


def test_variadic(oracle):
    oracle.check(
        *("concat(VARIADIC ARRAY[n, 1])", "concat_ws(s, VARIADIC string_to_array(s, ' '))"),
        *("format('%2$s %1$L', VARIADIC ARRAY[s, 'x'])", "num_nulls(VARIADIC ARRAY[n, 1])"),
    )


def test_clauses(oracle):
    oracle.check_queries(
        "SELECT a.id, c.id FROM t a LEFT JOIN t b JOIN t c ON b.id = c.n ON a.id = b.id",
        "SELECT count(*) FROM t a LEFT JOIN t b CROSS JOIN t c ON a.id = b.id + c.id",
        "SELECT id, count(*) OVER (ORDER BY day RANGE '2 days'::interval PRECEDING) FROM t",
        "SELECT id, v.* FROM t, LATERAL (VALUES (1, s, n), (2, 'x', 0.5), (3, NULL, id)) v",
        """SELECT v.* FROM (SELECT count(*) a, count(n) b FROM t) z,
            LATERAL (VALUES (1, a), (2, b)) v(k, total) ORDER BY k""",
    )


@pytest.mark.parametrize(
    ("sql", "feature"),
    [
        ("SELECT * FROM ONLY t", "ONLY"),
        ("SELECT pg_typeof(s) FROM t", "pg_typeof"),
        ("WITH RECURSIVE r AS (SELECT 1 a) CYCLE a SET c USING p SELECT * FROM r", "CYCLE"),
        ("WITH RECURSIVE r AS (SELECT 1 a) SEARCH DEPTH FIRST BY a SET o TABLE r", "SEARCH"),
        ("SELECT DISTINCT ON (n) n, generate_series(1, 2) FROM t ORDER BY n", "DISTINCT ON"),
    ],
)
def test_a_refusal_names_the_feature(oracle, sql, feature):
    with pytest.raises(QueryError, match=f"{feature}.* is not supported"):
        oracle.client.rows(sql)


def test_a_result_that_is_computed_after_its_sort_stays_sorted(oracle):
    sql = "SELECT id + 1, (sum(n) OVER (ORDER BY id))::text FROM t ORDER BY id"
    expected = oracle.postgres.rows(sql)
    for _ in range(10):
        assert oracle.client.rows(sql, pushdown="off", workers=2) == expected


def test_rarer_spellings(oracle):
    oracle.check(
        *("'a?'\n'b'", "E'a'\n'b'", "~ n + 2", "@ -5 + 2", "|/ 16 + 9"),
        "to_json(trim_array(ARRAY['{\"a\": 1}'::jsonb, '2'], 1))::text",
        "jsonb_path_exists('\"2024-01-01 10:00:00 +03\"', '$.datetime()')",
    )
    oracle.check_queries(
        "SELECT to_char(avg(x), '9'), round(avg(x) * 1e9, -9)::bigint FROM (VALUES (2), (3)) v(x)",
        "SELECT count(r.*), count(r) FROM unnest(ARRAY[1, NULL]) r(x)",
        "SELECT row(day, day + time '10:00', day::timestamptz, id * interval '1 day')::text FROM t",
        "SELECT r & r, r | 4 FROM (SELECT nullif(rank() OVER (ORDER BY id), 1) r FROM t) z",
        "SELECT round(avg(x))::text FROM (VALUES (-1), (0), (0)) v(x)",
        """SELECT a::text, encode(b, 'hex')
            FROM jsonb_to_record('{"a": 0.123456789012345, "b": "\\\\x41"}')
            r(a numeric, b bytea)""",
    )


def test_a_long_constant_is_not_copied_for_every_row(oracle):
    words = "string_to_array(repeat('abcdefghi,', 3000) || '7', ',')"
    oracle.check_queries(
        "SELECT sum(num_nulls(repeat('x', 300000), i)) FROM generate_series(1, 8192) i",
        f"SELECT i FROM generate_series(1, 1000) i WHERE array_position({words}, i::text) > 0",
        f"SELECT i FROM generate_series(1, 1000) i WHERE ARRAY[i::text] <@ {words}",
    )


DEEP_JSON = "(repeat('[', 499) || '1' || repeat(']', 499))::jsonb"


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("1" + "+1" * 40_000 + " IS DISTINCT FROM 2", "past the limit"),
        ("f(1)" + "(]" * 10_000, "past the limit"),
        (f"{DEEP_JSON} @? '{'$.**{499} ? (exists(' * 100}${'))' * 100}'", "nested"),
        ("row(" * 30 + "'\"'" + ")::text" * 30, "too long"),
        ("1e400", "76 digits"),
        ("1e-400", "76 digits"),
        ("s[1] FROM t", "has no elements"),
    ],
    ids=lambda it: it[:20],
)
def test_input_past_a_limit_is_refused(oracle, expression, cause):
    with pytest.raises(QueryError, match=cause):
        oracle.client.rows(f"SELECT {expression}")


def test_a_query_in_brackets_can_be_explained(oracle):
    assert "Union" in oracle.client.explain("(SELECT 1) UNION ALL (SELECT 2)").text
