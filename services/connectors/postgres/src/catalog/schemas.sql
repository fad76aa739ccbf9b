-- The schemas that the user may use, apart from the system's, with the tables that it may read.
SELECT
    nspname AS name,
    nspname::text = coalesce(
        (array_remove(current_schemas(false), 'pg_catalog'))[1]::text, 'public'
    ) AS is_default,
    array_remove(array_agg(relname), NULL) AS tables
FROM pg_namespace n
LEFT JOIN pg_class c ON relnamespace = n.oid AND relkind IN ('r', 'p', 'm', 'v', 'f')
    AND has_any_column_privilege(c.oid, 'SELECT')
WHERE nspname !~ '^pg_' AND nspname <> 'information_schema' AND has_schema_privilege(n.oid, 'USAGE')
GROUP BY nspname
