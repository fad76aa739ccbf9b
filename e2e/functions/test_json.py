"""The operators of json and jsonb, and the functions that read or change one value."""

import pytest

from functions.json_samples import PLANS, an_object, array, as_text, document, scalar, steps
from functions.oracle import Oracle, column
from harness import QueryError

MALFORMED = [
    *("", " ", "{", "[1,]", '{"a"}', '{"a":1,}', "{1:2}", "01", "1.", ".5", "+1", "1e", "tru"),
    *("nullx", "1 2", '"\\x"', '"\\u12"', '"a\nb"', "NaN", '"\\u0000"', '"\\ud83d"', "1e999999"),
]


@pytest.fixture(scope="module")
def oracle(module_lab):
    return Oracle(
        module_lab,
        plans=PLANS,
        b=column("jsonb", ["[]", "{}", "null"], document),
        small=column("jsonb", ["[]", "{}"], lambda random: document(random, 1)),
        j=column("json", [' {"a": {"b": 1}, "a": {"c": 2}} '], document),
        o=column("jsonb", [], an_object),
        a=column("jsonb", [], array),
        s=column("jsonb", ["2147483647.5", "0.5"], scalar),
        plain=column("text", [], document),
        literal=column("text", MALFORMED, document),
        k=column("text", ["a", "b", "ab", "é", "", "0", "1", 'q"']),
        n=column("int", [-9, -2, -1, 0, 1, 2, 9]),
        path=column("text[]", [], steps),
        flag=column("boolean", [True, False]),
    )


def test_reading_and_printing(oracle):
    oracle.check(*as_text("plain::jsonb", "plain::json", "j::jsonb", "b::json", "jsonb_pretty(b)"))
    oracle.check(*as_text("literal::json", "literal::jsonb"))


@pytest.mark.parametrize("doc", ["b", "j"])
def test_taking_a_part(oracle, doc):
    operands = ["-> k", "-> n", "->> k", "->> n", "#> path", "#>> path", "#>> '{a,0}'", "->-1"]
    oracle.check(*as_text(*(f"{doc} {it}" for it in operands), f"{doc} -> 'a' ->> 'b'"))


def test_functions_that_take_a_part(oracle):
    oracle.check(
        *as_text("jsonb_extract_path(b, k)", "json_extract_path(j, 'a', k)", "b[k]", "b[n]"),
        *as_text("b['a'][0]", "jsonb_extract_path_text(b, k, '0')", "json_extract_path_text(j, k)"),
        *("jsonb_typeof(b)", "json_typeof(j)", "jsonb_array_length(a)"),
    )
    oracle.check("jsonb_array_length(b)", "json_array_length(j)")


@pytest.mark.parametrize("operand", ["-> k", "->> k", "->> n", "#>> path", "? k", "@> small"])
def test_plain_text_is_read_as_jsonb(oracle, operand):
    sql = "SELECT id, ({} " + operand + ")::text FROM t ORDER BY id"
    assert oracle.client.rows(sql.format("plain")) == oracle.postgres.rows(
        sql.format("plain::jsonb")
    )


def test_plain_text_is_checked(oracle):
    with pytest.raises(QueryError, match="invalid input for type json"):
        oracle.client.rows("SELECT k ->> 'a' FROM t")


def test_containment_and_keys(oracle):
    oracle.check(
        *("b @> small", "small <@ b", "b @> b", "a @> s", "b @> '{\"a\": {}}'", "b @> '[[1.00]]'"),
        *("b ? k", "b ? 'a'", "b ?| path", "b ?& path", "b ?| array['a', 'é']", "b ?& '{a,b}'"),
    )


def test_a_question_mark_is_a_parameter_where_an_operand_is_expected(oracle):
    sql = (
        "SELECT count(*) FROM t WHERE b ? {0} AND b->{0} ?| array[{0}, 'b'] AND id > {1} LIMIT {1}"
    )
    expected = oracle.postgres.rows(sql.format("'a'", 1))
    assert oracle.client.rows(sql.format("?", "?"), ["a", "a", "a", 1, 1]) == expected


def test_order(oracle):
    oracle.check("b < small", "small <= s", "s = '1.00'", "small = b", "o > b", "s IN ('1', '2')")
    oracle.check_queries(
        "SELECT id, rank() OVER (ORDER BY b), rank() OVER (ORDER BY s DESC) FROM t",
        "SELECT count(DISTINCT small), count(DISTINCT s) FROM t",
    )


def test_joining_and_deleting(oracle):
    oracle.check(
        *as_text("b || small", "o || '{\"a\": 1}'", "'[0]' || b", "o - k", "a - k", "a - n"),
        *as_text("o - path", "a - path", "o - 'a'", "jsonb_strip_nulls(b)", "json_strip_nulls(j)"),
        *("b || k", "k || b"),
    )
    oracle.check(*as_text("b - k", "b - n", "b #- path"))


def test_setting_and_inserting(oracle):
    oracle.check(
        *as_text("jsonb_set(b, path, small)", "jsonb_set(o, path, s, flag)"),
        *as_text("jsonb_insert(b, path, s, flag)", "jsonb_insert(a, '{1}', '7')"),
        *as_text("jsonb_set(o, '{b}', s, create_if_missing => flag)"),
    )


@pytest.mark.parametrize("how", ["use_json_null", "delete_key", "return_target", "raise_exception"])
def test_setting_null(oracle, how):
    oracle.check(*as_text(f"jsonb_set_lax(o, '{{a}}', s, flag, '{how}')"))


def test_casts(oracle):
    oracle.check("s::int", "s::bigint", "s::float8", "s::numeric(30,2)", "s::boolean")


def test_deep_nesting_is_refused(oracle):
    with pytest.raises(QueryError, match="nested at most 500"):
        oracle.client.rows("SELECT (repeat('[', 100000) || k)::jsonb FROM t")
