"""What a policy hides is nowhere in the catalog. See `conftest.py` for Alice's grants."""

import psycopg
import pytest


def everything(target):
    listed = """SELECT table_schema || '.' || table_name FROM information_schema.tables
        WHERE table_schema IN ('pg_catalog', 'information_schema')"""
    functions = """SELECT pg_get_viewdef(oid), pg_get_indexdef(oid), pg_get_partkeydef(oid),
        obj_description(oid), col_description(oid, n) FROM pg_class, generate_series(0, 5) n"""
    with target.connect() as connection:
        queries = [f"SELECT * FROM {table}" for (table,) in connection.execute(listed)]
        queries += [functions, "SELECT pg_get_constraintdef(oid) FROM pg_constraint"]
        return str([connection.execute(sql).fetchall() for sql in queries])


def test_no_table_or_function_shows_what_is_hidden(site):
    hidden = [
        "Order lines",
        "returns",
        "kinds",
        "email",
        "receipts",
        "'total'",
        "euros",
        "GROUP BY",
    ]
    hidden += ["visits_other", "2031", "by_customer", "'reader'", "orders_customer_fkey"]
    all_of_it, hers = everything(site.ours), everything(site.alice)
    assert [word for word in hidden if word not in all_of_it] == []
    assert [word for word in hidden if word in hers] == []
    for shown in ["People who have ordered", "Two letters", "order_number", "What each customer"]:
        assert shown in hers


def test_columns_are_numbered_without_gaps(site):
    sql = """SELECT attnum, attname, col_description(attrelid, attnum) FROM pg_attribute
        WHERE attrelid = 'crm.customers'::regclass ORDER BY 1"""
    assert site.alice.rows(sql) == [
        (1, "id", None),
        (2, "name", None),
        (3, "country", "Two letters"),
    ]


def test_a_filtered_table_has_no_row_count(site):
    sql = """SELECT relname, reltuples, n_live_tup FROM pg_class c
        LEFT JOIN (SELECT relid, n_live_tup FROM pg_stat_user_tables) s ON relid = c.oid
        WHERE relname IN ('customers', 'orders') ORDER BY 1"""
    assert site.alice.rows(sql) == [("customers", -1, None), ("orders", 3, 3)]


def test_a_hidden_table_looks_as_if_it_did_not_exist(site):
    [(oid,)] = site.ours.rows("SELECT 'shop.kinds'::regclass::oid")
    sql = (
        f"SELECT {oid}::regclass::text, has_table_privilege({oid}, 'select'), to_regclass('kinds')"
    )
    assert site.alice.rows(sql) == [(str(oid), None, None)]
    for name in ["kinds", "absent"]:
        with pytest.raises(psycopg.errors.UndefinedTable, match=f'"shop.{name}" does not exist'):
            site.alice.rows(f"SELECT 'shop.{name}'::regclass")


def test_flight_sql_hides_the_same_keys(lab, site):
    planner = lab.planner(site.manifest, "--users", site.users)

    def keys(target):
        client = lab.connect(planner, target.login)
        objects = client.connection.adbc_get_objects(table_name_filter="orders").read_all()
        sql = "SELECT constraint_name FROM information_schema.referential_constraints"
        return str(objects.to_pylist()) + str(client.rows(sql))

    assert "orders_customer_fkey" in keys(site.ours)
    assert "fkey" not in keys(site.alice)
    assert "total" not in keys(site.alice)
