-- The schema to describe, and how the database treats text. $1 is the schema's name, or NULL.
SELECT
    n.nspname AS schema,
    has_schema_privilege(n.oid, 'USAGE') AS is_usable,
    pg_encoding_to_char(d.encoding) = 'UTF8' AS is_utf8,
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
