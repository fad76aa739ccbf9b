"""LIKE, SIMILAR TO and regular expressions."""

import pytest

from functions.oracle import Oracle, column
from harness import QueryError

TEXTS = ["", "red fox", "lot_42", "https://a.b/c", "a\nb", "ABab", "50%", "a\\b", "aa bb", "été 7"]
REGEXPS = [
    *("", "a|ab", "(http|https)(.*)", "b*", "a.b", "^b", "a$", "(a)|(b)", "(x)?(b)", r"\d+"),
    *(r"(.*?)(\d+)", "a+.*?b", r"\mb", r"a\M", r"\y\w+\y", r"\Ya", r"\b", r"\s", r"\S+\Z"),
    *(r"(\w)\1", "a(?=b)", r"(?<!a)b+", r"(?<=\s).*?(?=b)", "[^a]+", "[]a-]", r"[\d_]{2,}"),
    *("[[:alpha:]]+", "[[:punct:]]", "(?i)AB", "***=a.b", "a{", r"\x61\u0062", r"(\w+)+", "a{2}"),
]


def text(random):
    return "".join(random.choices("aaabbAB12 _.%é\n", k=random.randint(0, 10)))


@pytest.fixture(scope="module")
def oracle(module_lab):
    return Oracle(
        module_lab,
        rows=200,
        s=column("text", TEXTS, text),
        regexp=column("text", ["a|ab", "(a)(b)?", "^.", "b*", "A. "]),
        flags=column("text", ["", "i", "n", "w", "xp", "q"]),
        pattern=column("text", ["%", "a%", "%#%", "%#_%", "_", "%\\%", "%##%", "%#a%", "%é"]),
        n=column("int", [1, 2, 3, 11]),
    )


def test_like_with_an_escape(oracle):
    oracle.check(
        *("s LIKE pattern ESCAPE '#'", "s NOT ILIKE pattern ESCAPE '#'", "s LIKE '%é%' ESCAPE 'é'"),
        *("s LIKE pattern ESCAPE ''", "s LIKE '%!%%' ESCAPE '!'", r"s LIKE '%\_%' ESCAPE '\'"),
    )


def test_like_any_and_all(oracle):
    oracle.check(
        *("s LIKE ANY (ARRAY['a%', '%b'])", "s ILIKE ANY (ARRAY['%FOX', pattern])"),
        *("s NOT LIKE ALL (ARRAY['a%', '%b'])", "lower(s) NOT ILIKE ANY ('{A%,NULL}')"),
        *("s LIKE ALL (string_to_array(pattern, '#'))", "s ~ ANY (ARRAY['^a', 'a.b'])"),
        "s !~* ALL (ARRAY[regexp, 'x'])",
    )


def test_similar_to(oracle):
    patterns = ["a%", "e", "%(fox|42)", "_+", "[a-b%]*", "%.%", "a{2}%", r"%\d", "[^]a]%", "a|b%"]
    oracle.check(
        *(f"s SIMILAR TO '{it}'" for it in patterns),
        *("s NOT SIMILAR TO pattern ESCAPE '#'", "s SIMILAR TO '%[[:digit:]_]'"),
        *("""substring(s FROM '%#"a+#"%' FOR '#')""", "substring(s FROM 'a%' FOR '#')"),
    )


def test_the_syntax_of_regular_expressions(oracle):
    oracle.check(*(f"regexp_match(s, '{it}')" for it in REGEXPS))
    oracle.check(*(f"s ~ '{it}'" for it in REGEXPS))


def test_operators(oracle):
    patterns = ["^a", "^ab$", "t_4", "^(a|red fox)$", r"a\.b", "a|B", "^$", "^a_$", "a.b"]
    oracle.check(*(f"s {op} '{it}'" for op in ("~", "~*", "!~", "!~*") for it in patterns))


def test_functions(oracle):
    oracle.check(
        *("regexp_like(s, regexp, flags)", "regexp_match(s, regexp, flags)"),
        *("regexp_count(s, regexp)", "regexp_count(s, regexp, n, flags)"),
        *("regexp_instr(s, regexp, n)", "regexp_instr(s, regexp, 1, n, 1, flags, 1)"),
        *("regexp_substr(s, regexp)", "regexp_substr(s, regexp, n, 1, flags, 2)"),
        *("regexp_split_to_array(s, regexp, flags)", "substring(s FROM regexp)"),
        *(r"regexp_replace(s, regexp, '<\&\2$1\\\x>')", "regexp_replace(s, regexp, '-', n)"),
        *(
            "regexp_replace(s, regexp, '-', flags || 'g')",
            "regexp_replace(s, regexp, '', 2, n - 1)",
        ),
    )


def test_bad_arguments_fail(oracle):
    calls = ["regexp_match(s, '(')", "regexp_like(s, 'a', 'g')", "regexp_count(s, 'a', 0)"]
    calls += ["regexp_like(s, 'a', 'z')", "s LIKE 'a' ESCAPE 'ab'", r"s ~ '(a)\2'"]
    oracle.check_queries(*(f"SELECT {it} FROM t" for it in calls))


def test_syntax_that_only_datafusion_knows_still_works(oracle):
    assert oracle.client.value(r"SELECT regexp_match('1é', '(?P<it>\p{L})')") == ["é"]


def test_backtracking_over_long_text_is_refused(oracle):
    with pytest.raises(QueryError, match="look-around"):
        oracle.client.rows("SELECT repeat('a', 100000) ~ 'a(?=b)'")


def test_an_escaped_or_plain_pattern_goes_to_the_source(oracle):
    for test in ("s LIKE 'a#%%' ESCAPE '#'", "s ~ '^lot'", "s LIKE ANY (ARRAY['a%', 'b%'])"):
        plan = oracle.client.explain(f"SELECT id FROM t WHERE {test}", pushdown="always")
        assert "LIKE" in plan.statements()[0]


def test_regexp_matches(oracle):
    oracle.check_queries(
        "SELECT id, regexp_matches(s, regexp) FROM t",
        "SELECT id, m, m[1] FROM t, regexp_matches(s, regexp, flags || 'g') m",
    )
