"""Array functions, subscripts and literals, and ANY and ALL over arrays."""

import pytest

from functions.oracle import Oracle, column

WORDS = ["", "a", "a b", "NULL", "é", 'q"', "\\", "{", ",", None]
LITERALS = [
    *("{}", " { } ", "{a,b}", '{ a b , "c,d" }', '{NULL,"NULL",null,N\\ULL}', '{""}', r"{a\,\ }"),
    *(r'{"\"\\"}', "{é}", "a", "{a", "{a,}", "{,}", '{"a"b}', '{a"b"}', "{a}b", ""),
]


def array_of(values):
    return lambda random: random.choices(values, k=random.randint(0, 4))


@pytest.fixture(scope="module")
def oracle(module_lab):
    return Oracle(
        module_lab,
        a=column("int[]", [], array_of([1, 2, 3, None])),
        other=column("int[]", [], array_of([1, 2, None])),
        words=column("text[]", [], array_of(WORDS)),
        literal=column("text", LITERALS),
        n=column("int", [-2, -1, 0, 1, 2, 3, 9]),
        s=column("text", WORDS),
        d=column("numeric(4,2)", ["1.00", "1.01", "2.5"]),
        x=column("float8", [1.0, 2.5, 1e20]),
        day=column("date", ["2024-01-31", "1999-12-01"]),
    )


def test_bounds(oracle):
    oracle.check(
        *("array_length(a, 1)", "array_length(a, n)", "cardinality(a)", "array_ndims(a)"),
        *("array_lower(a, 1)", "array_upper(words, n)", "a[array_upper(a, 1)]"),
    )


def test_subscripts(oracle):
    oracle.check("a[n]", "a[-1]", "words[2]", "a[n:2]", "a[2:n]", "a[:n]", "words[n:]", "a[-5:-1]")
    oracle.check_queries("SELECT (array_agg(id ORDER BY id))[-1] FROM t")


def test_removing_and_replacing(oracle):
    oracle.check(
        *("array_remove(a, 2)", "array_remove(a, n)", "array_remove(words, NULL)"),
        *("array_replace(a, n, 7)", "array_replace(words, NULL, s)", "array_replace(a, 1, NULL)"),
    )


def test_containment(oracle):
    oracle.check(
        *("a @> other", "a <@ other", "a && other", "a @> '{1,2}'", "words && '{a,é}'"),
        *("a = '{}'", "a || '{7}'"),
    )


def test_literals(oracle):
    oracle.check("literal::text[]")
    oracle.check("'{1, 2,NULL}'::int[]", "'{t,false}'::boolean[]", "'{2024-01-31}'::date[]")


def test_arrays_as_text(oracle):
    oracle.check(
        *("words::text", "a::text", "concat(a, words)", "ARRAY[x, NULL]::text"),
        *("array_to_string(ARRAY[n > 0, NULL], s, '*')", "array_to_string(ARRAY[x, x], ',')"),
    )


def test_any_and_all(oracle):
    arrays = ["a", "'{1,3}'", "ARRAY[1, NULL]", "'{}'::int[]", "NULL::int[]", "ARRAY[id, 2]"]
    for quantifier in ("ANY", "ALL"):
        tests = [f"{op} {quantifier} ({it})" for op in ("=", "<>", ">=") for it in arrays]
        oracle.check(*(f"{value} {test}" for value in ("n", "2") for test in tests))
    oracle.check(
        *("s = ANY (words)", "s = ANY ('{a,é}'::text[])", "d = ANY ('{1.005,2.5}')"),
        *("day = ANY ('{2024-01-31}')", "x = ANY (ARRAY[2.5])", "n + 1 < ALL ('{3,4}')"),
    )


def test_a_constant_array_goes_to_the_source(oracle):
    plan = oracle.client.explain(
        "SELECT id FROM t WHERE n = ANY ('{1,3,5,7,9}')", pushdown="always"
    )
    assert " IN (" in plan.statements()[0]


def test_an_array_as_a_parameter(oracle):
    sql = "SELECT id FROM t WHERE id = ANY ($1) ORDER BY id"
    assert oracle.client.rows(sql, [[1, 3]]) == oracle.client.rows(sql, ["{1,3}"]) == [(1,), (3,)]


def test_positions(oracle):
    oracle.check(
        *("array_position(a, n)", "array_position(words, s)", "array_position(a, NULL)"),
        *("array_positions(a, n)", "array_positions(words, NULL)", "array_position(a, '2')"),
    )
    oracle.check("array_position(a, 1, n)")


def test_casts(oracle):
    oracle.check("words::varchar(2)[]", "words::char(2)[]::text[]", "CAST(a AS text ARRAY)")


def test_joining(oracle):
    oracle.check(
        *(
            "a || other",
            "a || NULL",
            "a || n",
            "n || a",
            "array_cat(a, other)",
            "array_cat(a, '{7}')",
        ),
        *("array_append(a, n)", "array_prepend(s, words)", "array_append(a, '7')", "words || s"),
    )


def test_patterns_from_a_subquery(oracle):
    words = "(SELECT s FROM t WHERE s IN ('a', 'é'))"
    oracle.check(f"s LIKE ANY {words}", f"s !~ ALL {words}")


def test_order(oracle):
    oracle.check("a < other", "a >= other", "a = other", "a <> other", "words > '{a}'", "a @> '{}'")
    oracle.check_queries(
        "SELECT id, rank() OVER (ORDER BY a), rank() OVER (ORDER BY a DESC) FROM t",
        "SELECT a, count(*) FROM t GROUP BY a",
    )


def test_least_and_greatest(oracle):
    oracle.check("greatest(a, other)", "least(a, other)")
    oracle.check_queries("SELECT n, min(a), max(a) FROM t GROUP BY n")


def test_trimming_and_filling(oracle):
    oracle.check("trim_array(a, n)")
    oracle.check("array_fill(s, ARRAY[2])", "array_fill(n, ARRAY[2, 3])")


def test_several_dimensions(oracle):
    grid = "('{{1,2,3},{4,NULL,6}}'::int[])"
    oracle.check(
        *(grid, f"{grid}::text[]", f"{grid}::text", f"{grid}[2][n]", f"{grid}[n:2][2:n]"),
        *(f"{grid}[1:2][n]", f"array_upper({grid}, n)", f"cardinality({grid})"),
        r"""'{ {"}", a\,} , {",",NULL} }'::text[]""",
    )
    oracle.check_queries(f"SELECT unnest({grid})", "SELECT * FROM unnest(ARRAY[[1, 2], [3, 4]])")
