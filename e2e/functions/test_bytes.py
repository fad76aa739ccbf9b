"""Functions and casts of bytea."""

import pytest

from functions.oracle import Oracle, column

LITERALS = [
    *(r"\x", r"\xDe00bE", r"\x de ad ", r"\xd", r"\xd e", r"\xzz", "", "é"),
    *(r"a\\b\000\377", r"\400", r"\12", "\\"),
]


def some_bytes(random):
    return bytes(random.choices(b"ab\0\\\xc3\xa9\xff%", k=random.choice([0, 1, 3, 6, 57, 130])))


@pytest.fixture(scope="module")
def oracle(module_lab):
    return Oracle(
        module_lab,
        b=column("bytea", [b"", "é".encode()], some_bytes),
        part=column("bytea", [b"", b"a", b"\0b", b"\xff\xc3"]),
        n=column("int", [-1, 0, 1, 2, 9]),
        literal=column("text", LITERALS),
        s=column("text", ["", "a", "é", "漢"]),
    )


def test_casts(oracle):
    oracle.check("literal::bytea")
    oracle.check("b::text", "concat(b, s)", "s || b", r"b = '\xc3a9'", r"'a\000'::bytea")


def test_parts(oracle):
    oracle.check(
        *("length(b)", "octet_length(b)", "bit_length(b)", "bit_count(b)", "position(part IN b)"),
        *("substr(b, n)", "substring(b FROM n FOR 3)", "b || part", r"b || '\x00'"),
        *("btrim(b, part)", "trim(LEADING part FROM b)", "rtrim(b, 'a')", "b LIKE '_a%'"),
    )
    oracle.check("overlay(b PLACING part FROM n)", "overlay(b PLACING part FROM 2 FOR n)")


def test_single_bits_and_bytes(oracle):
    oracle.check("get_byte(b, n)", "get_bit(b, n)", "set_byte(b, n, 300)", "set_bit(b, 9, n)")


def test_encodings(oracle):
    encoded = [f"encode(b, '{it}')" for it in ("hex", "base64", "escape")]
    decoded = [f"decode(encode(b, '{it}'), '{it}')" for it in ("hex", "base64", "escape")]
    oracle.check(*encoded, *decoded, "md5(b)", "sha256(b)", r"sha224('\x00')")


def test_character_sets(oracle):
    oracle.check("convert_to(s, 'UTF8')", "convert_from(convert_to(s, 'utf-8'), 'latin1')")
    oracle.check("convert_to(s, 'LATIN1')")


def test_string_agg(oracle):
    oracle.check_queries(
        "SELECT n, string_agg(b, part ORDER BY id), string_agg(b, ',' ORDER BY id)"
        " FROM t GROUP BY n"
    )


def test_a_hash_as_a_number(oracle):
    bits = "('x' || substr(md5(id::text), 1, {}))::bit({})::{}"
    sizes = [(8, 32, "int"), (8, 32, "bigint"), (16, 64, "bigint"), (7, 28, "int"), (2, 11, "int")]
    oracle.check(*(bits.format(*it) for it in sizes))
