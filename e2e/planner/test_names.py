"""How names in a query are found, and what the result's columns are called."""

import pytest

from harness import QueryError


@pytest.fixture(scope="module")
def client(module_lab, shop):
    crm = module_lab.postgres(
        'CREATE TABLE "People"("ID" int PRIMARY KEY, "FullName" text, "Größe" int)',
        """INSERT INTO "People" VALUES (1, 'Ann', 170), (2, 'Raj', 180)""",
        'CREATE TABLE twin(n int, "N" int); INSERT INTO twin VALUES (1, 2)',
        'CREATE TABLE "TWIN"(n int); INSERT INTO "TWIN" VALUES (3)',
        "CREATE TABLE orders(id int); INSERT INTO orders VALUES (70)",
    )
    return module_lab.serve(shop=shop, crm=crm)


@pytest.mark.parametrize(
    ("sql", "rows"),
    [
        ("SELECT fullname FROM people WHERE id = 1", [("Ann",)]),
        ("SELECT PEOPLE.FULLNAME FROM CRM.PEOPLE WHERE crm.people.id = 2", [("Raj",)]),
        ("SELECT tributary.crm.people.id FROM tributary.crm.people WHERE GRÖßE = 170", [(1,)]),
        ("SELECT item FROM shop.orders o JOIN people p ON o.ID = p.id AND p.ID = 2", [("paddle",)]),
        ("SELECT fullname FROM (SELECT * FROM people) t ORDER BY id DESC LIMIT 1", [("Raj",)]),
        ("WITH t AS (SELECT p.* FROM people p) SELECT max(id) FROM T", [(2,)]),
        ("WITH people AS (SELECT 9 AS id) SELECT id FROM people", [(9,)]),
        ("SELECT count(*) FROM people a JOIN people b USING (id)", [(2,)]),
        # The inner table's "ID" is nearer than the outer one's id.
        ("SELECT id FROM crm.orders WHERE EXISTS (SELECT 1 FROM people WHERE id = 1)", [(70,)]),
        ("SELECT -id AS id FROM people ORDER BY id", [(-2,), (-1,)]),
        ('SELECT id AS "Key" FROM people GROUP BY key ORDER BY KEY DESC', [(2,), (1,)]),
        ("SELECT id FROM people UNION SELECT 0 ORDER BY id", [(0,), (1,), (2,)]),
        ('SELECT n, "N" FROM twin', [(1, 2)]),
        ('SELECT n FROM "TWIN"', [(3,)]),
        ("SELECT id FROM people ORDER BY 1 OFFSET 1 ROW FETCH FIRST 5 ROWS ONLY", [(2,)]),
        (
            """WITH RECURSIVE r AS (SELECT id FROM people WHERE id = 2
               UNION ALL SELECT id * 2 FROM r WHERE id < 8) SELECT max(id) FROM r""",
            [(8,)],
        ),
        ("SELECT current_user, current_database()", [("anonymous", "tributary")]),
    ],
)
def test_a_name_is_found(client, sql, rows):
    assert client.rows(sql) == rows


def test_the_schema_setting_comes_first(client):
    assert client.value("SELECT max(id) FROM orders", schema="crm") == 70
    assert client.value("SELECT max(id) FROM orders", schema="SHOP") == 3
    assert client.value("SELECT max(id) FROM people", schema="shop") == 2


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELECT * FROM orders", "ambiguous; write crm.orders or shop.orders"),
        ("SELECT * FROM Twin", 'ambiguous; write crm."TWIN" or crm.twin'),
        ("SELECT N FROM twin", 'ambiguous; write n or "N"'),
        ('SELECT * FROM "people"', 'did you mean crm."People"'),
        ("SELECT * FROM shop.ordres", "did you mean .*shop.orders"),
        ("SELECT * FROM shpo.orders", "did you mean shop"),
        ("SELECT * FROM other.shop.orders", "one catalog tributary"),
        ("SELECT prise FROM shop.orders", "prise does not exist; did you mean shop.orders.price"),
        ('SELECT "id" FROM people', 'did you mean .*"ID"'),
        ("SELECT id FROM shop.orders a, shop.orders b", "id is ambiguous"),
        ("SELECT * FROM shop.orders TABLESAMPLE SYSTEM (1) REPEATABLE (1)", "not supported"),
        ("SELECT 1 +", "syntax error"),
    ],
)
def test_a_wrong_name_gets_a_hint(client, sql, message):
    with pytest.raises(QueryError, match=message):
        client.rows(sql)


@pytest.mark.parametrize(
    ("sql", "names", "row"),
    [
        ("SELECT 1, 1", ["1", "1"], (1, 1)),
        ('SELECT 1 AS a, 2 AS a, 3 AS "a#2"', ["a", "a", "a#2"], (1, 2, 3)),
        ("SELECT a.id, b.id FROM crm.orders a, crm.orders b", ["id", "id"], (70, 70)),
        ("SELECT * FROM crm.orders a JOIN crm.orders b ON a.id = b.id", ["id", "id"], (70, 70)),
        ("SELECT id, *, id + 1 AS id FROM crm.orders", ["id", "id", "id"], (70, 70, 71)),
        ("SELECT id, id::text FROM crm.orders", ["id", "id::TEXT"], (70, "70")),
        ("SELECT count(*), count(*) FROM people", ["count(*)", "count(*)"], (2, 2)),
        ("SELECT id, Id FROM people ORDER BY 2 LIMIT 1", ["ID", "ID"], (1, 1)),
    ],
)
def test_result_columns_may_repeat(client, sql, names, row):
    assert client.table(sql).column_names == names
    assert client.rows(sql) == [row]


def test_information_schema_describes_tables(client):
    columns = """SELECT column_name, data_type, numeric_scale FROM information_schema.columns
                 WHERE table_schema = 'shop' ORDER BY ordinal_position"""
    assert client.rows(columns) == [
        ("id", "BIGINT", 0),
        ("item", "VARCHAR", None),
        ("price", "DECIMAL", 2),
        ("placed", "DATE", None),
    ]
    keys = "SELECT table_name, column_name FROM information_schema.key_column_usage ORDER BY 1"
    assert client.rows(keys) == [("People", "ID"), ("orders", "id")]
    assert client.rows("SHOW TABLES FROM shop") == [("shop", "orders", "TABLE")]
    assert ("price", "DECIMAL(8,2)", "YES") in client.rows("DESCRIBE shop.orders")
    assert client.rows("SELECT name, table_count FROM system.sources") == [("crm", 4), ("shop", 1)]
