"""The tables and functions of `pg_catalog` and `information_schema`, read with plain SQL."""

import psycopg
import pytest

IN_SHOP = "table_schema IN ('shop', 'crm') AND table_name <> 'daily'"
AS_POSTGRES = [
    f"SELECT table_schema, table_name, table_type FROM information_schema.tables WHERE {IN_SHOP}",
    f"""SELECT table_name, column_name, ordinal_position, column_default, is_nullable, data_type,
        character_maximum_length, character_octet_length, numeric_precision,
        numeric_precision_radix,
        numeric_scale, datetime_precision, udt_schema, udt_name, is_identity, is_generated
        FROM information_schema.columns WHERE {IN_SHOP}""",
    f"""SELECT constraint_name, table_name, constraint_type, nulls_distinct
        FROM information_schema.table_constraints WHERE {IN_SHOP} AND constraint_type <> 'CHECK'""",
    f"""SELECT constraint_name, table_name, column_name, ordinal_position,
        position_in_unique_constraint
        FROM information_schema.key_column_usage WHERE {IN_SHOP}""",
    f"""SELECT constraint_name, table_schema, table_name, column_name
        FROM information_schema.constraint_column_usage WHERE {IN_SHOP}""",
    """SELECT constraint_name, unique_constraint_schema, unique_constraint_name, match_option,
        update_rule, delete_rule FROM information_schema.referential_constraints""",
    f"""SELECT table_name, col_description(format('%I.%I', table_schema, table_name)::regclass::oid,
        ordinal_position) FROM information_schema.columns WHERE {IN_SHOP}""",
    "SELECT tablename, indexname, indexdef FROM pg_indexes WHERE schemaname = 'shop'",
    "SELECT tablename, hasindexes, hastriggers FROM pg_tables WHERE schemaname = 'shop'",
    "SELECT matviewname FROM pg_matviews",
    "SELECT relname, reltuples FROM pg_class WHERE oid = 'shop.orders'::regclass",
    """SELECT inhrelid::regclass, inhparent::regclass::text, pg_get_expr(relpartbound, oid)
        FROM pg_inherits JOIN pg_class ON oid = inhrelid""",
    """SELECT conrelid::regclass, contype, conkey, confkey, pg_get_constraintdef(oid)
        FROM pg_constraint WHERE connamespace = 'shop'::regnamespace""",
    """SELECT indkey, indkey::text, indkey[0], indkey[1], array_lower(indkey, 1),
        array_upper(indkey, 1),
        2 = ANY (indkey), indexrelid::regclass || '!' FROM pg_index
        WHERE indrelid::regclass IN ('shop.orders', 'shop."Order lines"')""",
    """SELECT generate_subscripts(indkey, 1), unnest(indkey),
        (information_schema._pg_expandarray(indkey)).n
        FROM pg_index WHERE indexrelid = 'shop.by_customer'::regclass""",
    """SELECT oid, typname, typlen, typtype, typcategory, typarray, typdelim, format_type(oid,
        NULL),
        format_type(oid, -1), oid::regtype FROM pg_type
        WHERE oid < 4000 AND typrelid = 0 AND typtype <> 'p' AND typname NOT LIKE '%pg\\_%'""",
    "SELECT rngtypid, rngsubtype, rngmultitypid FROM pg_range",
    "SELECT enumtypid::regtype::text LIKE '%mood', enumlabel, enumsortorder FROM pg_enum",
    """SELECT 'int'::regtype::oid, 'double precision[]'::regtype, to_regclass('absent'),
        0::regclass,
        'PG_CLASS'::regclass::oid, 99::regclass, format('%s', 1259::regclass), format_type(1700,
        655366),
        to_regtype('absent'), obj_description('crm.customers'::regclass, 'pg_class')""",
    """SELECT array_agg(oid::regclass ORDER BY relname),
        array_agg(oid::regclass ORDER BY relname)::text[],
        '{23,NULL,text}'::regtype[]::text, regclass 'pg_type' FROM pg_class
        WHERE oid = ANY ('{shop.orders,pg_class}'::regclass[])""",
    "SELECT pg_size_pretty(n) FROM unnest(ARRAY[0, 10239, 10240, 123456789, -20000000000]) n",
    "SELECT * FROM pg_partition_ancestors('shop.visits_2030')",
    """SELECT has_table_privilege('shop.orders', 'select'), has_schema_privilege('crm', 'USAGE'),
        has_column_privilege('shop.orders', 'total', 'SELECT'), has_table_privilege(99,
        'select')""",
    # Keys from one table must not narrow the side of a join that is kept, or what is under a limit.
    """SELECT c.relname, a.attname FROM pg_class c LEFT JOIN pg_attribute a
        ON a.attrelid = c.oid AND a.attname = 'total' WHERE relnamespace = 'shop'::regnamespace""",
    """SELECT count(c.oid), count(*) FROM (SELECT oid FROM pg_class WHERE relname = 'orders') c
        FULL JOIN (SELECT oid FROM pg_class
        WHERE relnamespace = 'shop'::regnamespace) d USING (oid)""",
    """SELECT place FROM (SELECT oid, row_number() OVER (ORDER BY relname) AS place FROM pg_class
        WHERE relnamespace = 'shop'::regnamespace) r JOIN pg_class c USING (oid)
        WHERE relname = 'visits'""",
    """SELECT count(*) FROM (SELECT oid FROM pg_class WHERE relnamespace = 'shop'::regnamespace
        ORDER BY relname LIMIT 2) r JOIN pg_class c USING (oid) WHERE relname = 'visits'""",
    """SELECT relname FROM pg_class c WHERE relnamespace = 'shop'::regnamespace
        AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)""",
]


def described(target, sql):
    with target.connect() as connection:
        connection.execute("SET search_path = pg_catalog")
        cursor = connection.execute(sql)
        return [(it.name, it.type_code) for it in cursor.description], sorted(cursor, key=repr)


@pytest.mark.parametrize("sql", AS_POSTGRES, ids=range(len(AS_POSTGRES)))
def test_names_types_and_values_are_those_of_postgres(site, sql):
    ours = described(site.ours, sql)
    assert ours[1]
    assert ours == described(site.real, sql)


def test_each_table_has_the_columns_of_postgres_and_can_be_read(site):
    columns = """SELECT attname, coalesce(nullif(typbasetype, 0), atttypid)
        FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
        WHERE attrelid = %s::regclass AND attnum > 0 ORDER BY attnum"""
    listed = """SELECT table_schema || '.' || table_name FROM information_schema.tables
        WHERE table_schema IN ('pg_catalog', 'information_schema')"""
    with site.ours.connect() as ours, site.real.connect() as real:
        tables = ours.execute(listed).fetchall()
        assert len(tables) > 75
        for table in tables:
            expected = real.execute(columns, table).fetchall()
            assert ours.execute(columns, table).fetchall()[: len(expected)] == expected, table
            read = ours.execute(f"SELECT * FROM {table[0]}").description
            assert [it.name for it in read][: len(expected)] == [it[0] for it in expected]


def test_the_catalog_and_the_wire_agree_on_types(site):
    columns = (
        "SELECT attname, atttypid FROM pg_attribute WHERE attrelid = %s::regclass ORDER BY attnum"
    )
    with site.ours.connect() as connection:
        for table in ["shop.kinds", "shop.orders", "views.spending", "pg_class", "system.queries"]:
            sent = connection.execute(f"SELECT * FROM {table}").description
            listed = connection.execute(columns, [table]).fetchall()
            assert listed == [(it.name, it.type_code) for it in sent]


@pytest.mark.parametrize(
    ("sql", "state"),
    [
        ("SELECT 'absent'::regclass", "42P01"),
        ("SELECT (nspname || '.x')::regclass FROM pg_namespace", "42P01"),
        ("SELECT '\"open'::regclass", "42601"),
        ("SELECT 'absent'::regtype", "42704"),
        ("SELECT format_type(23)", "42883"),
        ("SELECT format_type('x', 1)", "22P02"),
        ("SELECT has_table_privilege('shop.orders', 'fly')", "22023"),
        ("SELECT '{pg_class,absent}'::regclass[]", "42P01"),
    ],
)
def test_a_mistake_is_named(site, sql, state):
    with site.ours.connect() as connection, pytest.raises(psycopg.Error) as failure:
        connection.execute(sql)
    assert failure.value.sqlstate == state


def test_nothing_but_reading_is_allowed(site):
    sql = """SELECT has_table_privilege('shop.orders', 'INSERT, UPDATE'),
        has_schema_privilege('shop', 'CREATE'), has_table_privilege('shop.orders', 'delete,
        select')"""
    assert site.ours.rows(sql) == [(False, False, True)]


def test_without_a_search_path_every_table_with_a_name_of_its_own_is_visible(site):
    sql = "SELECT 'crm.customers'::regclass, 'spending'::regclass::oid = 'views.spending'::regclass"
    assert site.ours.rows(sql) == [("customers", True)]


def test_ids_are_equal_on_every_planner(lab, site):
    ids = "SELECT oid, relname FROM pg_class UNION ALL SELECT oid, conname FROM pg_constraint"
    ids = f"SELECT * FROM ({ids} UNION ALL SELECT oid, typname FROM pg_type) ORDER BY 1, 2"
    other = lab.connect(lab.planner(site.manifest, "--users", site.users), site.ours.login)
    assert other.rows(ids) == site.ours.rows(ids)
