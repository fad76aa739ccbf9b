"""The functions and operators of uuid, inet, cidr and the ranges."""

import ipaddress
from datetime import datetime, timedelta

import pytest

from functions.oracle import Oracle, column
from harness import QueryError, assert_rows

UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
UUIDS = [
    *(UUID, UUID.upper(), f"{{{UUID}}}", UUID.replace("-", ""), f"{{{UUID}", f" {UUID}", ""),
    *("a0ee-bc99-9c0b-4ef8-bb6d-6bb9-bd38-0a11", f"{UUID}-", f"-{UUID}", UUID[:-1] + "é"),
    *(UUID.replace("-", "--"), "a0-" + UUID[2:], UUID + "0", UUID[:-1] + "g"),
]
ADDRESSES = [
    *("0.0.0.0/0", "255.255.255.255", "10.0.0.0/8", "10.0.0.0/7", "10.1.2.3/8", "9.0.0.1", "::/0"),
    *("::1", "::2", "::1.2.3.4", "::ffff:1.2.3.4/120", "::0.1.0.0", "1:0:0:2:0:0:3:4", "1::/16"),
    *("1:0:2:3:4:5:6:7", "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff", "::ffff:0:0"),
]
SPELLINGS = [
    *("10", "10/8", "10/15", "10/16", "10.1", "128", "192.168", "224", "224.1", "225", "240", ""),
    *("010.001.002.003", "1.2.3.4.", "1.2.3.4/032", "1.2.3.4/33", "1.2.3.256", "1.2.3.4.5", "/8"),
    *(" 1.2.3.4", "1.2.3.4/", "1.2.3.4/+8", "1..2.3", "::/129", "::/08", "A::B/128", "1::2::3"),
]
RANGES = [
    *("empty", " EMPTY ", "(,)", "[,]", "[1,1]", "[1,1)", "(1,2)", "[2,1]", " [ 1 , 5 ) ", "[1,5"),
    *('["1","5"]', '[1"2",\\34)', '["",5)', "[ ,5)", "[1,2,3)", "[1,5)x", "[-0,+7]", "[1.50,2e2)"),
    *("[1,2147483647]", "[1,2147483647)", "[1,9223372036854775807]", "[.5,5.]", "[1_0,20)", ""),
    *("[-inf,Infinity]", "[1,NaN]", "[1e-3,1.0e1)", "[-0.00,0]"),
]
PERIODS = [
    *(
        "[2024-01-01,2024-02-01]",
        "(2024-02-28,2024-02-29)",
        "[2023-02-29,)",
        "[-infinity,infinity]",
    ),
    *(
        "[2024-01-01 10:00,2024-01-02 10:00:01.50)",
        "(,9999-12-31]",
        "(infinity,)",
        "[x,)",
        "[Jan 8 1999,19990109)",
    ),
    *("[2024-01-01T10:00:00+09,2024-01-03 00:00-03:30]", '["0044-03-15 BC","0001-01-01")'),
]


def address(random):
    width = random.choice([32, 32, 128])
    bits = random.getrandbits(3) << (width - 3) | random.getrandbits(2) << random.randrange(
        width - 4
    )
    host = (ipaddress.IPv4Address if width == 32 else ipaddress.IPv6Address)(bits)
    return f"{host}/{random.choice([width, 2, random.randint(0, width)])}"


def ranges(kind, points, *others):
    """`points` are in order."""

    def generate(random):
        low, high = (points[it] for it in sorted(random.choices(range(len(points)), k=2)))
        low, high = ("" if random.random() < 0.1 else it for it in (low, high))
        return f"{random.choice('[(')}{low},{high}{random.choice('])')}"

    return column(kind, ["empty", "(,)", *others], generate)


DAYS = ["0002-01-01", "1969-12-31", "1970-01-01", "2024-02-28", "2024-02-29", "9999-12-30"]
MOMENTS = [str(datetime(1969, 12, 31, 23) + timedelta(seconds=1800.25 * it)) for it in range(6)]
POINTS = {
    "int4range": ("int", [-2147483648, -1, 0, 1, 2, 3, 10]),
    "int8range": ("bigint", [-(2**63), -1, 0, 1, 2, 2**40]),
    "numrange": ("numeric(7,2)", ["-100", "-1.55", "-1.5", "0", "0.05", "1.0", "1.00", "9", "10"]),
    "daterange": ("date", DAYS),
    "tsrange": ("timestamp", MOMENTS),
    "tstzrange": ("timestamptz", MOMENTS),
}


@pytest.fixture(scope="module")
def oracle(module_lab):
    typed = {}
    for kind, (subtype, points) in POINTS.items():
        typed |= {f"{kind}_{it}": ranges(kind, points) for it in "ab"}
        typed |= {f"{kind}_{it}": column(subtype, points) for it in "xy"}
    return Oracle(
        module_lab,
        plans=[{"pushdown": "off", "workers": 0}, {"pushdown": "always", "workers": 2}],
        uuid_text=column("text", UUIDS),
        a=column("inet", ADDRESSES, address),
        b=column("inet", ADDRESSES, address),
        c=column("cidr", ["0.0.0.0/0", "10/8", "10.1/16", "1.2.3.4/32", "128.0/9", "::/3", "::1"]),
        n=column("int", [-1, 0, 32, 33, 128, 129], lambda random: random.randint(-2, 40)),
        far=column("bigint", [0, 1, -1, 2**32, 2**63 - 1, -(2**63) + 1]),
        spelling=column("text", SPELLINGS + ADDRESSES),
        range_text=column("text", RANGES),
        period_text=column("text", PERIODS),
        brackets=column("text", ["[)", "[]", "()", "(]"]),
        endless=ranges("daterange", ["-infinity", "2024-02-28", "2024-02-29", "infinity"]),
        **typed,
    )


def test_the_spellings_of_a_uuid(oracle):
    oracle.check("uuid_text::uuid::text", f"uuid '{UUID.upper()}'::text")


def test_random_uuids_differ_and_are_of_version_four(oracle):
    oracle.check_queries(
        "SELECT count(DISTINCT u), min(substr(u::text, 15, 1)), bool_and(u = upper(u::text)::uuid)"
        " FROM (SELECT gen_random_uuid() AS u FROM t) z"
    )


def test_the_spellings_of_addresses(oracle):
    oracle.check("abbrev(spelling::inet)", "spelling::cidr::text")


def test_addresses_as_text(oracle):
    oracle.check(
        *("a::text", "text(a)", "c::text", "a::varchar", "host(a)", "abbrev(a)", "concat(a, c)"),
        *("a || '!'", "a::cidr::text", "abbrev(c::inet)", "format('%s', a)", "ARRAY[a]::text"),
        *("ARRAY[a, b]::text[]", "CASE family(c) WHEN 4 THEN abbrev(c) END", "host('1.2.3.4/8')"),
        "concat(inet '1.2.3.4/32', cidr '10')",
    )


def test_addresses_compare_and_contain(oracle):
    signs = ["<", "<=", "=", "<>", ">", "<<", "<<=", ">>", ">>=", "&&"]
    oracle.check(*(f"a {sign} {it}" for sign in signs for it in ("b", "c", "'10.0.0.0/8'")))
    oracle.check("c = '1.2.3.4'", "c < '10.1.2.3/8'", "'10.1.2.3' << c", "inet_same_family(a, b)")
    oracle.check("a << ANY (ARRAY[c, b])", "a <<= ANY ('{10/8,::/3}')", "c >> ALL (ARRAY[a, b])")


def test_parts_of_addresses(oracle):
    parts = ["broadcast", "hostmask", "netmask", "network", "family", "masklen", "~"]
    oracle.check(*(f"concat({name}({it}))" for name in parts for it in "ac"))


def test_arithmetic_on_addresses(oracle):
    sums = ["a & b", "a | c", "a + n", "far + a", "a - far", "a - b", "inet_merge(a, b)"]
    oracle.check(*(f"concat({it})" for it in [*sums, "set_masklen(a, n)", "set_masklen(c, n)"]))


@pytest.mark.parametrize("kind", POINTS)
def test_ranges(oracle, kind):
    a, b, x, y = (f"{kind}_{it}" for it in "abxy")
    signs = ["=", "<", ">=", "@>", "<@", "&&", "<<", ">>", "&<", "&>", "-|-"]
    tests = ["isempty", "lower_inc", "upper_inc", "lower_inf", "upper_inf", "lower", "upper"]
    oracle.check(
        *(f"{a} {sign} {b}" for sign in signs),
        *(f"{name}({a})" for name in tests),
        *(
            f"{a} @> {x}",
            f"{x} <@ {a}",
            f"{a} @> 'empty'",
            f"'(,)' && {a}",
            f"{a}::text::{kind} = {a}",
        ),
        *(f"({a} * {b})::text", f"range_merge({a}, {b})::text", f"{kind}({x}, NULL)::text"),
    )
    oracle.check(
        f"({a} + {b})::text",
        f"({a} - {b})::text",
        f"{kind}({x}, {y}, coalesce(brackets, '[]'))::text",
    )


def test_the_spellings_of_ranges(oracle):
    oracle.check(*(f"range_text::{it}::text" for it in ("int4range", "int8range", "numrange")))
    oracle.check(*(f"period_text::{it}::text" for it in ("daterange", "tsrange", "tstzrange")))


def test_infinity_is_a_bound_like_another(oracle):
    oracle.check(
        *("endless @> daterange_x", "endless -|- daterange_a", "endless < daterange_a"),
        *("upper_inf(endless)", "(endless * daterange_a)::text", "endless::text::daterange::text"),
        "daterange(daterange_x, 'infinity')::text",
    )


def test_bounds_of_other_types(oracle):
    oracle.check(
        *("numrange(1.50, 20)::text", "numrange(n, NULL, '(]')::text", "int8range(n, 200)::text"),
        *("tstzrange(daterange_x, NULL)::text", "tsrange('2024-01-01', '2024-01-02 10:00')::text"),
        *("int4range_a @> 1", "numrange_a @> 1.5", "tstzrange_a @> now()"),
        *("upper(daterange_a) - lower(daterange_a)", "int4range_a &> int4range_b::int4range"),
        *("1 <@ ANY (ARRAY[int4range_a])", "int4range_a && ANY (ARRAY[int4range_b, '[0,2)'])"),
    )


def test_a_number_keeps_its_places_in_a_range(oracle):
    oracle.check(
        *("numrange(1::numeric, 2.5::numeric)::text", "upper(numrange(1, 2.5))::text"),
        "numrange(n::numeric, NULL)::text",
    )


def test_ranges_of_instants_are_read_and_printed_in_the_sessions_zone(oracle):
    sql = """SELECT id, tstzrange_a::text, tstzrange_a && '[1969-12-31 19:00,)',
        lower('[2024-07-01,)'::tstzrange)::text, tstzrange('2024-01-01', 'infinity')::text,
        tstzrange(daterange_x, NULL)::text, tstzrange_a::text::tstzrange = tstzrange_a FROM t"""
    with oracle.postgres.connect() as connection:
        connection.execute("SET timezone = 'America/New_York'")
        expected = connection.execute(sql).fetchall()
    assert_rows(oracle.client.rows(sql, timezone="America/New_York"), expected)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("'{[1,2)}'::int4multirange", "int4multirange"),
        ("range_agg(int4range_a)", "range_agg"),
        ("int4range(1, 2, '[')", "brackets"),
        ("a << ANY (SELECT c FROM t)", "ARRAY"),
        ("abbrev('::/3'::cidr)", "abbrev of an IPv6 cidr"),
        ("upper(daterange('2024-01-01', 'infinity'))", "infinite bound"),
        ("int4range_a && int8range_a", "int4range && int8range"),
        ("int4range_a &>int4range_b", "space after &>"),
    ],
)
def test_what_is_refused(oracle, expression, message):
    with pytest.raises(QueryError, match=message):
        oracle.client.rows(f"SELECT {expression} FROM t")
