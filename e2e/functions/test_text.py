"""String functions, and values as text."""

import struct

import pytest

from functions.oracle import Oracle, column
from harness import QueryError

LETTERS = "aAbZ09 _,-'\"\\%éÉßİıǆΣςᾳ漢😀\n"
WORDS = [
    "",
    "select",
    "between",
    "name",
    "1a",
    "aaa",
    "a---b",
    "o'neil mcDONALD",
    "ΟΔΟΣ ٣a ½a",
    "NULL",
]
TEMPLATES = [
    *("%s and %s", "%2$s %1$s %s", "%I", "%L, %L", "%5s|%-5s|", "%%%s", "%2$*3$s|", "%3$s%*s"),
    *("%1$-*3$L|", "%", "%d", "%0$s", "%9$s", "%s%s%s%s", "%05s", "%*1s", "é%3$s"),
]
FLOATS = [0.0, -0.0, 1.0, 1e-4, 1e-5, 1e6, 123456.0, 1e14, 1e15, 1e23, 0.1, "NaN", "-Infinity"]


def text(random):
    return "".join(random.choices(LETTERS, k=random.randint(0, 8)))


def any_float(random, layout):
    (value,) = struct.unpack(layout, random.randbytes(struct.calcsize(layout)))
    return random.choice([value, random.random() * 10 ** random.randint(-6, 20)])


@pytest.fixture(scope="module")
def oracle(module_lab):
    return Oracle(
        module_lab,
        s=column("text", WORDS, text),
        plain=column("text", ["", "Red Fox", "x_1"]),
        delimiter=column("text", ["", ",", "aa", "--", "é", " "]),
        template=column("text", TEMPLATES),
        n=column("int", [0], lambda random: random.randint(-4, 9)),
        b=column("boolean", [True, False]),
        x=column("float8", FLOATS, lambda random: any_float(random, "d")),
        r=column("real", FLOATS, lambda random: any_float(random, "f")),
        d=column("numeric(6,2)", [0, -1.5, 1234.56]),
        day=column("date", ["2024-01-31", "1999-12-01"]),
    )


def test_letter_case(oracle):
    oracle.check("upper(s)", "lower(s)", "initcap(s)", "upper(plain)", "lower(plain)")


def test_parts_of_text(oracle):
    oracle.check("split_part(s, delimiter, n)")
    oracle.check(
        *("string_to_array(s, delimiter)", "string_to_array(s, delimiter, 'a')", "s ^@ 'a'"),
        *("substr(s, n, 3)", "substr(s, '2')", "substring(s FROM n)", "to_hex(n)"),
    )


def test_a_cast_to_a_limited_length_cuts(oracle):
    oracle.check(
        *("s::varchar(3)", "s::character varying(2)", "s::character varying", "day::varchar(7)"),
        *("s::char(4)::text", "CAST(s AS char)::text", "x::varchar(5)", "s::varchar(1) = 'a'"),
    )


def test_values_as_text(oracle):
    oracle.check(
        *("x::text", "r::text", "'a' || x", "b::text", "s || b"),
        *("concat(b, x, r, d, n, day, s)", "concat_ws(delimiter, b, x, NULL, s)"),
    )


def test_quoting(oracle):
    oracle.check(
        *("quote_ident(s)", "quote_literal(s)", "quote_nullable(s)"),
        *("quote_literal(b)", "quote_nullable(x)", "quote_nullable(n)", "quote_nullable(NULL)"),
    )


def test_format(oracle):
    oracle.check("format(template, s, b, n)")
    oracle.check("format('%s %L %s %s %L', x, d, day, ARRAY[s], NULL)", "format(NULL, s)")


def test_text_cannot_grow_without_bound(oracle):
    with pytest.raises(QueryError, match="too long"):
        oracle.client.rows("SELECT format('%2000000000s', s) FROM t")


def test_characters_are_code_points(oracle):
    marked = "(s || U&'e\\0301' || plain)"
    oracle.check(
        *(f"{it}({marked}, n)" for it in ("left", "right", "lpad", "rpad")),
        *(f"reverse({marked})", f"translate({marked}, 'eaa', 'xy')", f"length({marked})"),
        *(f"lpad(s, n, {marked})", "replace(s, delimiter, 'x')", "strpos(s, delimiter)"),
        *("btrim(s, delimiter)", "repeat(s, n)", "ascii(s)", "bit_length(s)"),
    )
    oracle.check("overlay(s PLACING plain FROM n)", "overlay(s PLACING plain FROM 2 FOR n)")
    oracle.check("chr(n * 14000 + 1)")


def test_unicode(oracle):
    oracle.check(
        *("normalize(s)", "normalize(s, NFD)", "normalize(s, NFKC)", "s IS NFD NORMALIZED"),
        *("s IS NOT NORMALIZED", r"unistr('\0061\+01F600\ud83d\ude00\\')", "unistr(plain)"),
    )
