"""SQL/JSON paths."""

from random import Random

import psycopg
import pytest

from functions.json_samples import PLANS, as_text, document
from functions.oracle import Oracle, column
from harness import QueryError

STEPS = [
    *(".a", ".a", ".b", '."é"', ".*", ".*", "[*]", "[*]", "[0]", "[last]", "[1 to 2, 0]", ".**"),
    *("[last - 1.5 to 9]", ".**{1}", ".**{2 to last}", ".**{last}", ".size()", ".type()"),
    *(".abs()", ".floor()", ".ceiling()", ".double()", ".keyvalue().id", ".keyvalue().value"),
]
LITERALS = ["0", "1", "-2.5", "3", "0.007", "1e5", '"a"', "null", "true", "$x", "$list"]
SPELLINGS = [
    *(
        "",
        "$.",
        "$a.b",
        '$"a b"',
        "@",
        "last",
        "$[",
        "1.",
        ".5",
        "1.e2",
        "1a",
        "01",
        "1.2.a",
        "$.1",
    ),
    *(
        "STRICT $.Size ( )",
        "$.size.null",
        "TRUE",
        "$ /* c */ .a",
        '$.a\\u0062."\\x41\\u{1F600}\\v"',
    ),
    *("-(-1)", "- -$", "(1).a", "(1 + 2) * 3 - (4 - 5)", "1 < 2 < 3", "!($ > 1)", "!$", "$ && $"),
    *(
        "$?(@)",
        "($ <> 1).type()",
        '$ like_regex "(" ',
        '$ like_regex "a" flag "qxsii"',
        "$.**{1.5}",
    ),
    *('$ like_regex "a" flag "z"', '$.datetime("HH24")', "$ starts with 1", '"\\u0000"', "$ # 1"),
]
LOCAL = ["2024-02-29", "2023-02-29", "2024-02-29 00:00:00", "2024-03-01T10:20:30", "10:20:30", "x"]
ZONED = ["2024-03-01 10:20:30+03", "2024-03-01T02:50:30-04:30", "10:20:30+03", "09:20:30.5+02:00"]
MOMENTS = [f'["{a}", "{b}"]' for kind in (LOCAL, ZONED) for a in kind for b in kind]
WRITTEN = ["29.02.2024", "1.2.24 ", "30.02.2024", "20240229", "12:05", "13:05 -3", "1:2:3.45", "7"]
TEMPLATES = ["DD.MM.YYYY", "yyyymmdd", "HH:MI", "HH24:MI TZH", "HH24:MI:SS.MS", "HH24", "TZH"]


def value(random: Random, start: str, depth: int) -> str:
    if depth and random.random() < 0.15:
        a, b = (operand(random, start, depth - 1) for _ in range(2))
        return f"({a} {random.choice('+-*/%')} {b})"
    steps = [
        f" ? ({condition(random, '@', depth - 1)})"
        if depth and random.random() < 0.3
        else random.choice(STEPS)
        for _ in range(random.choice([0, 1, 1, 2, 2, 3]))
    ]
    return random.choices(["", "-"], weights=[15, 1])[0] + start + "".join(steps)


def operand(random: Random, start: str, depth: int) -> str:
    return random.choice(LITERALS) if random.random() < 0.5 else value(random, start, depth)


def condition(random: Random, start: str, depth: int) -> str:
    if depth and random.random() < 0.4:
        a, b = (condition(random, start, depth - 1) for _ in range(2))
        return random.choice([f"{a} && {b}", f"({a} || {b})", f"!({a})", f"({a}) is unknown"])
    a, b = value(random, start, depth), operand(random, start, depth)
    others = [f"exists({a})", f'{a} starts with "a"', f'{a} like_regex "^[A-Z].?$" flag "i"']
    return random.choice([f"{a} {sign} {b}" for sign in ["==", "!=", "<", ">="]] + others)


def path(random: Random) -> str:
    body = random.choice([value, value, condition])(random, "$", 2)
    return random.choice(["", "lax ", "strict "]) + body


def number(random: Random) -> str:
    return f"{random.randint(-(10 ** random.randint(0, 12)), 99999)}e{random.randint(-9, 4)}"


@pytest.fixture(scope="module")
def oracle(module_lab):
    return Oracle(
        module_lab,
        plans=PLANS,
        rows=3000,
        b=column("jsonb", [], document),
        p=column("text", [], path),
        vars=column("jsonb", ['{"x": 1, "list": [2, "a"]}']),
        numbers=column("jsonb", ["[0, 1]", "[1, 0]"], lambda it: f"[{number(it)}, {number(it)}]"),
        written=column("text", WRITTEN),
        template=column("text", TEMPLATES),
        moments=column("jsonb", MOMENTS),
    )


def test_reading_and_printing(oracle):
    oracle.check(*as_text("p::jsonpath"))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(oracle, spelling):
    sql = f"SELECT '{spelling}'::jsonpath::text"
    try:
        expected = oracle.postgres.rows(sql)
    except psycopg.Error:
        with pytest.raises(QueryError, match="invalid input"):
            oracle.client.rows(sql)
    else:
        assert oracle.client.rows(sql) == expected


def test_silent_calls(oracle):
    functions = ["exists", "match", "query_array", "query_first"]
    oracle.check(*as_text(*(f"jsonb_path_{it}(b, p::jsonpath, vars, true)" for it in functions)))
    oracle.check("b @? p::jsonpath", "b @@ p::jsonpath", "b @? '$.a ? (@ > 1)'", "b @@ '$.a == 1'")


@pytest.mark.parametrize("function", ["exists", "match", "query_array"])
def test_faults(oracle, function):
    oracle.check(*as_text(f"jsonb_path_{function}(b, p::jsonpath, vars)"))


def test_rows_and_named_arguments(oracle):
    oracle.check_queries(
        "SELECT id, jsonb_path_query(b, 'strict $.*[*]', silent => true)::text FROM t",
        "SELECT id, q ->> 0 FROM t, jsonb_path_query(b, '$.** ? (@ > $x)', vars => vars) q",
    )


def test_arithmetic(oracle):
    oracle.check(
        *as_text(*(f"jsonb_path_query_first(numbers, '$[0] {it} $[1]')" for it in "+-*/%"))
    )


def test_dates_and_times(oracle):
    paths = ["$.datetime()", "$.datetime().type()", "$[0].datetime() < $[1].datetime()"]
    oracle.check(*as_text(*(f"jsonb_path_query_array(moments, '{it}')" for it in paths)))
    templated = """('$.datetime("' || template || '")')::jsonpath"""
    oracle.check(
        *as_text(f"jsonb_path_query_array(to_jsonb(written), {templated}, silent => true)")
    )


def test_the_ids_of_objects(oracle):
    both = "jsonb_build_array(numbers, b, jsonb_build_object('a', b))"
    pairs = 'strict $.** ? (@.type() == "object").keyvalue()'
    oracle.check(*as_text(f"jsonb_path_query_array({both}, '{pairs}')"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("jsonb_path_query_first(b, '$y')", "has no value"),
        ("jsonb_path_query_first(moments, '$.datetime(\"Mon\")')", "in a template"),
        ("""b @@ '"1:00:00".datetime() < "1:00:00+01".datetime()'""", "cannot compare"),
        ("jsonb_path_exists_tz(b, '$')", "jsonb_path_exists_tz"),
        ("jsonb_path_query_first(b, '$" + ".a" * 600 + "')", "at most 1000"),
    ],
)
def test_refusals(oracle, call, message):
    with pytest.raises(QueryError, match=message):
        oracle.client.rows(f"SELECT {call} FROM t", pushdown="off")
