"""Casts of numbers, and mathematical functions."""

import math
from decimal import Decimal

import pytest

from functions.oracle import Oracle, column

HALVES = [0.5, 1.5, 2.5, -0.5, -2.5, 2.7, 1.005, 0.0]


def decimals(limit, places):
    return lambda random: Decimal(random.randint(-limit, limit)).scaleb(-places)


@pytest.fixture(scope="module")
def oracle(module_lab):
    return Oracle(
        module_lab,
        n=column("int", [0, -(2**31), 2**31 - 1], lambda random: random.randint(-20, 20)),
        big=column("bigint", [123456789, 2**53 + 1, -(2**63), 1000]),
        d=column("numeric(3,1)", ["99.5", "-99.5", "2.5", "0"], decimals(999, 1)),
        small=column("numeric(2,2)", ["0.99", "-0.5"], decimals(99, 2)),
        wide=column("numeric(38,18)", ["9" * 20 + "." + "9" * 18], decimals(10**22, 18)),
        free=column("numeric", ["2.5", "-7", "0.001"], decimals(10**6, 3)),
        x=column("float8", HALVES, lambda random: random.uniform(-50, 50)),
        r=column("real", HALVES, lambda random: random.uniform(-50, 50)),
        odd=column("float8", ["NaN", "Infinity", 2147483647.4, 2147483647.5, -2147483648.5]),
    )


def test_a_cast_to_an_integer_rounds(oracle):
    oracle.check(
        *("d::int", "small::smallint", "free::bigint", "x::int", "r::int", "2.7::int"),
        *("d::int = 3", "(CASE WHEN n > 0 THEN n ELSE d END)::int", "ARRAY[d, 1.5]::int[]"),
    )
    oracle.check("odd::int", "wide::bigint")
    oracle.check_queries(
        "SELECT d::int, count(*) FROM (SELECT d, n FROM t) u GROUP BY d::int",
        "SELECT concat(n > 0), count(*) FROM t GROUP BY ROLLUP (concat(n > 0))",
        "SELECT * FROM generate_series(1, 2.5::bigint)",
    )


def test_a_rounding_cast_goes_to_postgres(oracle):
    plan = oracle.client.explain("SELECT id FROM t WHERE d::int = 3", pushdown="always")
    assert "round(" in plan.statements()[0]


def test_arrow_cast_still_cuts(oracle):
    assert oracle.client.value("SELECT arrow_cast(2.7, 'Int32')") == 2


def test_casts_of_floats(oracle):
    oracle.check(
        *("big::float::text", "big::float(24)::text", "big::float(25)::text", "float '0.1'::text"),
        *("x::numeric(6,2)", "r::numeric(12,8)", "(x * 1e-300)::numeric(6,2)"),
    )


def test_whole_numbers(oracle):
    columns = ["n", "d", "small", "wide", "free", "x", "r", "odd"]
    functions = ["ceil", "ceiling", "floor", "round", "sign"]
    oracle.check(*(f"{function}({it})" for function in functions for it in columns))
    oracle.check("ceil(d)::text", "floor(d) = 2", "floor(x) = 2", "@ d", "|/ abs(x)", "||/ x")


def test_division(oracle):
    oracle.check("mod(n, 7)", "mod(d, 0.7)", "mod(big, 10) * 2", "div(n, 3)", "div(wide, 0.07)")
    oracle.check("div(d, small)", "mod(big, nullif(n, -1))")


def test_logarithms_of_powers_are_whole(oracle):
    oracle.check(
        "floor(log(1000))", "floor(log(10, 1000))", "floor(log(5, 125))", "log(abs(x) + 1)"
    )


def test_width_bucket(oracle):
    oracle.check(
        *("width_bucket(d, -50, 50, 7)", "width_bucket(small, 0.9, 0, 9)"),
        *("width_bucket(n, 0, 10, 5)", "width_bucket(x, 40, -2.5, 17)"),
        *("width_bucket(d, ARRAY[-10, 0, 2.5])", "width_bucket(x, '{0.5,20}')"),
    )
    oracle.check("width_bucket(odd, 0, 1, 3)", "width_bucket(d, 0, small, n % 50)")


def test_trigonometry_in_degrees(oracle):
    oracle.check(*(f"{function}(x * 20)" for function in ("sind", "cosd", "tand", "cotd", "atand")))
    oracle.check("asind(x / 40)", "acosd(x / 40)", "atan2d(x, r)", "sind(odd) IS NULL", "cot(x)")
    oracle.check(
        *("sind(n % 99 * 30) = 0.5", "cosd(n % 99 * 30) = 0", "tand(n % 99 * 45)::text"),
        *("cotd(n % 99 * 45)::text", "asind(0.5)::text", "acosd(-0.5)::text", "atand(1)::text"),
    )


def test_an_int_is_shifted_in_32_bits(oracle):
    oracle.check("n << 31", "n << 33", "n >> 33", "1 << (n % 40)::int", "big << 33", "big >> 65")


def test_a_real_is_compared_with_an_integer_as_a_double(oracle):
    oracle.check("big::real = big", "big::real BETWEEN big AND big", "big::real IN (123456789, 1)")


def test_statistics(oracle):
    binary = "corr covar_pop covar_samp regr_avgx regr_avgy regr_intercept regr_r2 regr_slope"
    calls = [f"{it}(<y>, d)" for it in (*binary.split(), "regr_sxx", "regr_sxy", "regr_syy")]
    calls += [f"{it}(<y>)" for it in ("stddev", "stddev_pop", "variance", "var_pop")]
    query = f"SELECT regr_count(<y>, d) / 2, {', '.join(calls)} FROM t GROUP BY id / 7, id < 2"
    oracle.check_queries(*(query.replace("<y>", it) for it in ("x", "free", "1")), tolerance=1e-9)


def test_functions_of_later_versions(oracle):
    drawn = "SELECT random_normal(10, 3) AS v FROM range(20000)"
    sql = f"SELECT erf(1), erfc(1), avg(v), stddev(v) FROM ({drawn})"
    [(erf, erfc, mean, deviation)] = oracle.client.rows(sql)
    assert (erf, erfc) == pytest.approx((math.erf(1), math.erfc(1)))
    assert (mean, deviation) == pytest.approx((10, 3), abs=0.2)
