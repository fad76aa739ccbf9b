-- The keys of the indexes on the tables whose oids are $1, but for whole columns in plain btrees.
SELECT
    indrelid::int8 AS table_oid,
    indexrelid::int8 AS index_oid,
    a.attname AS name,
    (SELECT typname FROM pg_type WHERE oid = a.atttypid) AS type_name,
    pg_get_indexdef(indexrelid, a.attnum, false) AS definition,
    amname AS method,
    opcname AS operator_class,
    CASE WHEN has_schema_privilege(opcnamespace, 'USAGE')
        THEN opcnamespace::regnamespace::text
    END AS class_schema,
    a.attnum = 1 AS is_first,
    indpred IS NOT NULL AS is_partial
FROM pg_index
JOIN pg_attribute a ON a.attrelid = indexrelid AND a.attnum BETWEEN 1 AND indnkeyatts
JOIN pg_opclass o ON o.oid = indclass[a.attnum - 1]
JOIN pg_am am ON am.oid = opcmethod
WHERE indrelid = ANY ($1) AND indisvalid
    AND (indkey[a.attnum - 1] = 0 OR amname <> 'btree' OR opcname = 'citext_ops')
    -- Printing a definition waits for these locks.
    AND indrelid NOT IN (
        SELECT relation FROM pg_locks WHERE mode = 'AccessExclusiveLock' AND relation IS NOT NULL
    )
ORDER BY indexrelid, a.attnum
