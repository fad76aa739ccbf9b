-- The tables whose oids are $1, with the columns that the user may read.
WITH RECURSIVE family AS (
    SELECT root, root AS member FROM unnest($1) root
    UNION
    SELECT root, inhrelid FROM family JOIN pg_inherits ON inhparent = member
),
-- Asking for a table's size waits for these locks.
locked AS MATERIALIZED (
    SELECT relation FROM pg_locks WHERE mode = 'AccessExclusiveLock' AND relation IS NOT NULL
),
members AS MATERIALIZED (
    SELECT root, member, relkind, reltuples, relpages,
        relkind = 'p' OR relam IN (SELECT oid FROM pg_am WHERE amname = 'heap') AS is_heap,
        CASE
            WHEN relkind NOT IN ('r', 'm') THEN 0
            WHEN member IN (SELECT relation FROM locked) THEN relpages
            ELSE coalesce(pg_relation_size(member), 0) / current_setting('block_size')::int
        END AS pages
    FROM family JOIN pg_class ON oid = member
),
sizes AS (
    SELECT root,
        count(*) > 1 AS has_children,
        bool_or(relkind = 'f') AS is_partly_foreign,
        sum(pages)::int8 AS pages,
        bool_and(is_heap) AS is_heap,
        count(*) FILTER (WHERE pages > 0) AS partitions,
        -- The size of the partition that a page is typically in.
        coalesce(sum(pages::float8 * pages) / nullif(sum(pages), 0), 0)::int8 AS pages_each,
        -- Pages hold as many rows as they did when rows were last counted.
        sum(reltuples::float8 / relpages * pages)
            FILTER (WHERE relpages > 0 AND reltuples > 0) AS counted_rows,
        sum(pages) FILTER (WHERE relpages > 0 AND reltuples > 0)::int8 AS counted_pages
    FROM members
    GROUP BY root
)
SELECT
    c.oid::int8,
    c.relname AS name,
    c.relkind AS kind,
    c.relispopulated AS is_populated,
    c.reltuples AS recorded_rows,
    s.has_children,
    s.is_partly_foreign,
    s.pages,
    s.pages_each,
    s.partitions,
    (SELECT partattrs[0] FROM pg_partitioned_table WHERE partrelid = c.oid AND partstrat <> 'h')
        AS partition_key,
    s.counted_rows / nullif(s.counted_pages, 0) AS rows_per_page,
    -- Ranges of ctid are read without a full scan since version 14, and need the whole table's grant.
    coalesce(
        current_setting('server_version_num')::int >= 140000
            AND has_table_privilege(c.oid, 'SELECT')
            AND s.is_heap,
        false
    ) AS has_page_ranges,
    -- LOCK needs the whole table's grant. It misses what a policy reads, and would take every child.
    c.relkind = 'r' AND NOT c.relrowsecurity AND NOT s.has_children
        AND has_table_privilege(c.oid, 'SELECT') AS is_lockable,
    ARRAY(
        SELECT json_build_object(
            'number', attnum,
            'name', attname,
            'type_oid', atttypid::int8,
            'modifier', atttypmod,
            'declared_type', format_type(atttypid, atttypmod),
            'comment', (
                SELECT description FROM pg_description
                WHERE objoid = c.oid AND classoid = 'pg_class'::regclass AND objsubid = attnum
            ),
            'is_not_null', attnotnull AND NOT EXISTS (
                SELECT FROM pg_constraint
                WHERE conrelid = c.oid AND contype = 'n' AND NOT convalidated AND conkey[1] = attnum
            ),
            'collation', (
                SELECT json_build_object(
                    'name', format('%s.%I', collnamespace::regnamespace, collname),
                    'provider', collprovider,
                    'locale', collcollate,
                    'is_deterministic', collisdeterministic
                )
                FROM pg_collation
                WHERE oid = attcollation AND collprovider <> 'd'
            )
        )
        FROM pg_attribute
        WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped
            AND has_column_privilege(c.oid, attnum, 'SELECT')
        ORDER BY attnum
    ) AS attributes,
    ARRAY(
        SELECT json_build_object(
            'keys', (indkey::int2[])[0:indnkeyatts - 1],
            'is_unique', indisunique,
            'is_primary', indisprimary
        )
        FROM pg_index JOIN pg_class i ON i.oid = indexrelid JOIN pg_am am ON am.oid = i.relam
        WHERE indrelid = c.oid AND indisvalid AND indpred IS NULL AND amname = 'btree'
        ORDER BY indexrelid
    ) AS indexes
FROM sizes s JOIN pg_class c ON c.oid = s.root
ORDER BY c.relname
