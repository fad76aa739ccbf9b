"""Ordered-set aggregates, and other spellings of plain ones."""

import pytest

from functions.oracle import Oracle, column


@pytest.fixture(scope="module")
def oracle(module_lab):
    return Oracle(
        module_lab,
        team=column("int", [], lambda random: int(random.expovariate(0.1))),
        n=column("int", [], lambda random: random.randint(-5, 5)),
        x=column("float8", [], lambda random: random.uniform(-1e6, 1e6)),
        d=column("numeric(6,2)", ["1.25", "-3", "900.01", "0"]),
        s=column("text", ["", "a", "B", "é"]),
        day=column("date", ["2024-01-31", "1999-12-01", "2024-02-29"]),
        start=column("timestamp", ["2024-01-31 08:30:09.25", "2024-02-03", "2024-02-03 00:00:07"]),
    )


def check(oracle, *aggregates):
    listed = ", ".join(aggregates)
    oracle.check_queries(
        f"SELECT team, {listed} FROM t GROUP BY team",
        f"SELECT {listed} FROM t",
        f"SELECT {listed} FROM t WHERE id < 0",
    )


def within(function, *keys):
    return [f"{function} WITHIN GROUP (ORDER BY {key})" for key in keys]


def test_percentile_disc(oracle):
    check(
        oracle,
        *within("percentile_disc(0.5)", "n", "x DESC", "d", "s", "day"),
        *within("percentile_disc(ARRAY[0, 0.3, NULL, 1])", "n", "s DESC"),
        "percentile_disc(0.9) WITHIN GROUP (ORDER BY n) FILTER (WHERE x > 0)",
    )


def test_percentile_cont(oracle):
    check(
        oracle,
        *within("percentile_cont(0.33333333)", "n", "x", "d DESC"),
        *within("percentile_cont(0.5)", "start - timestamp '2024-01-01'"),
        *within("percentile_cont(ARRAY[0, 0.25, NULL, 1])", "x", "n DESC"),
        *within("percentile_cont('{0.1,0.9}'::float8[])", "d"),
    )


def test_a_fraction_out_of_range_fails(oracle):
    check(oracle, *within("percentile_disc(1.5)", "n"))


def test_mode(oracle):
    check(oracle, *within("mode()", "n", "n DESC", "s", "d", "day", "n > 0"))


def test_other_names_and_needless_orders(oracle):
    check(oracle, "every(n > -4)", "variance(x)", "avg(n ORDER BY id)", "stddev(x ORDER BY s)")
    oracle.check("every(n > -4) OVER (PARTITION BY team)", "variance(x) OVER (ORDER BY id)")


def test_in_having_and_order_by(oracle):
    (median,) = within("percentile_cont(0.5)", "x")
    sql = f"SELECT team FROM t GROUP BY team HAVING {median} > 0 ORDER BY {median} LIMIT 3"
    oracle.check_queries(sql)


def test_where_a_value_would_rank(oracle):
    for name in ("rank", "dense_rank", "percent_rank", "cume_dist"):
        check(
            oracle,
            *within(f"{name}(2)", "n", "n DESC", "d NULLS FIRST"),
            *within(f"{name}(NULL::int, 'a')", "n, s DESC"),
            f"{name}(0) WITHIN GROUP (ORDER BY n) FILTER (WHERE x > 0)",
        )


def test_the_variance_of_one_value_that_is_not_finite(oracle):
    values = "(VALUES (1, 'NaN'::float8), (2, '-inf'), (3, 1), (4, NULL)) v(k, x)"
    oracle.check_queries(f"SELECT k, var_pop(x), stddev_pop(x) FROM {values} GROUP BY k")


def test_ordered_arrays_and_strings(oracle):
    check(
        oracle,
        "array_agg(s ORDER BY d DESC, day NULLS FIRST, id)",
        "array_agg(x ORDER BY s DESC NULLS LAST, id) FILTER (WHERE n > 3)",
        "array_agg(n ORDER BY ARRAY[n, team], id)",
        "string_agg(s, ', ' ORDER BY start, id DESC)",
        "string_agg(s, NULL ORDER BY x, id)",
        "string_agg(s, n::text ORDER BY id) FILTER (WHERE n IS NULL OR n > 2)",
    )


def test_extremes_of_arrays(oracle):
    check(
        oracle,
        "max(ARRAY[d, n])",
        "min(ARRAY[s, s || n])",
        "max(ARRAY[n, team, id]) FILTER (WHERE x > 500000)",
        "min(CASE WHEN n > 0 THEN (ARRAY[n, id])[:team] END)",
    )
