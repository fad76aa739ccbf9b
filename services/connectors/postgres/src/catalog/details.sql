-- What people who browse the tables whose oids are $1 are told of them.
WITH locked AS MATERIALIZED (
    SELECT relation FROM pg_locks WHERE mode = 'AccessExclusiveLock' AND relation IS NOT NULL
),
actions(code, action) AS (
    VALUES ('a', 'noAction'), ('r', 'restrict'), ('c', 'cascade'), ('n', 'setNull'), ('d', 'setDefault')
)
SELECT
    c.oid::int8,
    CASE c.relkind
        WHEN 'p' THEN 'partitioned' WHEN 'v' THEN 'view' WHEN 'm' THEN 'materializedView' ELSE 'table'
    END AS kind,
    (
        SELECT description FROM pg_description
        WHERE objoid = c.oid AND classoid = 'pg_class'::regclass AND objsubid = 0
    ) AS comment,
    ARRAY(
        SELECT json_build_object(
            'name', i.relname,
            'columns', ARRAY(
                SELECT attname FROM unnest((indkey::int2[])[0:indnkeyatts - 1]) WITH ORDINALITY k(number, place)
                JOIN pg_attribute ON attrelid = c.oid AND attnum = number ORDER BY place
            ),
            'role', CASE
                WHEN indisprimary THEN 'primaryKey'
                WHEN NOT indisunique THEN 'plain'
                WHEN EXISTS (
                    SELECT FROM pg_constraint WHERE conrelid = c.oid AND conindid = i.oid AND contype = 'u'
                ) THEN 'uniqueConstraint'
                ELSE 'unique'
            END
        )
        FROM pg_index JOIN pg_class i ON i.oid = indexrelid JOIN pg_am am ON am.oid = i.relam
        WHERE indrelid = c.oid AND indisvalid AND indpred IS NULL AND indexprs IS NULL AND amname = 'btree'
        ORDER BY i.relname
    ) AS indexes,
    ARRAY(
        SELECT json_build_object(
            'name', k.conname,
            'columns', own,
            'target', json_build_object('namespace', nspname, 'name', t.relname),
            'target_columns', theirs,
            'on_update', (SELECT action FROM actions WHERE code = k.confupdtype::text),
            'on_delete', (SELECT action FROM actions WHERE code = k.confdeltype::text)
        )
        FROM pg_constraint k
        JOIN pg_class t ON t.oid = k.confrelid
        JOIN pg_namespace n ON n.oid = t.relnamespace
        CROSS JOIN LATERAL (
            SELECT array_agg(a.attname ORDER BY place) AS own, array_agg(b.attname ORDER BY place) AS theirs
            FROM unnest(k.conkey, k.confkey) WITH ORDINALITY pair(own_number, their_number, place)
            JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = own_number
            JOIN pg_attribute b ON b.attrelid = t.oid AND b.attnum = their_number
        ) names
        -- A key into a partitioned table has a copy for each partition.
        WHERE k.conrelid = c.oid AND k.contype = 'f' AND own IS NOT NULL
            AND NOT EXISTS (SELECT FROM pg_constraint WHERE oid = k.conparentid AND conrelid = c.oid)
        ORDER BY k.conname
    ) AS foreign_keys,
    (
        SELECT json_build_object(
            'definition', definition,
            'columns', CASE WHEN partexprs IS NULL THEN ARRAY(
                SELECT attname FROM pg_attribute WHERE attrelid = c.oid AND attnum = ANY (partattrs)
            ) END
        )
        FROM pg_partitioned_table,
            -- The function would wait for the table's lock.
            LATERAL (
                SELECT CASE WHEN partrelid NOT IN (SELECT relation FROM locked) THEN pg_get_partkeydef(partrelid) END
            ) printed(definition)
        WHERE partrelid = c.oid AND definition IS NOT NULL
    ) AS partition_key,
    (
        SELECT json_build_object(
            'parent', json_build_object('namespace', nspname, 'name', p.relname),
            'bound', coalesce(pg_get_expr(c.relpartbound, 0), '')
        )
        FROM pg_inherits JOIN pg_class p ON p.oid = inhparent JOIN pg_namespace n ON n.oid = p.relnamespace
        WHERE inhrelid = c.oid AND c.relispartition
    ) AS partition_of
FROM pg_class c
WHERE c.oid = ANY ($1)
