-- The schema to describe, and how the database treats text. $1 is the schema's name, or NULL.
SELECT
    n.nspname AS schema,
    has_schema_privilege(n.oid, 'USAGE') AS is_usable,
    pg_encoding_to_char(d.encoding) = 'UTF8' AS is_utf8,
    current_setting('server_version_num')::int / 10000 AS version,
    ARRAY(
        SELECT collname FROM pg_collation
        WHERE collnamespace = 'pg_catalog'::regnamespace
            AND collname IN ('C.utf8', 'C.UTF-8', 'pg_c_utf8')
        ORDER BY collname
    ) AS c_collations,
    json_build_object(
        -- Through JSON, because PostgreSQL 14 has no such column.
        'provider', coalesce(to_json(d) ->> 'datlocprovider', 'c'),
        'locale', d.datcollate,
        'is_deterministic', true
    ) AS collation
FROM pg_database d, pg_namespace n
WHERE d.datname = current_database()
    AND n.nspname::text = coalesce(
        $1, (array_remove(current_schemas(false), 'pg_catalog'))[1]::text, 'public'
    )
