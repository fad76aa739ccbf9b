"""A copy that follows changes gives what its source would, from the very next query on."""

import random
import re
import threading

import pyarrow.parquet as pq
import pytest

from harness import (
    QueryError,
    assert_rows,
    data_source,
    materialization,
    resource,
    tributary,
    wait_until,
)
from harness.sources.postgres import Postgres18Server
from materializations import commits
from materializations.site import LARGE, LOGICAL, TOTAL, Site, logical_server


@pytest.mark.parametrize(
    "count", [200, pytest.param(10_000, marks=[pytest.mark.slow, pytest.mark.timeout(3600)])]
)
def test_the_next_query_sees_each_commit(lab, count):
    site, dice = Site(lab, *commits.TABLES), random.Random(count)
    reloads = 0
    with site.database.connect() as connection:
        for _ in range(count):
            tables, statements = commits.commit(dice)
            reloads += sum(it.startswith(("TRUNCATE", "ALTER")) for it in statements)
            for statement in statements:
                connection.execute(statement)
            for sql in map(commits.CHECKS.get, sorted(tables)):
                assert_rows(site.copied(sql), connection.execute(sql).fetchall())
    site.assert_same(*commits.CHECKS.values())
    # A reload would hide a change that was applied wrongly.
    assert site.replicator.log().count("it must be loaded again") <= reloads


@pytest.mark.conda
def test_postgresql_18_is_followed_with_its_generated_columns(lab):
    site = Site(
        lab,
        "CREATE TABLE t(id int PRIMARY KEY, twice int GENERATED ALWAYS AS (2 * id) STORED)",
        server=lab.own(Postgres18Server(LOGICAL)),
        publication="CREATE PUBLICATION tributary FOR TABLE t"
        " WITH (publish_generated_columns = stored)",
    )
    site.wait_for("t")
    site.database.execute("INSERT INTO t VALUES (1), (2)", "UPDATE t SET id = 3 WHERE id = 1")
    assert_rows(site.copied("SELECT * FROM t"), [(2, 4), (3, 6)])


def test_a_sum_never_changes_during_transfers(lab):
    site = Site(
        lab,
        *(
            f"CREATE TABLE {name} AS SELECT i id, 100 n FROM generate_series(1, 100000) i;"
            f"ALTER TABLE {name} ADD PRIMARY KEY (id); ANALYZE {name}"
            for name in "ab"
        ),
        workers=2,
    )
    stop = threading.Event()

    def transfer(seed):
        dice = random.Random(seed)
        with site.database.connect() as connection:
            while not stop.wait(0.002):
                with connection.transaction():
                    connection.execute(
                        f"UPDATE a SET n = n - 7 WHERE id = {dice.randint(1, 99999)}"
                    )
                    connection.execute(
                        f"UPDATE b SET n = n + 7 WHERE id = {dice.randint(1, 99999)}"
                    )

    threads = [threading.Thread(target=transfer, args=[seed]) for seed in range(2)]
    for thread in threads:
        thread.start()
    try:
        sql = "SELECT (SELECT sum(n) FROM a) + (SELECT sum(n) FROM b)"
        ways = [{"engine": "copy"}, {"engine": "copy", "workers": 2}, {}, {"max_staleness": "1h"}]
        assert {site.client.value(sql, **settings) for settings in ways * 10} == {20_000_000}
    finally:
        stop.set()
        for thread in threads:
            thread.join()
    assert site.database.rows("SELECT sum(n) < 10000000 FROM a") == [(True,)]
    site.assert_same("SELECT id, n FROM a WHERE n <> 100")


VALUES = {
    "bool": "true",
    "int2": "-3",
    "float4": "'NaN'",
    "float8": "'-0'",
    "numeric": "1.000000000000000000000001",
    "numeric(12, 3)": "-5.125",
    "numeric(60, 5)": "1e50",
    "text": "E'tab\\t, \\\\N and é'",
    "char(5)": "'ab'",
    "char(3)[]": "'{a,NULL}'",
    "bytea": "'\\x00ff'",
    "date": "'0001-01-01'",
    "time": "'23:59:59.999999'",
    "timestamp": "'1500-02-03 04:05:06.000007'",
    "timestamptz": "'2026-03-29 01:30+09'",
    "interval": "'-1 year 2 days -00:00:00.000003'",
    "interval[]": "'{1 day,NULL}'",
    "int[]": "'{}'",
    "text[]": "ARRAY['a b', NULL, 'NULL']",
    "uuid": "'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'",
    "json": """'{"b": 1,  "a": 2}'""",
    "jsonb": """'{"b": 1,  "a": 2}'""",
    "inet": "'10.0.0.1'",
    "inet[]": "'{10.0.0.1}'",
    "cidr": "'10.0.0.1/32'",
    "int4range": "'[1,5]'",
    "mood": "'glad'",
    "code": "'x'",
    "pair": "(1, 'a b')",
}


def test_every_type_has_the_value_that_the_source_gives(lab):
    columns = ", ".join(f"c{at} {name}" for at, name in enumerate(VALUES))
    rows = f"INSERT INTO t VALUES ({', '.join(VALUES.values())}); INSERT INTO t DEFAULT VALUES"
    site = Site(
        lab,
        "CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE DOMAIN code AS char(4)",
        "CREATE TYPE pair AS (n int, s text)",
        f"CREATE TABLE t({columns}); ALTER TABLE t REPLICA IDENTITY FULL",
        """DO $$ BEGIN
            EXECUTE format('ALTER DATABASE %s SET datestyle = German', current_database());
        END $$""",
        rows,
    )
    site.wait_for("t")
    # Rows are found by all their values, be they loaded or streamed.
    for change in ("SELECT", rows, "UPDATE t SET c1 = c1 + 1", "DELETE FROM t WHERE c0"):
        site.database.execute(change)
        sql = "SELECT *, c15::text, c3::text, c4 * 3 FROM t ORDER BY c0"
        copy, live = (site.client.table(sql, engine=engine) for engine in ("copy", "db"))
        assert (copy.schema, copy.to_string(preview_cols=99)) == (
            live.schema,
            live.to_string(preview_cols=99),
        )
    assert "loaded again" not in site.replicator.log()


def test_the_copy_is_chosen_by_cost_and_only_if_it_is_current(lab):
    site = Site(lab, *LARGE, "CREATE TABLE other AS SELECT 1 id", tables={"include": ["t"]})
    wait_until(lambda: site.reads_copy(TOTAL), "the copy to be chosen")
    assert "which has every commit before the query" in site.client.analyze(TOTAL).text
    assert not site.reads_copy("SELECT note FROM t WHERE id = 7")
    assert not site.reads_copy(TOTAL, engine="db")
    mixed = "SELECT sum(n) FROM t WHERE id NOT IN (SELECT id FROM other)"
    assert not site.reads_copy(mixed)
    with pytest.raises(QueryError, match="two states of one database"):
        site.copied(mixed)
    site.assert_same(mixed, max_staleness="1h")

    site.stop_replicator()
    before = site.database.rows(TOTAL)
    site.database.execute("UPDATE t SET n = 0 WHERE id = 7")
    assert (
        "Does not read copy, since it lacks the latest commits" in site.client.explain(TOTAL).text
    )
    assert site.client.rows(TOTAL) == site.database.rows(TOTAL) != before
    assert site.client.rows(TOTAL, max_staleness="1h") == before
    assert site.client.rows(TOTAL, max_staleness="1ms") != before
    with pytest.raises(QueryError, match="timeout"):
        site.copied(TOTAL, timeout="1s")
    site.replicator.start()
    site.assert_same(TOTAL)


SILENT = {
    "a rewrite": "ALTER TABLE t ALTER n TYPE int USING n * 2",
    "a swap": """CREATE TABLE u(LIKE t INCLUDING ALL); INSERT INTO u VALUES (9, 9, 'sad');
        ALTER TABLE t RENAME TO old; ALTER TABLE u RENAME TO t""",
    "a column made again": "ALTER TABLE t DROP n; ALTER TABLE t ADD n int DEFAULT 4",
    "a renamed label": "ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'",
    "a time outside the publication": """ALTER PUBLICATION tributary SET (publish = 'insert');
        UPDATE t SET n = 50;
        ALTER PUBLICATION tributary SET (publish = 'insert, update, delete, truncate')""",
    "a time in another schema": """CREATE SCHEMA away; ALTER TABLE t SET SCHEMA away;
        UPDATE away.t SET n = 60; ALTER TABLE away.t SET SCHEMA public""",
    "a time unlogged": "ALTER TABLE t SET UNLOGGED; UPDATE t SET n = 70; ALTER TABLE t SET LOGGED",
    "an attached partition": "ALTER TABLE p ATTACH PARTITION spare FOR VALUES IN (2)",
    "a detached partition": "ALTER TABLE p DETACH PARTITION p1",
    "a typmod": "ALTER TABLE p ALTER amount TYPE numeric(9, 2) USING amount + 1",
}


def test_a_change_that_the_log_is_silent_on_is_seen_at_once(lab):
    site = Site(
        lab,
        "CREATE TYPE mood AS ENUM ('sad'); CREATE TABLE t(id int PRIMARY KEY, n int, m mood)",
        "CREATE TABLE p(id int PRIMARY KEY, amount numeric(9, 2)) PARTITION BY LIST (id)",
        "CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1); CREATE TABLE spare(LIKE p)",
        "INSERT INTO t VALUES (1, 1, 'sad'); INSERT INTO p VALUES (1, 1)",
        "INSERT INTO spare VALUES (2, 2)",
        tables={"include": ["t", "p"]},
    )
    queries = ["SELECT id, n, m::text FROM t", "SELECT * FROM p"]
    site.assert_same(*queries)
    for change in SILENT.values():
        site.database.execute(change)
        site.assert_same(*queries)

    site.database.execute("ALTER TABLE p ALTER amount TYPE numeric(9, 4) USING amount / 16")
    with pytest.raises(QueryError, match="run REFRESH"):
        site.copied("SELECT * FROM p")
    site.client.rows("REFRESH")
    site.assert_same("SELECT * FROM p")


REFUSED = {
    "a_view": ("CREATE VIEW a_view AS SELECT 1 id", "is a view"),
    "unlogged": ("CREATE UNLOGGED TABLE unlogged(id int PRIMARY KEY)", "is unlogged"),
    "keyless": ("CREATE TABLE keyless(id int)", "has no replica identity"),
    "guarded": (
        "CREATE TABLE guarded(id int PRIMARY KEY); ALTER TABLE guarded ENABLE ROW LEVEL SECURITY",
        "row-level security",
    ),
    "parent": (
        "CREATE TABLE parent(id int PRIMARY KEY);"
        "CREATE TABLE child(PRIMARY KEY (id)) INHERITS (parent)",
        "inherit",
    ),
    "computed": (
        "CREATE TABLE computed(id int PRIMARY KEY, n int GENERATED ALWAYS AS (id) STORED)",
        "generated column",
    ),
    "marked_up": ("CREATE TABLE marked_up(id int PRIMARY KEY, doc xml)", "the type xml"),
}


def test_check_prints_what_to_run_and_each_refusal_has_its_reason(lab):
    database = lab.postgres(
        *(sql for sql, _ in REFUSED.values()),
        'CREATE TABLE "it\'s"(id int PRIMARY KEY); CREATE USER follower IN ROLE pg_read_all_data',
        server=logical_server(),
    )
    manifest = lab.manifest(
        resource("QueryEngine", "db", database.spec(user="follower")),
        data_source("db", "db"),
        materialization("copy", "store", source="db"),
    )
    printed = tributary("check", "-f", manifest, status=1).stdout
    for table, (_, reason) in REFUSED.items():
        assert re.search(f"db.{table}: not copied: .*{reason}", printed)
    statements = re.findall(r"(?m)^    (.*;)$", printed)
    assert statements == [
        'ALTER ROLE "follower" REPLICATION;',
        'CREATE PUBLICATION "tributary" FOR TABLE public.child, public."it\'s";',
    ]
    database.execute(*statements, "UPDATE keyless SET id = 1")
    assert "Materialization copy: ok" in tributary("check", "-f", manifest).stdout
    assert not (lab.folder / "store").exists()


def test_the_copy_holds_only_what_the_engines_user_may_read(lab):
    site = Site(
        lab,
        "CREATE TABLE t(id int PRIMARY KEY, n int, secret text)",
        "CREATE TABLE few(LIKE t INCLUDING ALL)",
        "CREATE USER narrow REPLICATION; GRANT SELECT (id, n) ON t, few TO narrow",
        "INSERT INTO t VALUES (1, 1, 'hush')",
        publication="CREATE PUBLICATION tributary FOR TABLE t, few WHERE (id > 5)",
        user="narrow",
    )
    assert "leaves out some of its rows" in site.wait_for("few", "failed")
    site.database.execute("INSERT INTO t VALUES (2, 2, 'hush')")
    assert_rows(site.copied("SELECT * FROM t"), [(1, 1), (2, 2)])
    assert {tuple(pq.read_schema(it).names) for it in site.files("*.parquet")} == {("id", "n")}
    for change, reason in [
        ("ALTER TABLE t ENABLE ROW LEVEL SECURITY", "row-level security"),
        ("ALTER TABLE t DISABLE ROW LEVEL SECURITY; REVOKE ALL ON t FROM narrow", "may not read"),
    ]:
        site.database.execute(change)
        with pytest.raises(QueryError, match=reason):
            site.copied("SELECT n FROM t")


def test_a_transaction_that_began_before_its_table_was_published_is_not_lost(lab):
    site = Site(
        lab, "CREATE TABLE t(id int PRIMARY KEY)", publication="CREATE PUBLICATION tributary"
    )
    assert "not in the publication" in site.wait_for("t", "failed")
    with site.database.connect() as early, early.transaction():
        early.execute("INSERT INTO t VALUES (1)")
        site.database.execute("ALTER PUBLICATION tributary ADD TABLE t")
        site.wait_for("t", "loading")
    assert site.copied("SELECT * FROM t") == [(1,)]


def test_a_large_transaction_is_applied_whole_and_files_stay_few(lab):
    site = Site(lab, *LARGE, workers=1)
    site.assert_same(TOTAL)
    site.database.execute("UPDATE t SET n = n + 1, id = -id WHERE id % 10 > 0")
    site.assert_same(TOTAL, "SELECT * FROM t WHERE id BETWEEN -20 AND 20")
    for start in range(0, 20_000, 2500):
        site.database.execute(f"UPDATE t SET n = 0 WHERE -id BETWEEN {start} AND {start + 2499}")
        site.assert_same(TOTAL, workers=1)

    def files():
        [table] = site.latest_manifest()["tables"]
        return table["state"]["ready"]["files"]

    wait_until(
        lambda: len(files()) <= 5 and sum(it["rows"] for it in files()) < 340_000, "compaction"
    )
    site.assert_same(TOTAL)
    assert "loaded again" not in site.replicator.log()
