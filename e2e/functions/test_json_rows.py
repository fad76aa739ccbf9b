"""From rows to JSON, with the constructors and aggregates, and from JSON to rows."""

import pytest

from functions.json_samples import PLANS, an_object, array, as_text, document
from functions.oracle import Oracle, column

RECORDS = [
    *('{"n": 1, "s": "x", "d": {"k": [1]}, "l": [1, null], "w": ["a\\"\\\\", ""]}', "{}"),
    '{"n": "2", "s": [1,  2], "d": "text", "l": "{3}", "day": "2024-02-29", "other": 0}',
    '{"n": null, "s": 1.50, "d": null, "l": []}',
]
VALUES = ["n", "x", "d", "k", "flag", "day", "ts", "tz", "span", "bytes", "numbers", "b", "j"]
BOTH = pytest.mark.parametrize("json", ["json", "jsonb"])


@pytest.fixture(scope="module")
def oracle(module_lab):
    return Oracle(
        module_lab,
        plans=PLANS,
        rows=100,
        b=column("jsonb", [], document),
        j=column("json", [], document),
        o=column("json", [], an_object),
        a=column("json", [], array),
        record=column("json", RECORDS),
        n=column("int", [-1, 0, 1, 2]),
        x=column("float8", [0.1, -0.0, 1e20, 1e-7, "NaN", "-Infinity"]),
        d=column("numeric(6,2)", ["1.50", "-0.01", "0"]),
        k=column("text", ["a", "b", "", 'é"\\', "\n\x01"]),
        flag=column("boolean", [True, False]),
        day=column("date", ["2024-02-29", "9999-12-31"]),
        ts=column("timestamp", ["2024-02-29 01:02:03.45", "1999-01-01"]),
        tz=column("timestamptz", ["2024-02-29 01:02:03.000001+09", "1999-01-01Z"]),
        span=column("interval", ["1 year 2 days 03:00", "-1 second"]),
        bytes=column("bytea", [b"", b"\x00\xff"]),
        numbers=column("int[]", [[], [1, None], [3]]),
        words=column("text[]", [[], ["a", "1"], ["b", None, "b", "é"], ["a"], [None, "1"]]),
    )


@BOTH
def test_any_value(oracle, json):
    others = ["ARRAY[b, b]", "ARRAY[ts]", "ROW(n, k, ROW(b))", "t", "t.*"]
    oracle.check(*as_text(*(f"to_{json}({it})" for it in VALUES + others)))


def test_rows_and_arrays(oracle):
    oracle.check(
        *as_text("row_to_json(t)", "row_to_json(ROW(n, numbers), flag)", "array_to_json(words)"),
        *as_text("array_to_json(numbers, flag)"),
    )
    oracle.check_queries(
        "SELECT row_to_json(g)::text FROM (SELECT n, count(*), n + 1 FROM t GROUP BY n) g",
        "SELECT to_jsonb(u)::text FROM t LEFT JOIN (SELECT id, b FROM t) u ON u.id = t.n",
    )


@BOTH
def test_building(oracle, json):
    members = ", ".join(f"'{it}', {it}" for it in VALUES)
    oracle.check(
        *as_text(f"{json}_build_array({', '.join(VALUES)}, NULL, 'a')", f"{json}_build_array()"),
        *as_text(f"{json}_build_object({members})", f"{json}_build_object()"),
        *as_text(f"{json}_build_object(id, {json}_build_object('a', 1, 'a', k), true, NULL)"),
        *as_text(f"{json}_object('{{a,1}}')", f"{json}_object(ARRAY[ARRAY['a', k]])"),
    )
    oracle.check(
        *as_text(f"{json}_build_object(k, 1)", f"{json}_build_object(b, 1)"),
        *as_text(f"{json}_object(words)", f"{json}_object(words, words)"),
    )


@BOTH
def test_aggregates(oracle, json):
    calls = [
        *(f"{json}_agg({it} ORDER BY id DESC)" for it in ["k", "b", "j", "tz", "t", "ROW(d)"]),
        *(f"{json}_agg(DISTINCT k)", f"{json}_agg(DISTINCT d ORDER BY d DESC)"),
        f"{json}_agg(DISTINCT jsonb_build_object('k', k))",
        f"{json}_agg(id ORDER BY id) FILTER (WHERE flag AND n > 0)",
        f"{json}_object_agg(k, b ORDER BY id) FILTER (WHERE k IS NOT NULL)",
        f"{json}_object_agg(DISTINCT k, d) FILTER (WHERE k IS NOT NULL)",
    ]
    window = "OVER (PARTITION BY n ORDER BY id ROWS 2 PRECEDING)"
    oracle.check_queries(
        *(f"SELECT n, {it} FROM t GROUP BY n" for it in as_text(*calls)),
        f"SELECT {json}_agg(n)::text, {json}_object_agg(k, n)::text FROM t WHERE id < 0",
        f"SELECT {json}_object_agg(k, n)::text FROM t",
        f"SELECT ({json}_agg(b) {window})::text, ({json}_object_agg(id, k) {window})::text FROM t",
    )


@BOTH
def test_functions_that_return_rows(oracle, json):
    a, o = f"a::{json}", f"o::{json}"
    oracle.check_queries(
        f"SELECT id, {json}_array_elements({a})::text, {json}_object_keys({o}) FROM t",
        f"SELECT id, value::text, e ->> 'a', e.value ->> 0 FROM t, {json}_array_elements({a}) e",
        f"SELECT id, e.* FROM t, {json}_array_elements_text({a}) WITH ORDINALITY e",
        f"SELECT count(e), count(*) FROM t LEFT JOIN {json}_array_elements_text({a}) e ON true",
        f"SELECT id, key, value::text, row_to_json(e)::text FROM t, {json}_each({o}) e",
        f"SELECT id, e.* FROM t CROSS JOIN LATERAL {json}_each_text({o}) e(x, y)",
        f"SELECT id, ({json}_each_text({o})).value FROM t",
        f"SELECT id, name FROM t, {json}_object_keys({o}) name WHERE name <> 'a'",
        f'SELECT * FROM {json}_each_text(\'{{"a": null, "b": [1]}}\')',
        f"SELECT {json}_array_elements({o})::text FROM t",
        f"SELECT {json}_object_keys({a}) FROM t",
    )


@BOTH
def test_records(oracle, json):
    columns = f"r(n int, s text, d {json}, l int[], w text[], day date)"
    select = "SELECT id, r.n, r.s, r.d::text, r.l, r.w, r.day FROM t"
    oracle.check_queries(
        f"{select}, {json}_to_record(record::{json}) AS {columns}",
        f"{select}, {json}_to_recordset(('[' || record::text || ', {{}}]')::{json}) AS {columns}",
        f"SELECT * FROM {json}_to_record('{{\"a\": 1}}') AS (a int, b text)",
        f"{select}, {json}_to_record(a::{json}) AS {columns}",
    )
