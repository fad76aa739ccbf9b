"""What people write reaches PostgreSQL whole, gives its rows in C.UTF-8, and uses its indexes."""

import re

import pytest

from harness import QueryError, assert_rows

# On each of these, some locale's `lower` or `upper` differs from that of C.UTF-8.
NAMES = [
    *("İPEK", "Ipek", "ipek", "ıpek", "İpİ", "i\u0307pek", "ΟΔΟΣ", "οδοσ", "οδος"),
    *("\u212aIM", "kim", "KIM", "STRAẞE", "straße", "STRASSE", "ÌS", "ſaw", "SAW"),
    *("ÉCOLE", "école", "ǅ", "x٣", "a\u00a0b"),
]
COLLATIONS = {"icu": "en-x-icu", "turkish": "tr-x-icu", "ascii": "C", "lithuanian": "lt-x-icu"}
KEY = "c4ca4238-a0b9-2382-0dcc-509a6f75849b"
SETUP = [
    "CREATE EXTENSION citext",
    "CREATE EXTENSION pg_trgm",
    "CREATE TYPE size AS ENUM ('small', 'medium', 'large')",
    """CREATE TABLE t AS SELECT i AS id, md5(i::text)::uuid AS key, ('User' || i)::citext AS login,
        (CASE WHEN i < 4 THEN 'large' WHEN i % 2 = 0 THEN 'small' ELSE 'medium' END)::size AS size,
        jsonb_build_object('n', i, 'is', i = 5, 'in', jsonb_build_object('k', 'v' || i),
            'all', jsonb_build_array(i % 3, 7)) AS doc,
        ARRAY['t' || i, 'any', NULL] AS tags, ARRAY[i, 0] AS numbers, i % 7 / 4.0::float8 AS x,
        timestamptz '2031-01-01' + i * interval '67 min' AS at
    FROM generate_series(1, 5000) i""",
    "CREATE UNIQUE INDEX ON t (key)",
    "CREATE INDEX ON t (login)",
    "CREATE INDEX ON t (size)",
    "CREATE INDEX ON t (at)",
    "CREATE INDEX ON t ((doc -> 'in' ->> 'k'))",
    "CREATE INDEX ON t (((doc ->> 'n')::int))",
    "CREATE INDEX ON t USING gin (doc)",
    "CREATE INDEX ON t USING gin (tags)",
    "CREATE INDEX ON t USING gin (numbers)",
    "CREATE TABLE plain AS SELECT 'Row ' || i AS s FROM generate_series(1, 5000) i",
    "INSERT INTO plain VALUES " + ", ".join(f"('{it}')" for it in NAMES),
    *(
        statement
        for table, collation in COLLATIONS.items()
        for statement in (
            f'CREATE TABLE {table} AS SELECT s COLLATE "{collation}" FROM plain',
            f"CREATE INDEX ON {table} (lower(s))",
            f"CREATE INDEX ON {table} (upper(s))",
            f"CREATE INDEX ON {table} USING gin (s gin_trgm_ops)",
        )
    ),
    "CREATE TABLE parts(id int, kind text, at timestamptz) PARTITION BY RANGE (at)",
    *(
        f"CREATE TABLE part{n} PARTITION OF parts "
        f"FOR VALUES FROM ('2031-{n}-1') TO ('2031-{n + 1}-1')"
        for n in range(1, 5)
    ),
    """INSERT INTO parts SELECT i, 'k' || i % 4, timestamptz '2031-01-01' + i * interval '20 s'
    FROM generate_series(1, 450000) i""",
    f"ANALYZE t, plain, part1, part2, part3, part4, {', '.join(COLLATIONS)}",
]


@pytest.fixture(scope="module")
def db(module_lab):
    return module_lab.postgres(*SETUP)


@pytest.fixture(scope="module")
def client(module_lab, db):
    words = module_lab.sqlite(
        "CREATE TABLE words(word text)", "INSERT INTO words VALUES ('ipek'), ('kim'), ('USER7')"
    )
    return module_lab.serve(db=db, other=words)


def pushed(client, sql, **settings):
    """The query's statement, which must leave nothing to us but the client's order."""
    plan = client.explain(sql, pushdown="always", **settings)
    assert not re.search("not pushed(?!.*only a sort)", str(plan)), plan
    [statement] = plan.statements("db")
    return statement


def servers_plan(db, statement):
    return "\n".join(line for (line,) in db.rows(f"EXPLAIN {statement}"))


def estimate(client, sql):
    found = re.search(r"estimated ([\d,]+) rows", str(client.explain(sql)))
    assert found
    return int(found[1].replace(",", ""))


@pytest.mark.parametrize("table", COLLATIONS)
@pytest.mark.parametrize(
    ("condition", "is_indexed"),
    [
        ("lower(s) = 'ipek'", True),
        ("lower(s) IN ('οδοσ', 'kim', 'straße', 'ìs', 'école', 'ipi')", True),
        ("upper(s) IN ('IPEK', 'SAW', 'STRAßE', 'ÉCOLE')", True),
        ("s ILIKE '%STRASSE%'", True),
        ("s ILIKE '%IPEK'", False),
        ("lower(s) = 'i\u0307pek'", False),
        ("s ILIKE '_pe_' OR s ILIKE 'k_m' OR s ILIKE 'ΟΔΟΣ'", False),
        ("lower(s) LIKE 'ip%'", False),
        ("s ~* '^ipek' OR s ~ '^x\\d' OR s ~ 'a\\sb' OR s ~ '^[[:upper:]]+$'", False),
    ],
)
def test_case_is_that_of_c_utf8_under_any_collation(db, client, table, condition, is_indexed):
    sql = "SELECT s, lower(s), upper(s) FROM {} WHERE " + condition
    assert_rows(client.rows(sql.format(table), pushdown="always"), db.rows(sql.format("plain")))
    plan = servers_plan(db, pushed(client, sql.format(table)))
    if is_indexed and table != "lithuanian":
        assert "Index" in plan, plan


@pytest.mark.parametrize(
    "rest",
    [
        "ORDER BY key DESC LIMIT 3",
        f"WHERE key > '{KEY}' ORDER BY key LIMIT 3",
        "ORDER BY size DESC, id LIMIT 3",
        "WHERE size = 'large'",
        "WHERE size > 'medium'",
        "WHERE login = 'USER17'",
        "WHERE doc -> 'in' ->> 'k' = 'v9' AND x >= 0",
        "WHERE (doc ->> 'n')::int < 4 AND x >= 0",
        """WHERE doc @> '{"n": 8}' AND x >= 0""",
        "WHERE doc ? 'none'",
        "WHERE tags @> ARRAY['t5']",
        "WHERE tags && ARRAY['t5', 't6']",
        "WHERE numbers @> ARRAY[44]",
        "WHERE at::date = '2031-02-03'",
        "WHERE date_trunc('week', at) = '2031-02-03'",
        "WHERE (at AT TIME ZONE 'Asia/Tokyo')::date = '2031-02-03'",
    ],
)
def test_an_index_is_used(db, client, rest):
    sql = f"SELECT id FROM t {rest}"
    assert_rows(client.rows(sql), db.rows(sql))
    [statement] = client.explain(sql).statements("db")
    assert "Index" in servers_plan(db, statement), statement


@pytest.mark.parametrize("zone", ["UTC", "America/New_York"])
@pytest.mark.parametrize(
    "sql",
    [
        "SELECT date_trunc('month', at)::date, to_char(at, 'Dy HH24'), count(*) "
        "FROM t GROUP BY 1, 2",
        "SELECT count(*) FROM t WHERE at + interval '1 mon 2 days' - at > interval '32 days'",
        "SELECT count(*) FROM t WHERE at::date - 3 < '2031-03-09' AND extract(isodow FROM at) = 7",
        "SELECT size, percentile_cont(0.3) WITHIN GROUP (ORDER BY id) FROM t GROUP BY 1",
        "SELECT percentile_disc(0.9) WITHIN GROUP (ORDER BY x DESC) FILTER (WHERE id < 99) FROM t",
        "SELECT mode() WITHIN GROUP (ORDER BY doc -> 'all' ->> 0) FROM t",
        "SELECT string_agg(DISTINCT size::text, ','), array_agg(id ORDER BY key) "
        "FROM t WHERE id < 9",
        "SELECT DISTINCT ON (size) size, id FROM t ORDER BY size, key DESC",
        "SELECT id, ntile(3) OVER w, lag(id, 2, 0) OVER w FROM t WHERE id < 20 "
        "WINDOW w AS (ORDER BY key)",
        "SELECT count(*) OVER (ORDER BY id RANGE 2 PRECEDING) FROM t WHERE id < 20",
        "SELECT id FROM t WHERE array_remove(tags, NULL) <@ ARRAY['t5', 'any']",
        "SELECT tag, count(*) FROM t, unnest(tags) tag WHERE id < 5 GROUP BY 1",
        "SELECT e::int, count(*) FROM t, jsonb_array_elements(doc -> 'all') e GROUP BY 1",
        "SELECT id FROM t WHERE doc -> 'is' = 'true' OR 't9' = ANY (tags) OR tags[1] = 't11'",
        "SELECT substring(login FROM 'r(\\d)'), split_part(login::text, 'e', 1), count(*) "
        "FROM t GROUP BY 1, 2",
        "SELECT count(*) FROM t a JOIN t b ON a.login = b.login",
    ],
)
def test_a_query_is_sent_whole(db, client, sql, zone):
    with db.connect() as connection:
        connection.execute(f"SET timezone = '{zone}'")
        expected = connection.execute(sql).fetchall()
    assert_rows(client.rows(sql, pushdown="always", timezone=zone), expected)
    pushed(client, sql, timezone=zone)


def test_shipped_keys_are_sought_in_every_spelling(client):
    sql = "SELECT s FROM other.words JOIN icu ON lower(s) = word"
    assert_rows(client.rows(sql), client.rows(sql, pushdown="off"))
    assert len(client.rows(sql)) == 6
    assert "keys" in "".join(client.explain(sql).statements("db"))


@pytest.mark.parametrize(
    "rest",
    [
        "t WHERE doc -> 'in' ->> 'k' = 'v9'",
        "t WHERE doc -> 'all' ->> 0 = '1'",
        "t WHERE 'any' = ANY (tags)",
        "t WHERE extract(dow FROM at) > 4",
        "parts WHERE kind = 'k1'",
        "parts WHERE date_trunc('month', at) = '2031-02-01'",
        "parts GROUP BY at::date",
    ],
)
def test_an_estimate_is_near(db, client, rest):
    [(rows,)] = db.rows(f"SELECT count(*) FROM (SELECT 1 FROM {rest}) q")
    assert rows / 2 <= estimate(client, f"SELECT 1 FROM {rest}") <= rows * 2


def test_partitions_are_read_in_slices_and_pruned(db, client):
    sql = "SELECT id FROM parts WHERE date_trunc('month', at) = '2031-02-01'"
    [statement] = client.explain(sql).statements("db")
    assert set(re.findall(r"part\d", servers_plan(db, statement))) == {"part2"}
    with db.locked("part3"):
        assert client.table(sql).num_rows == 28 * 24 * 180
    total = "SELECT count(*), sum(id), count(DISTINCT at) FROM parts"
    assert client.rows(total, pushdown="off") == db.rows(total)
    assert re.search(r"statements: [2-9]", str(client.analyze(total, pushdown="off")))


def test_a_short_form_is_not_read_as_another_type(lab):
    db = lab.postgres("CREATE TABLE t AS SELECT now() AS at, 1::int8 AS n")
    client = lab.serve(db=db)
    db.execute("ALTER TABLE t ALTER n TYPE float8")
    with pytest.raises(QueryError, match="last discovered"):
        client.rows("SELECT at, n FROM t")
