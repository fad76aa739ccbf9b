"""Series, bins, times of day and aggregates of intervals, compared with PostgreSQL."""

from decimal import Decimal

import pyarrow as pa
import pytest

from functions.oracle import Oracle, column
from functions.test_time import EDGES, SPANS, as_text, moment, span
from harness import Lab, QueryError


@pytest.fixture(scope="module")
def oracle(module_lab: Lab) -> Oracle:
    return Oracle(
        module_lab,
        ts=column("timestamp", EDGES, moment),
        a=column("timestamp", [], moment),
        b=column("timestamp", [], moment),
        d=column("date", EDGES, lambda random: moment(random).date()),
        clock=column("time", ["00:00", "23:59:59.999999"], lambda random: moment(random).time()),
        i=column("interval", [], span),
        j=column("interval", SPANS),
        n=column("numeric(5, 2)", [0], lambda random: Decimal(random.randint(-300, 300)) / 100),
    )


@pytest.mark.parametrize(
    "bounds",
    [
        "0, 1, 0.25",
        "1, 3.5",
        "1.5, -1.01, -0.5",
        "0.5, NULL",
        "1, 2, 0.0",
        "DATE '2024-01-31', DATE '2024-06-01', '1 month'",
        "'2024-01-01', '2024-01-03', INTERVAL '1 day'",
        "TIMESTAMP '9999-12-29', '9999-12-31', '12 hours'",
        "TIMESTAMPTZ '2024-01-03', DATE '2024-01-01', '-1 day'",
        "DATE '1000-01-01', DATE '9999-01-01', '100 years'",
        "DATE '2024-01-01', DATE '2024-01-02', '0 days'",
    ],
)
def test_constant_series(oracle, bounds):
    oracle.check_queries(
        f"SELECT * FROM generate_series({bounds})",
        f"SELECT generate_series({bounds})",
        f"SELECT * FROM generate_series({bounds}) WITH ORDINALITY",
    )


def test_correlated_series(oracle):
    oracle.check_queries(
        "SELECT id, g::text FROM t, generate_series(ts, ts + '2 months', '3 weeks') g",
        "SELECT id, g::text FROM t LEFT JOIN generate_series(d, d + id % 3 - 1, '1 day') g ON true",
        "SELECT id, generate_series(a, b, (b - a) / 3) FROM t",
        "SELECT id, g FROM t, generate_series(n, 1, 0.7) g",
        "SELECT id, g FROM t, generate_series(0, extract(epoch FROM clock) / 36000) g",
        "SELECT g, count(id) FROM generate_series((SELECT min(a)::date FROM t),"
        " (SELECT max(a) FROM t), '1 year') g LEFT JOIN t ON a >= g GROUP BY g",
        "SELECT max(g) = now() FROM generate_series(now() - INTERVAL '1 day', now(), '1 hour') g",
    )


def test_a_long_series_is_streamed_or_refused(oracle):
    for bounds in ("DATE '0001-01-01', DATE '9999-01-01', '1 ms'", "0, 1000000000000, 0.001"):
        assert len(oracle.client.rows(f"SELECT * FROM generate_series({bounds}) LIMIT 3")) == 3
    with pytest.raises(QueryError, match="too long: the limit is 256 MiB"):
        oracle.client.rows("SELECT count(*) FROM t, generate_series(n, 1000000000000, 0.001)")


def test_date_bin(oracle):
    oracle.check(
        *as_text("date_bin('15 minutes', ts, '2001-01-01')", "date_bin('7 days', d, d - id)"),
        *as_text("date_bin(id * INTERVAL '1 hour' + '1 s', ts, a)", "date_bin('0 s', ts, a)"),
    )


def test_the_year_9999_beside_now_from_a_subquery(oracle):
    oracle.check_queries(
        "WITH p AS (SELECT now() - INTERVAL '1 day' AS since)"
        " SELECT count(*), max(ts - since) > '1 day' FROM t, p WHERE d > since",
        "SELECT max(v)::text FROM (SELECT ts AS v FROM t UNION ALL SELECT now()) u",
        "SELECT id, lead(ts, 1, now()) OVER (ORDER BY id) > '2020-01-01' FROM t",
        "SELECT to_timestamp(253402300799)::date",
    )


def test_times_of_day(oracle):
    oracle.check(
        *as_text("clock + i", "i + clock", "clock - i", "clock + '90 minutes'", "clock + (a - b)"),
        *as_text("clock - a::time", "clock * 2", "clock / 3", "i - clock", "clock::interval"),
        *as_text("d + clock", "clock + d", "d - clock", "ts + clock", "ts - clock"),
        *as_text("i::time", "(a - b)::time", "'1 day' + ts", "'2024-01-01' - a"),
        *["clock > INTERVAL '12 hours'", "clock < a - b", "d + clock > ts"],
        *["d + clock < '9999-12-31'", "extract(year FROM d + clock)"],
    )
    oracle.check("(clock, i) OVERLAPS (a::time, b::time)")
    oracle.check_queries(
        "SELECT id, count(*) OVER (ORDER BY clock RANGE '1 hour' PRECEDING) FROM t"
    )


def test_sums_and_averages_of_intervals(oracle):
    calls = ["avg(i)", "sum(i)", "avg(clock)", "sum(clock)", "avg(i) FILTER (WHERE n > 0)"]
    listed = ", ".join([*as_text(*calls), "avg(a - b)"])
    frames = [
        *["", "ORDER BY id", "PARTITION BY id % 3 ORDER BY id ROWS 4 PRECEDING"],
        "ORDER BY n RANGE BETWEEN 0.1 PRECEDING AND 0.1 FOLLOWING EXCLUDE CURRENT ROW",
        "ORDER BY id ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING",
    ]
    oracle.check_queries(
        f"SELECT {listed}, avg(DISTINCT id % 7 * INTERVAL '1 day')::text FROM t",
        f"SELECT {listed} FROM t WHERE id < 0",
        f"SELECT id % 50, {listed} FROM t GROUP BY ROLLUP (id % 50)",
        *(
            f"SELECT id, {', '.join(as_text(*(f'{it} OVER w' for it in calls)))},"
            f" avg(a - b) OVER w FROM t WINDOW w AS ({frame})"
            for frame in frames
        ),
    )


def test_ordered_sets_of_intervals(oracle):
    calls = [
        "percentile_cont(0.37) WITHIN GROUP (ORDER BY i)::text",
        "percentile_cont(ARRAY[0, 0.5, 0.9]) WITHIN GROUP (ORDER BY i DESC)::text",
        "percentile_cont(0.37) WITHIN GROUP (ORDER BY a - b)",
        "percentile_disc(0.37) WITHIN GROUP (ORDER BY i)::text",
        "justify_interval(mode() WITHIN GROUP (ORDER BY j))::text",
    ]
    oracle.check_queries(f"SELECT id % 20, {', '.join(calls)} FROM t GROUP BY 1")


def test_types_of_results(oracle):
    types = {
        "generate_series(d, d, '1 day')": pa.timestamp("us", "+00:00"),
        "generate_series(a, a, '1 day')": pa.timestamp("us"),
        "generate_series(1, n, 0.5)": pa.decimal128(38, 1),
        "a::timestamp(0)": pa.timestamp("s"),
        "a::timestamp(2)": pa.timestamp("us"),
        "date_bin('1 day', a, b)": pa.timestamp("ns"),
        "localtimestamp": pa.timestamp("us"),
    }
    schema = oracle.client.table(f"SELECT {', '.join(types)} FROM t WHERE id < 0").schema
    assert schema.types == list(types.values())
