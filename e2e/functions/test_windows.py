"""Window functions, sums and ordered aggregates, as Tributary itself computes them."""

import pytest

from functions.oracle import Oracle, column
from harness import QueryError, assert_rows

OWN_PLANS = [{"pushdown": "off", "workers": count} for count in (0, 2)]
LARGEST = 2**63 - 1
INFINITY, NAN = float("inf"), float("nan")

ROWS_FRAMES = [
    "ROWS UNBOUNDED PRECEDING",
    "ROWS 2 PRECEDING",
    "ROWS BETWEEN 5 PRECEDING AND 3 FOLLOWING",
    "ROWS BETWEEN 3 PRECEDING AND 2 PRECEDING",
    "ROWS BETWEEN UNBOUNDED PRECEDING AND 2 PRECEDING",
    "ROWS BETWEEN 2 FOLLOWING AND UNBOUNDED FOLLOWING",
    "ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING",
    "ROWS BETWEEN 1 PRECEDING AND 3 PRECEDING",
    f"ROWS BETWEEN CURRENT ROW AND {2**40} FOLLOWING",
]
PEER_FRAMES = [
    "",
    "RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
    "RANGE BETWEEN 2 PRECEDING AND 1 FOLLOWING",
    "RANGE BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING",
    "RANGE BETWEEN 3 FOLLOWING AND 1 FOLLOWING",
    "GROUPS BETWEEN 1 PRECEDING AND 1 FOLLOWING",
    "GROUPS BETWEEN 3 PRECEDING AND 2 PRECEDING",
    "GROUPS BETWEEN 2 FOLLOWING AND 4 FOLLOWING",
]
UNORDERED = [
    *(f"{it}(n)" for it in ("count", "sum", "avg", "min", "max", "bit_and", "bit_or", "bit_xor")),
    *(f"{it}(x)" for it in ("sum", "avg", "min", "max", "var_samp", "var_pop", "stddev")),
    *("count(*)", "sum(d)", "avg(d)", "min(s)", "max(day)", "bool_and(b)", "bool_or(b)"),
    *("covar_pop(x, n)", "regr_count(x, n)"),
    *(f"{it} FILTER (WHERE b)" for it in ("count(*)", "sum(n)", "avg(x)", "max(s)")),
    "sum(100 / n) FILTER (WHERE n <> 0)",
]
ORDERED = [
    *("array_agg(n)", "string_agg(s, ',')", "array_agg(s) FILTER (WHERE b)"),
    *("first_value(n)", "last_value(s)", "nth_value(n, 3)", "nth_value(s, abs(n) + 1)"),
]


@pytest.fixture(scope="module")
def oracle(module_lab):
    return Oracle(
        module_lab,
        rows=100,
        plans=OWN_PLANS,
        team=column("int", [], lambda random: int(random.expovariate(0.5))),
        k=column("int", [], lambda random: random.randint(-6, 6)),
        n=column("int", [], lambda random: random.randint(-5, 5)),
        x=column("float8", [], lambda random: random.uniform(-100, 100)),
        odd=column("float8", [1e17, NAN, INFINITY, -INFINITY, 0.0, -0.0], lambda it: it.random()),
        d=column("numeric(6,2)", ["1.25", "-3", "900.01", "0", "1.5"]),
        huge=column("numeric(38,0)", ["9" * 38, "8" * 38, "1"]),
        w=column("bigint", [LARGEST, LARGEST - 1, -LARGEST - 1, -LARGEST, 0, 1]),
        small=column("smallint", [32767, 32766, -32768, -32767, 0]),
        s=column("text", ["", "a", "B", "é"]),
        b=column("bool", [True, False]),
        day=column("date", ["2024-01-31", "2024-02-29", "2024-03-01", "2024-03-31"]),
        start=column("timestamp", ["2024-01-30 12:00", "2024-01-31 01:00", "2024-02-29 06:00"]),
        wait=column("interval", ["1 day", "24 hours", "36 hours", "2 days", "-1 hour"]),
    )


def over(window, *functions):
    return [f"{it} OVER ({window})" for it in functions]


@pytest.mark.parametrize("frame", ROWS_FRAMES)
def test_frames_of_rows(oracle, frame):
    window = f"PARTITION BY team ORDER BY id {frame}"
    oracle.check(*over(window, *UNORDERED, *ORDERED), tolerance=1e-5)


@pytest.mark.parametrize("frame", PEER_FRAMES)
def test_frames_of_peers(oracle, frame):
    window = f"PARTITION BY team ORDER BY k DESC {frame}"
    oracle.check(*over(window, *UNORDERED, "first_value(k)", "array_agg(k)"), tolerance=1e-5)


def test_floats_that_left_the_frame_are_forgotten(oracle):
    functions = [f"{it}(odd)" for it in ("sum", "avg", "min", "max", "var_samp", "stddev_pop")]
    oracle.check(*over("ORDER BY id ROWS 2 PRECEDING", *functions))
    oracle.check(*over("ORDER BY id RANGE 2 PRECEDING", *functions))


@pytest.mark.parametrize(
    ("key", "offset"),
    [
        ("w", "2"),
        ("w", str(LARGEST)),
        ("small", "2"),
        ("d", "0.25"),
        ("odd", "0.5"),
        ("day", "INTERVAL '36 hours'"),
        ("day", "INTERVAL '1 month'"),
        ("start", "INTERVAL '13 hours'"),
    ],
)
def test_range_offsets(oracle, key, offset):
    frames = [
        f"{offset} PRECEDING AND {offset} FOLLOWING",
        f"UNBOUNDED PRECEDING AND {offset} PRECEDING",
        f"{offset} FOLLOWING AND UNBOUNDED FOLLOWING",
    ]
    orders = [key, f"{key} DESC", f"{key} NULLS FIRST"]
    oracle.check(
        *(f"sum(id) OVER (ORDER BY {by} RANGE BETWEEN {it})" for by in orders for it in frames)
    )


def test_keys_that_are_equal_with_other_bits(oracle):
    for key in ("odd", "odd * 0", "wait"):
        oracle.check(f"count(*) OVER (PARTITION BY {key})", f"rank() OVER (ORDER BY {key})")


def test_ranks(oracle):
    ranks = ["rank()", "dense_rank()", "percent_rank()", "cume_dist()"]
    oracle.check(
        *over("PARTITION BY team ORDER BY k", *ranks),
        *over("ORDER BY k DESC ROWS BETWEEN 1 PRECEDING AND 2 PRECEDING", *ranks),
        *over("ORDER BY id", "row_number()", "ntile(7)", "ntile(1000)"),
    )


def test_arguments_that_vary(oracle):
    shifts = ["(s, n)", "(n, k, id)", "(n, 1, k)", "(s, n, 'none')", "(n, NULL::int, 0)", "(n, -2)"]
    oracle.check(
        *over(
            "PARTITION BY team ORDER BY id",
            *(function + it for function in ("lag", "lead") for it in shifts),
            *("ntile(abs(n) + 1)", "ntile(NULL::int)", "nth_value(n, NULL::int)"),
        )
    )
    oracle.check_queries(
        "SELECT nth_value(s, n) OVER (ORDER BY id) FROM t",
        "SELECT nth_value(s, 0) OVER (ORDER BY id) FROM t",
        "SELECT ntile(-abs(id)) OVER (ORDER BY id) FROM t",
    )


@pytest.mark.parametrize(
    "function",
    ["array_agg(n)", "string_agg(s, ',')", "sum(odd)", "sum(n)", "lag(n)", "nth_value(n, 2)"],
)
def test_opposite_orders(oracle, function):
    oracle.check(
        *over("PARTITION BY team ORDER BY id", function),
        *over("PARTITION BY team ORDER BY id DESC", function),
    )


def test_ignore_nulls(oracle):
    last = "(array_agg(n) FILTER (WHERE n IS NOT NULL) OVER (w ROWS BETWEEN {}))[{}]"
    ahead = last.format("1 FOLLOWING AND UNBOUNDED FOLLOWING", "abs(k) + 1")
    first = last.format("2 PRECEDING AND CURRENT ROW", 1)
    query = "SELECT id, {}, {} FROM t WINDOW w AS (PARTITION BY team ORDER BY id)"
    with oracle.postgres.connect() as connection:
        expected = connection.execute(query.format(ahead, first)).fetchall()
    sql = query.format(
        "lead(n, abs(k) + 1) IGNORE NULLS OVER w",
        "first_value(n) IGNORE NULLS OVER (PARTITION BY team ORDER BY id ROWS 2 PRECEDING)",
    )
    for plan in OWN_PLANS:
        assert_rows(oracle.client.rows(sql, **plan), expected)


def test_results_are_not_taken_to_be_sorted(oracle):
    running = "max(CASE WHEN id > 9 THEN id END) OVER (ORDER BY id)"
    sliding = "count(k) OVER (ORDER BY k ROWS 3 PRECEDING)"
    oracle.check_queries(
        *(f"SELECT {it} AS c FROM t ORDER BY c LIMIT 5" for it in (running, sliding))
    )


def test_volatile_arguments_are_computed_once(oracle):
    window = "OVER (ORDER BY random() ROWS 1 PRECEDING)"
    counts = f"SELECT count(*) FILTER (WHERE random() < 0.5) {window} AS c FROM t"
    oracle.check_queries(f"SELECT count(*) FROM ({counts}) q WHERE c BETWEEN 0 AND 2")


@pytest.mark.parametrize(
    "summand", ["w", "huge", "CAST(CAST(w AS text) AS bigint)", "CAST(w AS numeric(20,0))::bigint"]
)
def test_a_sum_out_of_range_fails(oracle, summand):
    sums = [
        f"sum({summand}) FROM t WHERE w > 0",
        f"sum({summand}) FROM t WHERE w > 0 GROUP BY b",
        f"sum(DISTINCT {summand}), count(*) FROM t WHERE w > 0",
        f"sum({summand}) FILTER (WHERE w > 0) FROM t",
        f"sum({summand}) OVER () FROM t WHERE w > 0",
        f"sum({summand}) FILTER (WHERE w > 0) OVER (ORDER BY id ROWS 9 PRECEDING) FROM t",
        f"sum({summand}) OVER (ORDER BY id RANGE 9 PRECEDING) FROM t WHERE w > 0",
    ]
    for sql in sums:
        for plan in OWN_PLANS:
            with pytest.raises(QueryError, match="range"):
                oracle.client.rows(f"SELECT {sql}", **plan)


def grouped(oracle, *aggregates):
    listed = ", ".join(aggregates)
    oracle.check_queries(
        f"SELECT team, {listed} FROM t GROUP BY team",
        f"SELECT {listed} FROM t",
        f"SELECT {listed} FROM t WHERE id < 0",
        tolerance=1e-5,
    )


def test_sums_in_range(oracle):
    wide = "CAST(d AS numeric(38,2))"
    grouped(oracle, f"sum({wide})", f"sum(DISTINCT {wide})", f"sum({wide}) FILTER (WHERE b)")
    grouped(oracle, "sum(DISTINCT w) FILTER (WHERE w IN (0, 1))", "sum(DISTINCT n)")
    grouped(oracle, "CAST(sum(wait) AS text)")
    grouped(oracle, "sum(100 / n) FILTER (WHERE n <> 0)")
    oracle.check_queries("SELECT sum(DISTINCT w), count(*) FROM t")
    oracle.check(*over("ORDER BY id ROWS 3 PRECEDING", f"sum({wide})", "sum(w / 8)"))
    oracle.check("CAST(sum(wait) OVER (ORDER BY id ROWS 3 PRECEDING) AS text)")


def test_extremes_of_floats(oracle):
    grouped(oracle, "min(odd)", "max(odd)")
    oracle.check_queries("SELECT id, min(odd), max(odd) FROM t GROUP BY id")


def test_ordered_aggregates(oracle):
    grouped(
        oracle,
        "array_agg(n ORDER BY id)",
        "array_agg(n ORDER BY id DESC)",
        "array_agg(s ORDER BY x NULLS FIRST, id) FILTER (WHERE b)",
        "string_agg(s, ',' ORDER BY id DESC)",
        "string_agg(s, ',' ORDER BY k, id)",
        "string_agg(s, '' ORDER BY n DESC, id)",
    )
    grouped(oracle, "string_agg(s, ',' ORDER BY id)", "string_agg(s, ',' ORDER BY id DESC)")
    grouped(oracle, "avg(d ORDER BY id)", "bit_or(n ORDER BY s)", "count(n ORDER BY x)")


def test_distinct_aggregates(oracle):
    grouped(
        oracle,
        "array_agg(DISTINCT n ORDER BY n)",
        "array_agg(DISTINCT n ORDER BY n DESC)",
        "string_agg(DISTINCT s, ',' ORDER BY s DESC)",
        "string_agg(DISTINCT s, ',' ORDER BY s) FILTER (WHERE b)",
    )
    grouped(oracle, "array_agg(DISTINCT n)", "string_agg(DISTINCT s, ',')", "count(DISTINCT k)")
    functions = ("avg", "bit_xor", "bit_and", "var_samp", "stddev", "min")
    grouped(oracle, *(f"{it}(DISTINCT n)" for it in functions), "count(DISTINCT odd * 0)")
    grouped(oracle, *(f"{it}(DISTINCT n, k)" for it in ("covar_pop", "regr_count", "regr_avgx")))


def test_delimiters_that_vary(oracle):
    grouped(oracle, "string_agg(s, n::text ORDER BY id)", "string_agg(s, s ORDER BY id DESC)")
    frames = ["", "ROWS 2 PRECEDING", "RANGE 2 PRECEDING"]
    oracle.check(*(f"string_agg(s, n::text) OVER (ORDER BY id {it})" for it in frames))


def test_workers_know_every_implementation(oracle):
    """Otherwise the query would run on the planner instead, and still be right."""
    windows = ["max(n)", "lag(n)", "lag(n, k)", "nth_value(n, id + 1)", "string_agg(s, s)"]
    aggregates = ["max(x)", "sum(d::numeric(38,2))", "string_agg(s, s ORDER BY id)"]
    aggregates += ["stddev(DISTINCT n)", "array_agg(DISTINCT s)"]
    columns = over("PARTITION BY team ORDER BY id", *windows)
    columns += over("PARTITION BY team ORDER BY id RANGE 1 PRECEDING", "avg(x)", "last_value(n)")
    oracle.check_queries(
        f"SELECT 'on workers', {', '.join(columns)} FROM t",
        f"SELECT 'on workers', {', '.join(columns)} FROM t WHERE team = 1",
        f"SELECT 'on workers', team, {', '.join(aggregates)} FROM t GROUP BY team",
    )
    retries = "SELECT max(retries) FROM system.queries WHERE sql LIKE 'SELECT ''on workers%'"
    assert oracle.client.value(retries) == 0
