"""`to_char`, `to_date`, `to_timestamp` and `to_number`, compared with PostgreSQL."""

from datetime import date
from decimal import Decimal
from random import Random

import psycopg
import pytest

from functions.oracle import Oracle, column
from functions.test_time import EDGES, SPANS, moment, span
from harness import Lab, QueryError

CLOCK_FIELDS = (
    "YYYY YYY YY Y Y,YYY MM DD DDD HH HH12 HH24 MI SS SSSS MS US FF1 FF4 AM p.m. yyyy hh24"
)
CALENDAR_FIELDS = (
    "IYYY IYY IY I BC a.d. MONTH Month month MON Mon mon DAY Day day DY Dy dy IDDD D ID W WW IW"
    " CC J Q RM rm TZ tz TZH TZM OF TMMonth"
)
LITERALS = [" ", "-", ", ", "é", '"Year"', '"a\\"b"', '\\"', "T ", ""]
NUMBER_PATTERNS = [
    *["999", "0999", "9099", "999.99", "990.900", ".99", "9,999,999.99", "9G999D9", "S999.9"],
    *["9999S", "999.99S", "9999MI", "MI9999.9", "SG9999", "PL9999", "9999PR", "999.99PR"],
    *["L9999.99", "$9,990.00", "9999th", '"No. "9999 %', "99 99", "0,000", "999."],
    *["99V99", "9V9MI", "B990.9", "C999", "RN", '"a"rn"b"', ""],
]
READINGS = {
    "YYYY-MM-DD HH24:MI:SS.US": ["2024-2-9 1:2:3.5", "9999/12/31 23.59.59", "2024-02-30", "2024"],
    "YYYYMMDDHH24MISS": ["20240229235959", "20240229", "2024022", "20241301"],
    "DD Mon YY": ["5 dec 69", " 05   DEC  70", "5Dec2024", "5 Dez 24"],
    "FMDay, Month DDth, YYYY": ["Monday, July 4th, 1776", "friday,  MAY 31st, 2024 later"],
    "MM/DD/YYYY HH:MI AM": ["1/2/2024 12:30 am", "1/2/2024 12:30 PM", "1/2/2024 13:30 PM"],
    'YYYY-MM-DD"T"HH24:MI:SS.MSTZH:TZM': [
        "2024-01-02T03:04:05.6-05:30",
        "2024-01-02T03:04:05.678+09",
    ],
    "YYYY-MM-DD HH24 TZH": ["2024-01-02 23 -05", "2024-01-02 23 +16"],
    "IYYY-IW-ID": ["2020-53-7", "2021-01"],
    "IYYY IDDD": ["2021 100"],
    "YYYY DDD SSSS": ["2024 366 86399", "2023 366"],
    "YYYY WW": ["2024 10"],
    "YYYY BC RM": ["44 BC iii", "2024 ad XII"],
    "CC": ["21", "1"],
    "CC YY BC": ["21 00 AD", "21 05 AD", "3 44 BC", "3 00 BC"],
    "CC BC": ["3 BC"],
    "CC YYYY": ["3 2024"],
    "Y,YYY MM": ["2,024 05"],
    "J": ["2460000"],
    "FXYYYY MM": ["2024 05", "2024-05"],
    "YYYY年MM月DD日": ["2024年5月6日"],
    "IYYY-MM": ["2024-05"],
    "YYYY YYYY": ["2024 2025", ""],
}
AMOUNTS = {
    "9G999D99": ["1,234.56", "12.5", "-1,234.567", "none"],
    "99G999D9S": ["12,454.8-", "12,454.8+"],
    "L9,999.99": ["$1,234.50", "1,234.50"],
    "999PR": ["<123>", " 123 "],
    "999MI": ["123-", "12-", "12345"],
    "FM9999": ["  12", "+7", "1 2"],
}


def pattern(random: Random, fields: str) -> str:
    def piece() -> str:
        prefix, suffix = random.choice(["", "", "FM"]), random.choice(["", "", "th", "TH"])
        return prefix + random.choice(fields.split()) + suffix + random.choice(LITERALS[:-1])

    return random.choice(LITERALS) + "".join(piece() for _ in range(4))


def amount(random: Random) -> Decimal:
    return Decimal(random.randint(-(10**7), 10**7) // 10 ** random.randint(0, 6)) / 1000


@pytest.fixture(scope="module")
def oracle(module_lab: Lab) -> Oracle:
    amounts = [0, "0.5", "-0.004", "0.995", "999.995", 1, 2, 3, 11, 112]
    return Oracle(
        module_lab,
        rows=600,
        ts=column("timestamp", EDGES * 5, moment),
        i=column("interval", SPANS, span),
        calendar=column("text", [""], lambda it: pattern(it, f"{CLOCK_FIELDS} {CALENDAR_FIELDS}")),
        clock=column("text", [""], lambda it: pattern(it, CLOCK_FIELDS)),
        amount=column("numeric(12, 3)", amounts * 20, amount),
        digits=column("text", NUMBER_PATTERNS + [f"FM{it}" for it in NUMBER_PATTERNS[:-1]]),
    )


def test_to_char_of_dates_and_times(oracle):
    oracle.check(
        *(f"to_char({it}, calendar)" for it in ("ts", "ts::timestamptz", "ts::date")),
        *(f"to_char({it}, clock)" for it in ("i", "ts - TIMESTAMP '2010-01-01 00:00:00'")),
        "to_char(TIME '13:04:05.678', clock)",
        "to_char(ts, 'FMDay, DD Mon YYYY')",
    )
    oracle.check("to_char(i, 'Month')")


def test_to_char_of_numbers(oracle):
    numbers = ["amount", "amount::float8", "trunc(amount)::int", "(id / 8.0)::real"]
    oracle.check(*(f"to_char({it}, digits)" for it in numbers))


def test_to_char_with_an_exponent_and_of_what_is_no_number(oracle):
    numbers = ["amount", "amount::float8 * 1e200", "trunc(amount)::int", "trunc(amount)::bigint"]
    patterns = ["9.99EEEE", "9EEEE", '"x"99.9eeee']
    oracle.check(*(f"to_char({it}, '{pattern}')" for it in numbers for pattern in patterns))
    oracle.check(
        *(
            f"to_char('{it}'::float8, '{pattern}')"
            for it in ("NaN", "Infinity", "-Infinity")
            for pattern in ("9.9EEEE", "999.99", "FM99", "9999999999.9")
        )
    )


def test_to_timestamp_and_to_date(oracle):
    calls = [
        f"{function}('{text}', '{pattern}')::text"
        for pattern, texts in READINGS.items()
        for text in texts
        for function in ("to_timestamp", "to_date")
    ]
    check_constants(oracle, calls)


def test_what_to_char_writes_is_read_back(oracle):
    patterns = ["YYYY-MM-DD HH24:MI:SS.US BC", "Dy DD Month YYYY HH12:MI a.m.", "YYMMDD", "J SSSS"]
    oracle.check(*(f"to_timestamp(to_char(ts, '{it}'), '{it}')::text" for it in patterns))


def test_to_number(oracle):
    calls = [f"to_number('{text}', '{it}')" for it, texts in AMOUNTS.items() for text in texts]
    check_constants(oracle, calls)
    patterns = ["99,999.999", "S99999.99", "99999.9S", "FM00000.999", "99999PR", "L99999.99MI"]
    oracle.check(*(f"to_number(to_char(amount, '{it}'), '{it}')" for it in patterns))


def check_constants(oracle: Oracle, calls: list[str]) -> None:
    failing = [it for it in calls if fails_in_postgres(oracle, it)]
    oracle.check_queries(
        "SELECT " + ", ".join(it for it in calls if it not in failing),
        *(f"SELECT {it}" for it in failing),
    )


def fails_in_postgres(oracle: Oracle, call: str) -> bool:
    try:
        oracle.postgres.execute(f"SELECT {call}")
    except psycopg.DataError:
        return True
    return False


def test_a_pattern_with_a_percent_sign_is_strftimes(oracle):
    patterns = "(VALUES (1, '%d.%m.%Y'), (2, 'DD/MM/YYYY'), (3, NULL)) AS v(n, p)"
    day = date(2024, 2, 9)
    written = "to_char(DATE '2024-02-09', p)"
    assert oracle.client.rows(
        f"SELECT {written}, to_date({written}, p) FROM {patterns} ORDER BY n"
    ) == [("09.02.2024", day), ("09/02/2024", day), (None, None)]
    assert (
        oracle.client.value("SELECT to_char(to_timestamp('1 2 2024', '%d %m %Y'), '%j')") == "032"
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("to_number('1', '9V9')", "V, EEEE and RN are not supported"),
        ("to_date('UTC', 'TZ')", "TZ is not supported"),
        ("to_char(now(), repeat('Y', 2000))", "at most 1024 bytes"),
    ],
)
def test_refusals_name_their_cause(oracle, call, cause):
    with pytest.raises(QueryError, match=cause):
        oracle.client.rows(f"SELECT {call}")
