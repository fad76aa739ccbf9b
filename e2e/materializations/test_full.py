"""Copies that are made whole at intervals, copies of views, the result cache, and advice."""

import time

import pytest
import yaml

from harness import QueryError, assert_rows, materialization, tributary, wait_until
from harness.files import files_source, write_files
from harness.rules import policy, view
from materializations.site import LARGE, TOTAL, Site
from monitoring.tools import sample

STALE = {"max_staleness": "1h", "result_cache": "off"}


def replicating(lab, *documents, flags=(), **sources):
    return lab.planner(lab.manifest(*documents, **sources), "--replicate", *flags)


def full(name, lab, interval="1h", **spec):
    return materialization(
        name, lab.folder / "store", "full", refresh={"interval": interval}, **spec
    )


@pytest.mark.parametrize("kind", ["postgres", "mysql", "sqlite"])
def test_any_source_is_copied_again_at_each_interval(lab, kind):
    source = lab.source(
        kind,
        "CREATE TABLE t(id int PRIMARY KEY, price decimal(8, 2), day date, note varchar(9))",
        "CREATE TABLE nothing_yet(id int)",
        "INSERT INTO t VALUES (1, 1.50, '2026-01-02', 'é'), (2, NULL, NULL, NULL)",
    )
    client = lab.connect(replicating(lab, full("copy", lab, "1s", source="s"), s=source))
    assert_rows(
        client.rows("SELECT * FROM t", engine="copy", **STALE), client.rows("SELECT * FROM t")
    )
    assert client.rows("SELECT * FROM nothing_yet", engine="copy", **STALE) == []
    with pytest.raises(QueryError, match="set max_staleness"):
        client.rows("SELECT * FROM t", engine="copy")

    source.execute("DELETE FROM t WHERE id = 2")
    time.sleep(0.1)
    assert client.value("SELECT count(*) FROM t", engine="copy", max_staleness="50ms") == 1


def test_the_old_version_is_served_while_the_source_fails(lab):
    folder = write_files(lab.folder / "data", {"t.csv": "n\n1\n2\n"})
    client = lab.connect(
        replicating(lab, *files_source("s", folder), full("copy", lab, "1s", source="s"))
    )
    assert client.value("SELECT sum(n) FROM t", engine="copy", **STALE) == 3
    folder.rename(lab.folder / "away")
    state = "SELECT state FROM system.materializations WHERE fault IS NOT NULL"
    assert wait_until(lambda: client.rows(state), "the fault to show") == [("failed",)]
    assert client.value("SELECT sum(n) FROM t", engine="copy", **STALE) == 3


REPORT = """SELECT r.name, t.n, count(*) AS rows, sum(t.id) / 7.0 AS share,
    max(t.note)::uuid AS last, interval '1 day' * t.n AS span,
    array_agg(t.id ORDER BY t.id) FILTER (WHERE t.id < 300) AS first
    FROM db.t JOIN lookup.regions r ON r.id = t.n % 2 GROUP BY 1, 2 ORDER BY t.n DESC"""


def test_a_view_across_sources_is_copied_with_its_types_and_order(lab):
    db = lab.postgres(*LARGE)
    lookup = lab.sqlite(
        "CREATE TABLE regions(id int, name text)", "INSERT INTO regions VALUES (0, 'EU'), (1, 'US')"
    )
    plain = view("plain", "SELECT * FROM db.t")
    documents = [plain, full("copy", lab, view="report"), full("all", lab, view="plain")]
    manifest = lab.manifest(view("report", REPORT), *documents, db=db, lookup=lookup)
    client = lab.connect(lab.planner(manifest, "--replicate"))
    sql = "SELECT *, share * 3, last::text FROM views.report"
    assert client.table(sql, engine="copy", **STALE) == client.table(sql)
    assert "Scan copy: views.report" in client.explain(sql, **STALE).text
    assert "Scan copy" not in client.explain(sql).text
    assert "Scan copy" not in client.explain(sql, engine="db", **STALE).text
    assert "Scan copy" not in client.explain(sql, timezone="Asia/Tokyo", **STALE).text
    assert client.value("SELECT rows FROM report WHERE n = $1", [7], engine="copy", **STALE) == 3000
    assert client.value("SELECT count(*) FROM plain", engine="all", **STALE) == 300_000
    assert "Remote db" in client.explain("SELECT * FROM plain WHERE id = 7", **STALE).text

    changed = lab.manifest(view("report", "SELECT 5::int AS n"), *documents, db=db, lookup=lookup)
    changed.replace(manifest)
    wait_until(lambda: client.rows("SELECT n FROM report") == [(5,)], "the new definition")
    assert client.rows("SELECT * FROM report", **STALE) == [(5,)]
    assert client.rows("SELECT * FROM report", engine="copy", **STALE) == [(5,)]


def test_a_copy_shows_a_user_nothing_that_its_source_would_not(lab):
    users = lab.folder / "users.yaml"
    for user in ("ann", "bob"):
        tributary("user", "add", user, "--users", users, stdin="secret")
    views = {
        "open": ("SELECT n, count(*) AS rows FROM db.t GROUP BY n", "invoker"),
        "closed": ("SELECT n, count(*) AS rows FROM db.t GROUP BY n", "definer"),
        "mine": ("SELECT current_user AS who, count(*) FROM db.t", "invoker"),
    }
    part = {"schema": "db", "tables": ["t"], "rowFilter": "n < 2", "masks": {"note": "'x'"}}
    planner = replicating(
        lab,
        *(view(name, sql, security=security) for name, (sql, security) in views.items()),
        *(full(f"{name}-copy", lab, view=name) for name in views),
        full("copy", lab, source="db"),
        policy("ann", {"schema": "*"}, users=["ann"]),
        policy("bob", part, {"schema": "views"}, users=["bob"]),
        flags=["--users", users],
        db=lab.postgres(*LARGE),
    )
    ann, bob = (
        lab.connect(planner, {"username": user, "password": "secret"}, max_staleness="1h")
        for user in ("ann", "bob")
    )
    sql = "SELECT count(*), max(note) FROM t"
    assert ann.rows(sql, engine="copy")[0][0] == 300_000
    assert bob.rows(sql, engine="copy") == [(6000, "x")]
    assert ann.value("SELECT count(*) FROM open", engine="open-copy") == 100
    assert bob.value("SELECT count(*) FROM open", engine="open-copy") == 2
    assert bob.value("SELECT count(*) FROM closed", engine="closed-copy") == 100
    assert "copy" not in bob.explain("SELECT * FROM closed").text
    assert bob.rows("SELECT * FROM mine", engine="mine-copy") == [("bob", 6000)]
    fault = (
        "SELECT fault FROM system.materializations WHERE name = 'mine-copy' AND state = 'failed'"
    )
    assert "depend on who asks" in wait_until(lambda: ann.rows(fault), "the refusal")[0][0]


def test_staleness_does_not_keep_a_right_that_was_taken_away(lab):
    db = lab.postgres(*LARGE, "CREATE TABLE allowed AS SELECT 7 AS n")
    part = {"schema": "db", "tables": ["t"], "rowFilter": "n IN (SELECT n FROM db.allowed)"}
    mine = "SELECT id FROM db.t JOIN db.allowed USING (n) WHERE current_user <> ''"
    planner = replicating(
        lab,
        full("copy", lab, source="db"),
        view("mine", mine, security="definer"),
        policy("all", part, {"schema": "views"}, users=["*"]),
        db=db,
    )
    client = lab.connect(planner, max_staleness="1h")
    wait_until(lambda: list(lab.folder.glob("store/copy/_data/*.parquet")), "the copy")
    counts = ["SELECT count(*) FROM t", "SELECT count(*) FROM mine"]
    assert list(map(client.value, counts)) == [3000, 3000]
    db.execute("DELETE FROM allowed")
    assert list(map(client.value, counts)) == [0, 0]


def test_a_result_is_reused_only_while_it_is_provably_valid(lab):
    site = Site(lab, *LARGE, "CREATE TABLE other(id int PRIMARY KEY)")
    site.assert_same(TOTAL, "SELECT * FROM other")
    client = lab.connect(site.planner)

    def is_reused(sql, parameters=None, **settings):
        def hits():
            return sample(site.planner.http("/metrics")[1], "tributary_result_cache_hits_total")

        before = hits()
        client.rows(sql, parameters, **settings)
        return hits() > before

    copy = {"engine": "copy"}
    assert [is_reused(TOTAL, **copy) for _ in range(2)] == [False, True]
    site.database.execute("INSERT INTO other VALUES (1)")
    assert is_reused(TOTAL, **copy)
    site.database.execute("UPDATE t SET n = 0 WHERE id = 7")
    assert client.rows(TOTAL, **copy) == site.database.rows(TOTAL)
    some = "SELECT count(*) FROM t WHERE n < $1"
    assert [is_reused(some, [n], **copy) for n in (1, 2, 1)] == [False, False, True]

    stale = {"engine": "db", "max_staleness": "1h"}
    for sql, settings, expected in [
        (TOTAL, {"engine": "db"}, False),
        (TOTAL, stale, True),
        (TOTAL, {**stale, "max_staleness": "1ms"}, False),
        (TOTAL, {**stale, "result_cache": "off"}, False),
        ("SELECT now(), count(*) FROM t", copy, False),
        ("SELECT now(), count(*) FROM t", stale, True),
        ("SELECT random(), count(*) FROM t", stale, False),
        ("SELECT clock_timestamp(), count(*) FROM t", stale, False),
        ("SELECT count(*) FROM system.queries", stale, False),
        ("SELECT * FROM t", stale, False),
    ]:
        assert [is_reused(sql, **settings) for _ in range(2)] == [False, expected], (sql, settings)

    site.rewrite(*site.sources, site.copy, policy("none", {"schema": "views"}, users=["*"]))

    def is_denied():
        try:
            client.rows(TOTAL, **stale)
        except QueryError:
            return True

    wait_until(is_denied, "the policy to close the kept result too")


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_advice_names_the_tables_of_the_slow_queries(lab, log_format):
    db = lab.postgres(*LARGE, "CREATE TABLE small(id int PRIMARY KEY)", "ANALYZE")
    manifest = lab.manifest(db=db)
    planner = lab.planner(manifest, "--log-format", log_format)
    client = lab.connect(planner)
    for sql in (
        TOTAL,
        'SELECT "note"\nFROM t ORDER BY 1 LIMIT 1',
        "SELECT * FROM small WHERE id = 1",
    ):
        client.rows(sql)
    wait_until(lambda: planner.log().count("succeeded") == 3, "the log")
    printed = tributary("advise", "-f", manifest, stdin=planner.log()).stdout
    assert "Expected gain: 2 queries" in printed
    assert yaml.safe_load(printed) == materialization(
        "db-copy", "copies", source="db", tables={"include": ["t"]}
    )
    lookups = "SELECT * FROM t WHERE id = 1; SELECT 1"
    assert "No Materialization" in tributary("advise", "-f", manifest, stdin=lookups).stdout


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"source": "nope"}, 'no valid DataSource "nope"'),
        ({"source": "s", "view": "v"}, "exactly one of source, view"),
        ({"view": "v"}, "must be full for a view"),
        ({"source": "s"}, "changes needs PostgreSQL"),
        ({"source": "s", "refresh": {"slot": "A b"}}, "spec.refresh.slot: must be"),
    ],
)
def test_a_wrong_materialization_says_what_is_wrong(lab, spec, words):
    manifest = lab.manifest(materialization("copy", "store", **spec), s=lab.sqlite())
    result = tributary("check", "-f", manifest, status=1)
    assert words in result.stdout + result.stderr
