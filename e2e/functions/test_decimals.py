"""Quotients, products and means of decimals, and `numeric` without a scale."""

from decimal import Decimal

import pyarrow as pa
import pytest

from functions.oracle import PLANS, Oracle, column
from functions.test_numbers import decimals

# Half of the sixteenth place here, and half of it in PostgreSQL.
SIXTEEN_PLACES = 1e-16


def any_size(random):
    return Decimal(random.randint(-(10**8), 10**8)).scaleb(-random.randint(0, 26))


@pytest.fixture(scope="module")
def oracle(module_lab):
    return Oracle(
        module_lab,
        n=column("int", [0, 3, -7], lambda random: random.randint(-999, 999)),
        big=column("bigint", [2**63 - 1, -(2**63), 3], lambda random: random.randint(1, 10**6)),
        d=column("numeric(4,2)", ["99.99", "-0.05", "0", "2.5"], decimals(9999, 2)),
        e=column("numeric(6,4)", ["0.3", "99.9999", "-1"], decimals(999999, 4)),
        token=column("numeric(38,18)", ["1e-18", "123456.5"], decimals(10**22, 18)),
        vast=column("numeric(38,0)", ["9" * 38, "1"], decimals(10**30, 0)),
        free=column("numeric", ["2.50", "100", "0", "1e-30"], any_size),
        x=column("float8", [1.005, 2.5, 1e-7, 1e20], lambda random: random.uniform(-50, 50)),
        s=column("text", ["1.50", " -7 ", "1e3", "+.5E-2", "5.", "", ".", "1e", "1 2", "0.995"]),
    )


def test_ordinary_quotients_have_the_very_digits_of_postgres(oracle):
    oracle.check("d / 3", "n / 7.0", "1 / 3.0", "d / '0.3'", "d / NULL", "(d + 200) / (e + 300)")
    oracle.check("(n + 1000) / (d + 200)", "(e + 100) / (n + 1000) > 0.1", "d / 7 * 7", "d % e")


def test_other_quotients_have_sixteen_places(oracle):
    pairs = [("n", "e"), ("big", "0.7"), ("d", "big"), ("token", "d"), ("vast", "e"), ("d", "free")]
    for dividend, divisor in pairs:
        sql = f"SELECT id, {dividend} / nullif({divisor}, 0) FROM t"
        exact = dict(
            oracle.postgres.rows(sql.replace(f", {dividend} /", f", round({dividend}, 40) /"))
        )
        answers = [dict(oracle.client.rows(sql, **plan)) for plan in PLANS]
        assert all(it == answers[0] for it in answers), sql
        assert answers[0].keys() == exact.keys(), sql
        for row, value in answers[0].items():
            assert value is exact[row] or abs(value - exact[row]) < 0.51e-16, (sql, row)


def test_a_quotient_by_zero_fails(oracle):
    oracle.check("round(e / d, 8)", "round(d / n, 8)")


def test_products(oracle):
    oracle.check("token * token", "big::numeric * big::numeric", "n::numeric * n::numeric * d")
    oracle.check("d::numeric * d::numeric * e::numeric * e::numeric * n")
    oracle.check(
        "(d / 3) * (e / 7) * (100.0 * n / 9) * 1000",
        "(100.0 * n / 7) * (100.0 * n / 3)",
        tolerance=1e-7,
    )


def test_means(oracle):
    frame = "ORDER BY id ROWS BETWEEN 2 PRECEDING AND 1 FOLLOWING"
    oracle.check_queries(
        "SELECT n % 5, avg(d), avg(DISTINCT e), avg(d) FILTER (WHERE n > 0) FROM t GROUP BY 1",
        "SELECT n % 2, avg(d) FROM t GROUP BY ROLLUP (n % 2)",
        f"SELECT id, avg(d) OVER ({frame}), avg(e) OVER ({frame} EXCLUDE CURRENT ROW) FROM t",
        "SELECT avg(d), sum(d) / count(*), avg(token / 10000) FROM t",
        "SELECT avg(d) FROM t WHERE id < 0",
        "SELECT avg(CASE WHEN random() < 0.5 THEN 2.5 END) FROM t",
        tolerance=SIXTEEN_PLACES,
    )


def test_quotients_and_means_go_to_postgres(oracle):
    sql = "SELECT n FROM t WHERE d / 3 > 1 GROUP BY n HAVING round(avg(free) * avg(e), 2) > 0"
    [statement] = oracle.client.explain(sql, pushdown="always").statements()
    assert "HAVING" in statement


def test_numeric_without_a_scale(oracle):
    oracle.check("free > 0", "trim_scale(free)::text", "min_scale(free)", "round(free, 2)::text")
    oracle.check("(free * 1e12)::text::numeric", "free::float8::text", "ceil(free)", "free::int")
    oracle.check("free * d * e * e", "free % 0.7", "free + d", "-free", tolerance=0.51e-20)
    oracle.check_queries("SELECT count(DISTINCT free), round(sum(free), 20) FROM t")


def test_casts_to_numeric(oracle):
    oracle.check("n::numeric::text", "token::numeric", "vast::numeric", "round(x::numeric, 2)")
    oracle.check("x::numeric::text", "concat(n::numeric * 2)", "numeric '1e3'", "'0.5'::numeric")
    oracle.check("s::numeric", "s::numeric(6,2)", "ARRAY[token]::numeric[]", "token::float8::text")


def test_numbers_in_json(oracle):
    oracle.check("json_build_array(n::numeric, round(d, 3))::text", "to_jsonb(x::numeric)::text")
    oracle.check("(to_jsonb(free))::numeric > 0", "round((to_jsonb(e) #>> '{}')::numeric / 3, 2)")


def test_places(oracle):
    oracle.check("scale(d)", "min_scale(d)", "scale(n)", "scale(n::numeric)", "trim_scale(e)::text")
    oracle.check("round(d, 4)::text", "trunc(e, 1)::text", "round(n, 2)::text", "trunc(d)::text")
    oracle.check("round(e, -1)", "trunc(d, -1)", "round(e, n % 5)", "gcd(d, e)", "lcm(d, 0.5)")


def test_comparisons_hold_all_digits(oracle):
    oracle.check("vast > token", "big > d / 7", "vast BETWEEN e AND token", "vast IN (1.5, 1, d)")


@pytest.mark.parametrize(
    ("expression", "arrow_type"),
    [
        ("d / 3", pa.decimal128(22, 20)),
        ("100.0 * big / n", pa.decimal128(38, 16)),
        ("vast / 3", pa.decimal256(58, 20)),
        ("avg(d) OVER ()", pa.decimal128(22, 20)),
        ("d * e", pa.decimal128(11, 6)),
        ("n::numeric", pa.decimal128(38, 10)),
        ("round(x::numeric, 2)", pa.decimal128(38, 2)),
        ("x::numeric", pa.decimal256(76, 20)),
        ("free * free / 3 % 2", pa.decimal256(76, 20)),
    ],
)
def test_result_types(oracle, expression, arrow_type):
    assert oracle.client.table(f"SELECT {expression} FROM t LIMIT 0").schema.types == [arrow_type]
