"""Solr as its administrators set it up: fields without an index, handlers' parameters, aliases."""

import re

import pytest

from harness import QueryError, assert_rows
from harness.sources.solr import Solr

ROWS = 3000
KEYS = {"s": "string", "n": "int", "big": "long", "old": "trie", "yes": "boolean", "at": "date"}
TEXTS = ["", " a,b", 'q"\\', "*", "é😀"]


def document(n):
    values = {"s": TEXTS[n] if n < len(TEXTS) else f"s{n}", "n": n, "big": -n, "old": -n}
    return {**values, "id": n, "yes": n == 0, "at": f"{2000 + n}-01-02T03:04:05Z"}


@pytest.fixture(scope="module")
def solr():
    solr = Solr()
    documents = [document(n) for n in range(ROWS)]
    unindexed = {name: f"{kind} -indexed -stored" for name, kind in KEYS.items()}
    solr.create("indexed", {"id": "int", **KEYS}, documents)
    solr.create("unindexed", {"id": "int", **unindexed}, [*documents, {"id": -1}])
    solr.create("handled", {"id": "int", **KEYS}, documents)
    return solr


@pytest.fixture(scope="module")
def client(module_lab, solr):
    return module_lab.serve(solr=solr)


@pytest.mark.parametrize(("method", "count"), [("lookup", 1), ("lookup", 7), ("auto", 250)])
@pytest.mark.parametrize("key", KEYS)
def test_keys_find_a_field_without_an_index(client, key, count, method):
    keys = f"SELECT DISTINCT {key} FROM indexed WHERE id < {count}"
    sql = f"SELECT u.id FROM ({keys}) k LEFT JOIN unindexed u USING ({key})"
    found = ROWS if key == "yes" and count > 1 else count
    assert sorted(client.rows(sql, join_method=method), key=str) == sorted(
        [(n,) for n in range(found)], key=str
    )


@pytest.mark.parametrize(("key", "count"), [("s", 7), ("s", 250), ("n", 250), ("old", 7)])
def test_keys_still_narrow_a_field_without_an_index(client, key, count):
    sql = f"SELECT u.id FROM indexed k LEFT JOIN unindexed u USING ({key}) WHERE k.id < {count}"
    plan = client.analyze(sql, join_method="lookup").text
    assert len(re.findall(rf"Remote solr.*actual {count} rows", plan)) == 2, plan


@pytest.mark.parametrize(
    "condition",
    [
        "s IN ('', ' a,b', '*', 'é😀', 's9')",
        f"s NOT IN ({', '.join(repr(f's{n}') for n in range(200))})",
        f"n IN ({', '.join(str(7 * n) for n in range(200))})",
        "s = '' OR s > 's998' OR s IS NULL",
        "big IN (-1, -3, -5, -7, 9) OR old IN (-2, -4, -6, -8, 9) OR old IS NULL",
        "n <> 3 AND old > -9 AND NOT yes",
        "at IN ('2001-01-02 03:04:05Z', '2003-01-02 03:04:05Z') OR yes",
    ],
    ids=range(7),
)
def test_filters_find_a_field_without_an_index(client, condition):
    sql = f"SELECT id FROM unindexed WHERE {condition}"
    assert '"filter"' in client.explain(sql, pushdown="always").statements("solr")[0]
    expected = client.rows(sql, pushdown="off")
    assert expected
    assert_rows(client.rows(sql, pushdown="always"), expected)


@pytest.mark.parametrize(
    ("defaults", "invariants"),
    [
        ({}, {"rows": 700}),
        ({"omitHeader": "true"}, {}),
        ({}, {"omitHeader": "true"}),
        ({"minExactCount": 1}, {}),
        ({"group": "true", "group.field": "yes", "group.main": "true"}, {}),
    ],
    ids=str,
)
def test_a_handlers_parameters_change_no_answer(solr, client, defaults, invariants):
    solr.set_handler("handled", defaults, invariants)
    for pushdown in ("off", "always"):
        ids = client.rows("SELECT id FROM handled", pushdown=pushdown)
        assert sorted(ids) == [(n,) for n in range(ROWS)]
        assert len(client.rows("SELECT id FROM handled LIMIT 900", pushdown=pushdown)) == 900
        count = "SELECT count(*) FROM handled WHERE n > 0"
        assert client.value(count, pushdown=pushdown) == ROWS - 1


# With these, every search runs out of time.
GIVES_UP = {"timeAllowed": 1, "_appends_": {"fq": "{!frange cache=false l=0}sleep(30,id)"}}


@pytest.mark.parametrize(
    ("defaults", "invariants"),
    [
        (GIVES_UP, {}),
        ({**GIVES_UP, "omitHeader": "true"}, {}),
        (GIVES_UP, {"omitHeader": "true"}),
    ],
    ids=["header", "omitted by default", "always omitted"],
)
def test_a_partial_answer_is_an_error(solr, client, defaults, invariants):
    solr.set_handler("handled", defaults, invariants)
    with pytest.raises(QueryError, match="gave up before|remove omitHeader"):
        # Solr does not always notice that its time is up, and then answers in full.
        for _ in range(100):
            assert len(client.rows("SELECT id FROM handled")) == ROWS


def test_a_handler_that_gives_no_documents_is_an_error(solr, client):
    # An earlier test's failure may have had the table discovered through that test's handler.
    solr.set_handler("handled", {}, {})
    client.rows("REFRESH")
    solr.set_handler("handled", {}, {"rows": 0})
    with pytest.raises(QueryError, match="lacks what was asked for"):
        client.rows("SELECT id FROM handled")


@pytest.fixture(scope="module")
def cloud(module_lab):
    """Two collections that share a unique key's values, and differ in their fields."""
    solr = Solr(cloud=True)
    old = [{"_key_": str(n), "n": n, "s": "ab"[n % 2]} for n in range(5000)]
    new = [{"_key_": str(n), "n": 5000 + n, "s": "bc"[n % 2], "more": n} for n in range(10)]
    solr.create("old", {"n": "int", "s": "string"}, old)
    solr.create("new", {"n": "int", "s": "string -indexed", "more": "int"}, new)
    solr.create("other", {"n": "string"}, [])
    solr.alias("live", "old")
    solr.alias("both", "old", "new")
    solr.alias("nested", "both", "live")
    solr.alias("mixed", "old", "other")
    keys = module_lab.sqlite("CREATE TABLE k(s text)", "INSERT INTO k VALUES ('c')")
    return solr, module_lab.serve(solr=solr, keys=keys)


def test_an_alias_is_a_table_that_follows_it(cloud):
    solr, client = cloud
    assert client.rows("SELECT count(*), max(n) FROM live") == [(5000, 4999)]
    solr.alias("live", "new")
    assert client.rows("SELECT count(*), max(n) FROM live") == [(10, 5009)]
    # The field has lost its index since it was discovered.
    assert (
        client.value("SELECT count(n) FROM k LEFT JOIN live USING (s)", join_method="lookup") == 5
    )


@pytest.mark.parametrize("pushdown", ["off", "always"])
@pytest.mark.parametrize("alias", ["both", "nested"])
def test_an_alias_of_several_collections_has_the_rows_of_all(cloud, alias, pushdown):
    _, client = cloud
    for sql, rows in {
        "SELECT n FROM {}": [(n,) for n in range(5010)],
        "SELECT count(*) FROM {}": [(5010,)],
        "SELECT s, count(*) FROM {} GROUP BY s": [("a", 2500), ("b", 2505), ("c", 5)],
        "SELECT count(*) FROM (SELECT n FROM {} LIMIT 5003) l": [(5003,)],
        "SELECT n FROM {} WHERE more = 3": [(5003,)],
        "SELECT count(*) FROM {} WHERE more IS NULL": [(5000,)],
    }.items():
        assert_rows(client.rows(sql.format(alias), pushdown=pushdown), rows)
    joined = f"SELECT count(n) FROM k LEFT JOIN {alias} USING (s)"
    assert client.value(joined, join_method="lookup") == 5


def test_an_alias_whose_collections_disagree_says_so(cloud):
    with pytest.raises(QueryError, match='field "n" has different types'):
        cloud[1].rows("SELECT * FROM mixed")
