"""A type that travels as text keeps its equality and its order through every kind of query."""

import re
from random import Random

import pytest

from harness import QueryError, data_source, difference, query_engine, resource, tributary

# The text of each sorts otherwise than its values, or differs where they are equal.
VALUES = {
    "priority": ["low", "normal", "high", "Urgent now"],
    "citext": ["ant", "ANT", "Bee", "bee", "Éa", "éA", "cat"],
    "inet": ["9.0.0.1", "10.0.0.0/8", "10.0.0.1/32", "::1", "100.2.3.4/7"],
    "numrange": ["[9,10)", "[9.0,10)", "[10,11]", "empty", "(,5)", "[10,11.0]"],
    "uuid": [f"{it * 8}-0000-4000-8000-00000000000B" for it in "0A9fC"],
}
PLANS = [{"pushdown": "off", "workers": 2}, {"pushdown": "always", "workers": 0}]
TYPES = ["CREATE EXTENSION citext", f"CREATE TYPE priority AS ENUM {tuple(VALUES['priority'])}"]

# `t` and `other.t` have the columns `a` and `b` of the type, and an array `l`. TYPE is its name,
# ONE and TWO are literals, and SHOW(…;) is the same text for equal values.
QUERIES = [
    "SELECT id, a = b, a <> b, a < b, a >= b, a IS DISTINCT FROM b, a = ONE, TWO > a FROM t",
    "SELECT id FROM t WHERE a = ONE OR b > TWO",
    "SELECT id, a IN (ONE, TWO), a NOT IN (ONE, b), a IN (ONE, NULL), ONE IN (a, b) FROM t",
    "SELECT id, a BETWEEN ONE AND TWO, a NOT BETWEEN SYMMETRIC b AND TWO FROM t",
    "SELECT id, (a, id) < (b, 9), (a, b) = (ONE, TWO), (a, b) IN ((ONE, TWO), (b, a)) FROM t",
    "SELECT id, a = ANY (l), a > ALL (l), ONE = ANY (l), TWO < ANY (l), a <> ALL (l) FROM t",
    "SELECT id, a = ANY (ARRAY[ONE, TWO]::TYPE[]), a < ANY (ARRAY[b, ONE]), a = ANY (BOTH) FROM t",
    "SELECT id, CASE a WHEN ONE THEN 1 WHEN b THEN 2 END,"
    " CASE WHEN id > 9 THEN a ELSE TWO END < b FROM t",
    "SELECT id, coalesce(a, b, ONE) < TWO, SHOW(nullif(a, b);), nullif(a, ONE) < b FROM t",
    "SELECT id, SHOW(greatest(a, b);), SHOW(least(a, TWO, NULL);), greatest(a, b) = a FROM t",
    "SELECT id FROM t ORDER BY a DESC, b NULLS FIRST, id",
    "SELECT id FROM t ORDER BY a, id LIMIT 7",
    "SELECT id FROM (SELECT id, a FROM t ORDER BY 2, 1 OFFSET 3) z ORDER BY a, id",
    "SELECT SHOW(a;) FROM (SELECT DISTINCT a FROM t ORDER BY a LIMIT 2) z",
    "SELECT id FROM (SELECT DISTINCT ON (a) id, a FROM t ORDER BY a, b DESC, id) z",
    "SELECT SHOW(a;), count(*), count(DISTINCT b) FROM t GROUP BY a HAVING a > ONE ORDER BY a",
    "SELECT SHOW(a;), SHOW(b;), grouping(a, b), count(*) FROM t GROUP BY CUBE (a, b)",
    "SELECT count(*) FROM t GROUP BY ROLLUP (a) ORDER BY a, 1",
    "SELECT count(DISTINCT (a, b)) FROM t",
    "SELECT SHOW(min(a);), SHOW(max(a) FILTER (WHERE id > 20);), max(a) > min(b) FROM t",
    "SELECT id, SHOW(min(a) OVER (ORDER BY id ROWS 2 PRECEDING);) FROM t",
    "SELECT SHOW(array_agg(a ORDER BY a);), string_agg(id::text, ',' ORDER BY b DESC, id) FROM t",
    "SELECT SHOW(array_agg(DISTINCT a);), SHOW(array_agg(DISTINCT b ORDER BY b DESC);) FROM t",
    "SELECT SHOW(mode() WITHIN GROUP (ORDER BY a);) FROM t GROUP BY id % 3",
    "SELECT SHOW(percentile_disc(0.3) WITHIN GROUP (ORDER BY a DESC);) FROM t GROUP BY id % 3",
    "SELECT SHOW(percentile_disc(ARRAY[0.1, 0.7]) WITHIN GROUP (ORDER BY a);) FROM t",
    "SELECT id, rank() OVER (ORDER BY a), count(*) OVER (PARTITION BY a ORDER BY b) FROM t",
    "SELECT id, sum(id) OVER (ORDER BY a GROUPS 1 PRECEDING EXCLUDE TIES) FROM t",
    "SELECT id, lag(a) OVER w < a, lead(a, 1, ONE) OVER w > b, nth_value(a, 2) OVER w = a"
    " FROM t WINDOW w AS (ORDER BY id)",
    "SELECT x.id, y.id FROM t x JOIN t y ON x.a = y.b",
    "SELECT x.id, y.id FROM t x JOIN other.t y ON x.a = y.b AND x.b < y.a WHERE x.id < 5",
    "SELECT x.id, y.id FROM t x FULL JOIN other.t y ON x.a = y.a AND x.id = y.id",
    "SELECT x.id, y.id, SHOW(a;), a < TWO FROM t x FULL JOIN other.t y USING (a, b)",
    "SELECT id, a IN (SELECT b FROM other.t WHERE id < 3), a > ALL (SELECT b FROM other.t"
    " WHERE id < 3) FROM t",
    "SELECT id FROM t x WHERE NOT EXISTS (SELECT FROM other.t y WHERE y.a = x.a AND y.b > x.b)",
    "SELECT id, (SELECT count(*) FROM other.t y WHERE y.a < x.a), (SELECT b FROM t y"
    " WHERE y.id = x.id + 1) < a FROM t x",
    "SELECT x.id, z.id FROM t x, LATERAL (SELECT id FROM t WHERE a >= x.a ORDER BY a,"
    " id LIMIT 1) z",
    "SELECT SHOW(a;) FROM (SELECT a FROM t UNION SELECT b FROM other.t UNION"
    " SELECT ONE) z ORDER BY a",
    "SELECT SHOW(a;) FROM (SELECT a FROM t INTERSECT ALL SELECT b FROM other.t) z",
    "SELECT SHOW(a;) FROM (SELECT a FROM t EXCEPT SELECT ONE) z",
    "SELECT id FROM (SELECT a, id FROM t UNION ALL SELECT b, -id FROM other.t ORDER BY 1,"
    " 2 LIMIT 9) z",
    "SELECT n FROM (VALUES (TWO::TYPE, 1), (ONE, 2), (NULL, 3)) v(a, n) ORDER BY a, n",
    "WITH w AS MATERIALIZED (SELECT id, a FROM t) SELECT x.id, y.id FROM w x, w y"
    " WHERE x.a < y.a AND y.id = 1",
    "WITH RECURSIVE r(a) AS (SELECT ONE::TYPE UNION SELECT t.b FROM r JOIN t USING (a))"
    " SELECT SHOW(a;) FROM r",
    "WITH RECURSIVE r(a, n) AS (SELECT ONE::TYPE, 0 UNION ALL SELECT greatest(r.a, t.a),"
    " n + 1 FROM r JOIN t ON id = n) SELECT n, SHOW(a;) FROM r",
    "SELECT id, l[1] < a, l[2:] = ARRAY[a], l = ARRAY[a, b], l < BOTH,"
    " cardinality(l), l = BOTH FROM t",
    "SELECT id, l @> ARRAY[a], l <@ ARRAY[a, b], l && ARRAY[a, ONE], l @> BOTH, l && BOTH FROM t",
    "SELECT id, array_position(l, a), array_positions(l, ONE), SHOW(array_remove(l, a);),"
    " SHOW(array_replace(l, a, b);) FROM t",
    "SELECT id, (l || a)[1] < b, (a || l)[1] < b, (l || l)[2] < b, (array_append(l, ONE))[1] < b,"
    " (l || BOTH)[1] < b FROM t",
    "SELECT id, SHOW(array_to_string(l, '|');), SHOW(l::text::TYPE[];), SHOW(ARRAY(SELECT b"
    " FROM t ORDER BY b LIMIT 9);) FROM t",
    "SELECT id, SHOW(e;) FROM t, unnest(l) e ORDER BY e, id",
    "SELECT count(*) FROM t GROUP BY l ORDER BY l",
    "SELECT id, a::text::TYPE < b, a::text < b::text, a IS NULL, SHOW(NULL::TYPE;) FROM t",
    "SELECT id FROM views.v WHERE a > ONE ORDER BY a, id",
]
# PostgreSQL 15 has no `min` and `max` for these.
WITHOUT_EXTREMES = {"uuid", "numrange"}


def table(kind, seed):
    random = Random(f"{kind} {seed}")

    def value():
        return random.choice([*(f"'{it}'" for it in VALUES[kind]), "NULL"])

    def array():
        return f"ARRAY[{', '.join(value() for _ in range(random.randint(0, 2)))}]::{kind}[]"

    rows = ", ".join(f"({it}, {value()}, {value()}, {array()})" for it in range(30))
    return [
        f"CREATE TABLE t_{kind}(id int PRIMARY KEY, a {kind}, b {kind}, l {kind}[])",
        f"INSERT INTO t_{kind} VALUES {rows}",
        f"CREATE INDEX ON t_{kind}(b)",
        f"ANALYZE t_{kind}",
    ]


def tables(seed):
    return [statement for kind in VALUES for statement in table(kind, seed)]


def written_for(kind, query):
    one, two = VALUES[kind][1:3]
    shown = {"citext": r"lower(concat(\1))", "numrange": r"replace(concat(\1), '.0', '')"}
    query = re.sub(r"SHOW\((.*?);\)", shown.get(kind, r"concat(\1)"), query)
    query = re.sub(r"\bt\b", f"t_{kind}", query).replace("views.v", f"views.v{kind}")
    query = query.replace("BOTH", f"""'{{"{one}","{two}"}}'""").replace("TYPE", kind)
    return query.replace("ONE", f"'{one}'").replace("TWO", f"'{two}'")


@pytest.fixture(scope="module")
def systems(module_lab):
    views = {f"v{kind}": f"SELECT id, coalesce(a, b) AS a FROM t_{kind}" for kind in VALUES}
    reference = module_lab.postgres(
        *(*TYPES, *tables(0), "CREATE SCHEMA other", "SET search_path = other, public", *tables(1)),
        *(
            "SET search_path = public",
            "CREATE SCHEMA views",
            *(f"CREATE VIEW views.{it} AS {views[it]}" for it in views),
        ),
    )
    main, other = (module_lab.postgres(*TYPES, *tables(seed)) for seed in (0, 1))
    documents = [
        resource("VirtualView", it, {"sql": sql.replace("FROM ", "FROM main.")})
        for it, sql in views.items()
    ]
    manifest = module_lab.manifest(*documents, main=main, other=other)
    return module_lab.cluster(manifest, workers=2).client, reference


def fault(client, sql, expected, parameters=None):
    is_ordered = "ORDER BY" in sql.rsplit(")", 1)[-1]
    for plan in PLANS:
        try:
            actual = client.rows(sql, parameters, schema="main", **plan)
        except QueryError as error:
            return f"{sql}\n  under {plan}: {error}"
        if found := difference(actual, expected, ordered=is_ordered):
            return f"{sql}\n  under {plan}: {found}"
    return None


@pytest.mark.parametrize("kind", VALUES)
def test_every_construct(systems, kind):
    client, reference = systems
    known = [it for it in QUERIES if "min(" not in it or kind not in WITHOUT_EXTREMES]
    queries = [written_for(kind, it) for it in known]
    faults = [found for sql in queries if (found := fault(client, sql, reference.rows(sql)))]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("kind", VALUES)
def test_parameters_are_read_as_the_type(systems, kind):
    client, reference = systems
    tests = ["a = $1", "a < $1", "$1 = ANY (l)", "a IN ($1, b)", "coalesce(a, $1) > b"]
    faults = []
    for test in [*tests, "a >= $1::TYPE", "a = ANY (ARRAY[$1, b])"]:
        sql = written_for(kind, f"SELECT id FROM t WHERE {test}")
        for value in VALUES[kind][:3]:
            expected = reference.rows(sql.replace("$1", f"'{value}'"))
            faults.append(fault(client, sql, expected, [value]))
    assert not any(faults), "\n".join(filter(None, faults))


def test_a_uuid_parameter_reaches_the_index_in_any_spelling(systems):
    client, _ = systems
    for value in (VALUES["uuid"][1], VALUES["uuid"][1].lower()):
        plan = client.rows("EXPLAIN SELECT id FROM main.t_uuid WHERE b = $1", [value])
        assert f"'{value.lower()}'::uuid" in "".join(line for (line,) in plan)


def test_an_array_of_text_that_a_client_sends_is_read_as_uuids(systems):
    client, reference = systems
    sql, values = "SELECT id FROM t_uuid WHERE a = ANY ({})", VALUES["uuid"][:2]
    expected = reference.rows(sql.format("%s::uuid[]"), [values])
    assert expected and not fault(client, sql.format("$1"), expected, [values])


def sizes(lab, *labels):
    return lab.postgres(
        f"CREATE TYPE size AS ENUM {labels}",
        "CREATE TABLE t AS SELECT unnest(enum_range(NULL::size)) AS e",
    )


def test_an_enum_is_one_type_with_its_later_form(lab):
    client = lab.serve(old=sizes(lab, "small", "large"), new=sizes(lab, "small", "medium", "large"))
    pairs = client.rows("SELECT a.e, b.e FROM old.t a JOIN new.t b ON a.e < b.e ORDER BY 2")
    assert pairs == [("small", "medium"), ("small", "large")]


def test_a_label_that_is_newer_than_the_catalog_is_ordered_only_by_its_source(lab):
    source = sizes(lab, "small", "large")
    client = lab.serve(shop=source)
    assert client.rows("SELECT max(e) FROM t") == [("large",)]
    source.execute("ALTER TYPE size ADD VALUE 'huge'", "INSERT INTO t VALUES ('huge')")
    assert client.rows("SELECT e FROM t WHERE e = 'huge'") == [("huge",)]
    larger = "SELECT e FROM t WHERE e > 'small'"
    assert sorted(client.rows(larger, pushdown="always")) == [("huge",), ("large",)]
    with pytest.raises(QueryError, match="label that it lacked"):
        client.rows(larger, pushdown="off")


def test_a_table_has_its_authoritys_types_on_either_engine(lab):
    copy = lab.sqlite("CREATE TABLE t(e text)", "INSERT INTO t VALUES ('large'), ('small')")
    engines = [query_engine("first", sizes(lab, "small", "large")), query_engine("second", copy)]
    client = lab.serve(*engines, data_source("shop", "first", "second"))
    for engine in ("first", "second"):
        assert client.rows("SELECT e FROM t ORDER BY e", engine=engine) == [("small",), ("large",)]


@pytest.mark.parametrize(
    ("grant", "expected"),
    [
        ({"rowFilter": "e > 'small'"}, "medium large"),
        ({"masks": {"e": "least(e, 'medium')"}}, "small medium medium"),
        ({"masks": {"e": "CASE WHEN e = 'small' THEN 'hidden' ELSE e END"}}, "hidden large medium"),
    ],
)
def test_a_policy_keeps_the_type_unless_its_mask_is_text(lab, grant, expected):
    grants = [{"schema": "shop", "tables": ["t"], **grant}]
    policy = resource("AccessPolicy", "p", {"users": ["ann"], "grants": grants})
    manifest = lab.manifest(policy, shop=sizes(lab, "small", "medium", "large"))
    sql = "SELECT e FROM t ORDER BY e"
    result = tributary("query", "-f", manifest, "--user", "ann", "--format", "csv", sql)
    assert result.stdout.split() == ["e", *expected.split()]


def test_mariadbs_uuids_sort_by_their_bytes_and_join_postgresqls(lab):
    # MariaDB itself sorts these by their last group.
    values = [f"{a * 8}-0000-1000-8000-{b * 12}" for a, b in ("1f", "a2", "f1")]
    rows = ", ".join(f"('{it}')" for it in values)
    setup = ["CREATE TABLE t(u uuid PRIMARY KEY)", f"INSERT INTO t VALUES {rows}"]
    client = lab.serve(main=lab.source("mysql", *setup), other=lab.postgres(*setup))
    for pushdown in ("off", "always"):
        for sql, expected in [
            ("SELECT u FROM main.t ORDER BY u LIMIT 2", values[:2]),
            (f"SELECT u FROM main.t WHERE u > '{{{values[1].upper()}}}'", values[2:]),
            (
                f"SELECT u FROM main.t JOIN other.t o USING (u) WHERE u = '{values[1].upper()}'",
                values[1:2],
            ),
        ]:
            assert [it for (it,) in client.rows(sql, pushdown=pushdown)] == expected
