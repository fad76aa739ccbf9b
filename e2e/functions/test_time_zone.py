"""The setting `timezone`, compared with PostgreSQL's."""

from datetime import UTC, date, datetime, timedelta

import pytest

from functions.oracle import Oracle, column
from functions.test_time import CHANGES, EDGES, SPANS, UNITS, as_text, moment, span
from harness import Lab, QueryError

# São Paulo's clocks skipped midnight on the first of these days.
MIDNIGHTS = ["2018-11-04 00:00:00", "2018-11-04 02:30:00", "2018-02-18 02:30:00"]
MOMENTS = [*EDGES, *MIDNIGHTS, *CHANGES, *(it - timedelta(days=1) for it in CHANGES[:32])]
PLANS = [{"pushdown": "always", "workers": 0}, {"pushdown": "off", "workers": 2}]


@pytest.fixture(scope="module")
def table(module_lab: Lab) -> Oracle:
    return Oracle(
        module_lab,
        rows=200,
        plans=PLANS,
        ts=column("timestamp", MOMENTS, moment),
        tz=column("timestamptz", MOMENTS, moment),
        other=column("timestamptz", CHANGES, moment),
        d=column("date", MOMENTS, lambda random: moment(random).date()),
        i=column("interval", SPANS * 8, span),
        unit=column("text", ["hour", "day", "timezone", "epoch"]),
    )


@pytest.fixture(params=["America/New_York", "America/Sao_Paulo", "Australia/Lord_Howe"])
def oracle(table: Oracle, request: pytest.FixtureRequest) -> Oracle:
    table.set_timezone(request.param)
    return table


def test_casts(oracle):
    oracle.check(
        *as_text("tz", "tz::timestamp", "tz::date", "tz::time", "tz::timestamp(0)", "date(tz)"),
        *as_text("ts::timestamptz", "d::timestamptz", "ts::timestamptz(3)", "ARRAY[tz, other]"),
        *as_text("ts::text::timestamptz", "tz::text::timestamptz", "ARRAY[d]::timestamptz[]"),
        *as_text("TIMESTAMPTZ '2024-03-10 02:30'", "'{2024-11-03 01:30}'::timestamptz[]"),
        *as_text("coalesce(tz, ts)", "greatest(d, tz)", "CASE WHEN id > 99 THEN tz ELSE d END"),
        "array_to_string(ARRAY[tz, other], '/')",
        "concat(tz, ' ') || format('%s ', tz) || tz",
    )


def test_json_and_ranges(oracle):
    oracle.check(
        *as_text("to_json(tz)", "jsonb_build_object('at', ARRAY[tz])", "to_jsonb(t) -> 'tz'"),
        *["tz <@ '[2024-03-09 21:00, 2024-11-03)'::tstzrange", "tstzrange(d, NULL) @> other"],
    )


def test_comparisons(oracle):
    oracle.check(
        *["tz < ts", "tz >= d", "tz > '2024-03-10 01:00'", "tz::date = '2024-03-09'"],
        *["tz BETWEEN DATE '2024-03-10' AND TIMESTAMP '2024-11-03 01:30'", "tz IN (ts, d)"],
        *["tz = ANY('{2024-03-09 21:00, 2024-11-03 01:30}')", "extract(year FROM tz) = 2000"],
        *["(tz, i) OVERLAPS (ts, d)", "(d, INTERVAL '1 day') OVERLAPS (other, other)"],
    )
    oracle.check_queries(
        # PostgreSQL's merge join fails on the times that a clock skips.
        "SELECT a.id, b.id FROM t a JOIN t b ON a.tz = b.ts OR a.id < 0",
        "SELECT id, tz IN (SELECT ts FROM t) FROM t",
        "SELECT v::text FROM (SELECT tz AS v FROM t UNION SELECT d FROM t) u",
        "SELECT id FROM t WHERE tz >= '2024-03-10' AND tz < DATE '2024-03-10' + 1",
        "SELECT tz::date::text, count(*) FROM t GROUP BY tz::date",
    )


def test_parts(oracle):
    units = [*UNITS.split(), "week"]
    others = ["epoch", "dow", "doy", "timezone", "timezone_hour", "timezone_minute"]
    oracle.check(
        *(f"extract({it} FROM tz)" for it in units + others),
        *["date_part(unit, tz)", "extract(epoch FROM d)", "extract(hour FROM ts)"],
        *as_text(*(f"date_trunc('{it}', {of})" for it in units for of in ("tz", "d"))),
        *as_text("date_trunc('day', ts, 'Asia/Tokyo')", "d AT TIME ZONE 'Asia/Tokyo'"),
        *as_text("date_bin('5 hours', tz, '2001-01-01')::timestamptz"),
    )


def test_formatting_and_constructors(oracle):
    pattern = "'YYYY-MM-DD HH24:MI:SS TZ tz OF FMOF TZH:TZM'"
    plain = "'YYYY-MM-DD HH24:MI BC'"
    oracle.check(
        *(f"to_char({it}, {pattern})" for it in ("tz", "d", "ts")),
        *as_text(f"to_timestamp(to_char(ts, {plain}), {plain})", "to_timestamp(id * 1e9)"),
        *as_text("to_timestamp('2024 +00', 'YYYY TZH')", "to_timestamp('2024', 'YY' || 'YY')"),
        *as_text("make_timestamptz(2024, 3, 10, id % 24, 30, 0)"),
    )


def test_arithmetic(oracle):
    oracle.check(
        *as_text("tz + i", "tz - i", "i + tz", "tz + '1 day'", "tz - INTERVAL '24 hours'"),
        *as_text("tz - ts", "d - tz", "tz + (other - '2024-03-01')", "d + i"),
        *as_text("age(tz, other)", "age(tz, d)", "age(tz)"),
    )
    oracle.check_queries(
        "SELECT id, count(*) OVER (ORDER BY tz RANGE '1 day' PRECEDING), count(*) OVER"
        " (ORDER BY tz DESC RANGE BETWEEN '1 month' PRECEDING AND '1 day' FOLLOWING) FROM t",
        "SELECT g::text FROM generate_series(DATE '2018-11-01', DATE '2024-12-01', '1 day') g",
        "SELECT id, g::text FROM t, generate_series(tz, tz + '3 days', '1 day') g",
    )


def test_the_present(oracle):
    oracle.check_queries(
        "SELECT current_date, 'today'::date, 'yesterday'::timestamptz::text,"
        " date_trunc('day', now())::text, localtimestamp = now()::timestamp,"
        " localtime = now()::time, 'now'::timestamptz = now()"
    )


def test_a_name_that_is_also_an_abbreviation_has_daylight_saving(table):
    table.set_timezone("cet")
    table.check(*as_text("other", "other + '1 month'", "other AT TIME ZONE 'CET'"))


def test_a_constant_is_converted_before_it_is_sent(table):
    sql = "SELECT id FROM t WHERE tz >= DATE '2024-07-01' AND tz < '2024-07-02'"
    [sent] = table.client.explain(sql, timezone="Asia/Tokyo").statements()
    assert "2024-06-30 15:00:00" in sent
    assert "2024-07-01 15:00:00" in sent


def test_the_functions_that_take_a_zone(table):
    start = "TIMESTAMPTZ '2024-03-09 12:00+00'"
    assert table.client.rows(
        f"SELECT date_add({start}, '1 day', 'America/New_York'), date_subtract({start}, '1 day'),"
        f" to_char({start}, '%H %z'), TRY_CAST('2024-03-09' AS timestamptz),"
        " TRY_CAST('never' AS timestamptz)",
        timezone="Asia/Tokyo",
    ) == [(at(10, 11), at(8, 12), "21 +0900", at(8, 15), None)]
    series = f"generate_series({start}, '2024-03-11', '1 day', 'America/New_York')"
    assert table.client.rows(f"SELECT * FROM {series}") == [(at(9, 12),), (at(10, 11),)]


def at(day: int, hour: int) -> datetime:
    return datetime(2024, 3, day, hour, tzinfo=UTC)


def test_a_session_sets_and_shows_it(lab):
    source = lab.postgres(
        "CREATE TABLE t(tz timestamptz)", "INSERT INTO t VALUES ('2024-03-09 20:00+00')"
    )
    cookies = {"adbc.flight.sql.rpc.with_cookie_middleware": "true"}
    client = lab.connect(lab.planner(lab.manifest(source=source)), cookies)
    for statement, zone, day in [
        ("SET timezone = 'Asia/Tokyo'", "Asia/Tokyo", 10),
        ("SET TIME ZONE DEFAULT", "UTC", 9),
        ("SET TIME ZONE 'Pacific/Auckland'", "Pacific/Auckland", 10),
        ("RESET timezone", "UTC", 9),
    ]:
        client.rows(statement)
        assert client.rows("SHOW TIME ZONE") == client.rows("SHOW timezone") == [("timezone", zone)]
        assert client.value("SELECT tz::date FROM t") == date(2024, 3, day)
        for midnight in (date(2024, 3, 10), "2024-03-10"):
            assert client.value("SELECT count(*) FROM t WHERE tz >= ?", [midnight]) == day - 9
    with pytest.raises(QueryError, match="timezone must be an IANA name"):
        client.rows("SET timezone = 'Mars/Olympus'")
