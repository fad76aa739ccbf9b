"""The functions and operators that ignore letter case in a citext, and those that do not."""

import pytest

from functions.oracle import Oracle, column


def word(random):
    return "".join(random.choices("aAbB.%", k=random.randint(0, 5)))


@pytest.fixture(scope="module")
def oracle(module_lab):
    return Oracle(
        module_lab,
        setup=["CREATE EXTENSION citext"],
        s=column("citext", ["Éa", "éA", "İ", "i", "\u212a", "ß", "SS", "E\u0301"], word),
        part=column("citext", ["", "a", "B", "aB", ".", "A%"]),
        plain=column("text", ["a", "B", "aB", "A%"]),
        flags=column("text", ["", "c", "i", "ci", "ic"]),
        n=column("int", [-1, 0, 1, 2, 9]),
    )


def test_comparisons(oracle):
    oracle.check(
        *("s = part", "s = plain", "s = plain::citext", "s = 'k'", "s <> 'I'", "s < 'B'", "s = ''"),
        *(
            "s IN ('éa', 'ss', 'e\u0301')",
            "s = 'a'::text",
            "s = ANY ('{A}'::text[])",
            "s || 'a' = 'AA'",
        ),
    )


def test_casts(oracle):
    oracle.check(
        "n::citext", "n::citext::int", "(n > 0)::citext", "'::1'::inet::citext", "s::varchar(2)"
    )


def test_patterns(oracle):
    signs = ["LIKE", "NOT LIKE", "~", "!~", "~*", "~~", "SIMILAR TO", "NOT SIMILAR TO"]
    oracle.check(*(f"s {sign} {it}" for sign in signs for it in ("part", "plain", "'A%'")))
    oracle.check(
        *("plain LIKE s", "plain ~ part", "'AB' LIKE part", "'AB' ~ part", "regexp_like(s, 'a')"),
        *(
            "s LIKE ANY (ARRAY['a%', '%B'])",
            "s !~ ALL (ARRAY['a', 'B'])",
            "s LIKE 'a!%' ESCAPE '!'",
        ),
    )


@pytest.mark.parametrize("other", ["part", "plain", "'A'"])
def test_functions(oracle, other):
    calls = [
        *("strpos(s, X)", "position(X IN s)", "replace(s, X, '-')", "replace(s, X, plain)"),
        *("translate(s, X, 'xy')", "regexp_match(s, X)", "regexp_match(s, X, flags)"),
        *("regexp_replace(s, X, '-')", "regexp_replace(s, X, plain, flags || 'g')"),
        *("regexp_replace(s, X, '-', 2)", "regexp_split_to_array(s, X)", "starts_with(s, X)"),
    ]
    oracle.check(*(it.replace("X", other) for it in calls))
    oracle.check(f"split_part(s, {other}, n)")
    oracle.check_queries(
        f"SELECT id, regexp_split_to_table(s, {other}) FROM t",
        f"SELECT id, regexp_matches(s, {other}, 'g') FROM t",
    )
