"""The spellings of dates, times and intervals, and their precision, compared with PostgreSQL."""

from datetime import datetime
from random import Random

import pytest

from functions.oracle import Oracle, column
from functions.test_time import EDGES, SPANS, as_text, moment, span
from functions.test_time_formatting import check_constants
from harness import Lab, QueryError

DATES = [
    *["%Y-%m-%d", "%Y/%-m/%-d", "%Y.%m.%d", "%m/%d/%Y", "%-m/%-d/%y", "%m-%d-%Y", "%Y%m%d"],
    *["%y%m%d", "%Y.%j", "%B %-d, %Y", "%b %-d %y", "%d %b %Y", "%d-%b-%Y", "%d-%b-%y"],
    *["%Y-%b-%d", "%b-%d-%Y", "%Y %B %d", "%A, %d %B %Y", "%a %b %d %Y"],
]
TIMES = ["%H:%M", "%-H:%-M:%-S", "%H:%M:%S.%f", "%H:%M:%S.%f5", "%I:%M %p", "%I:%M:%S%p", "%H%M%S"]
ZONES = ["", "", "Z", "+02", " -8", " -0330", "+05:45", " PST", " utc", " Europe/Berlin", " UTC+3"]
ODD_MOMENTS = [
    *["epoch", "J2451187", "January 8, 99 BC", "0044-03-15 12:00 BC", "1999-01-08 AD"],
    *["1999-01-08T04:05:06", "19990108T0405Z", "1999-01-08 24:00", "1999-12-31 23:59:60"],
    *[
        "Fri Jan 8 04:05:06 1999 EST",
        " 1999-01-08  at 12:00 am ",
        "12345-01-01",
        "04:05 1999-01-08",
    ],
    *["1999-01-08 allballs", "1999-01-08 04:05:06+05:30:15", "Sept 8 1999", "1999 008"],
    *["2023-02-29", "13/01/1999", "1999-01", "1999-01-08 24:01", "1999-01-08 13:00 PM", "soon"],
    *["1999-01-08 04:05 Mars/Olympus", "1999-01-08 04:60", "1999-01-08 04:05 +1 +2", "", "04:05"],
]
ODD_TIMES = ["allballs", "0405", "040506.5", "T04:05", "2003-04-12 04:05 Asia/Tokyo", "25:00", "4"]
ABBREVIATIONS = """HST AKST PST AKDT MST PDT CST MDT EST CDT COT PET AST EDT BOT NST ADT BRT UYT NDT
    BRST CET MET MEZ BST WAT CEST MEST MESZ EET SAST IST EEST EAT IDT AFT PKT UZT NPT BDT BTT MMT
    ICT HKT AWST MYT PHT JST KST ACST AEST CHUT PGT ACDT AEDT NZST NZT FJT CHAST NZDT UT UCT GMT
    ZULU WET EST5EDT,M3.2.0,M11.1.0"""
FIELDS = [
    *["YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND", "SECOND(1)", "YEAR TO MONTH"],
    *["DAY TO HOUR", "DAY TO MINUTE", "DAY TO SECOND", "DAY TO SECOND(0)", "HOUR TO MINUTE"],
    *["HOUR TO SECOND", "MINUTE TO SECOND"],
]


def spelled_time(random: Random) -> str:
    return moment(random).strftime(random.choice(TIMES))


def spelled_moment(random: Random) -> str:
    time = f" {spelled_time(random)}{random.choice(ZONES)}" if random.random() < 0.8 else ""
    return moment(random).strftime(random.choice(DATES)) + time


@pytest.fixture(scope="module")
def oracle(module_lab: Lab) -> Oracle:
    halves = [datetime(year, 1, 1, 0, 0, 1, 500_000) for year in (1960, 1999, 2001)]
    return Oracle(
        module_lab,
        rows=800,
        written=column("text", [], spelled_moment),
        clock=column("text", [], spelled_time),
        ts=column("timestamp", [*EDGES, *halves], moment),
        i=column("interval", SPANS, span),
        zone=column("text", ABBREVIATIONS.split()),
    )


def test_generated_spellings(oracle):
    oracle.check(*as_text("written::date", "written::timestamp", "written::timestamptz"))
    oracle.check(*as_text("clock::time", "written::timestamp(0)", "ts::text::timestamp"))


def test_odd_spellings(oracle):
    calls = [f"'{it}'::{to}::text" for it in ODD_MOMENTS for to in ("date", "timestamptz")]
    check_constants(oracle, calls + [f"'{it}'::time::text" for it in ODD_TIMES])


def test_abbreviations_and_rules_of_zones(oracle):
    oracle.check("(TIMESTAMP '2024-07-01' AT TIME ZONE zone)::text")


def test_precision(oracle):
    types = [f"{name}({places})" for name in ("timestamp", "timestamptz") for places in range(8)]
    oracle.check(*as_text(*(f"ts::{it}" for it in types), "TIMESTAMP(1) '2024-01-01 00:00:00.25'"))
    oracle.check(*as_text(*(f"(clock::time + '0.25 s')::time({it})" for it in (0, 2, 6))))
    oracle.check(*as_text("i::interval(0)", "i::interval(4)", "INTERVAL(2) '1.235 seconds'"))


def test_equal_literals_keep_their_types(oracle):
    literals = ["TIMESTAMP '2024-01-01'", "TIMESTAMPTZ '2024-01-01'"]
    oracle.check(*literals, *as_text(*literals))


def test_fields_of_intervals(oracle):
    oracle.check(*as_text(*(f"i::interval {it}" for it in FIELDS), "id::text::interval day"))
    texts = ["1", "-1.55", "1:30", "1 2:03:04.56", "-1-2", "14 months 3 days 04:05:06.78"]
    literals = [f"INTERVAL '{text}' {it}" for text in texts for it in FIELDS]
    plain = ["1-2 3 4:05", "1:30.5", ".5 days", "1 day, 2 hours", "P0001-02-03T04:05:06", "1 2 h"]
    others = ["INTERVAL '1 2' DAY TO HOUR", *(f"INTERVAL '{it}'" for it in plain)]
    check_constants(oracle, as_text(*literals, *others))


def test_the_present(oracle):
    oracle.check_queries(
        "SELECT now() = transaction_timestamp(), statement_timestamp() >= now(),"
        " clock_timestamp() - now() < '1 minute', current_timestamp(0) = now()::timestamptz(0),"
        " localtimestamp(2) = now()::timestamp(2), localtime(5) = now()::time(5),"
        " 'tomorrow'::date - current_date, 'today 10:00'::timestamp - current_date,"
        " timeofday()::timestamptz - now() < '1 minute'"
    )


def test_text_that_cannot_be_read(oracle):
    tried = "SELECT TRY_CAST(v AS date)::text FROM (VALUES ('Jan 8 1999'), ('Jan 88')) t(v)"
    assert oracle.client.rows(tried) == [("1999-01-08",), (None,)]
    with pytest.raises(QueryError, match="infinite date"):
        oracle.client.rows("SELECT coalesce(ts, 'infinity') FROM t")
