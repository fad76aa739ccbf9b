-- The relations that this session has locked, and whether their definitions are still those that
-- its snapshot sees. A catalog row that has been superseded names that transaction in `xmax`.
SELECT
    latest.identity AS name,
    c.oid IS NULL OR EXISTS (
        SELECT
        FROM (
            VALUES (c.xmax), (n.xmax)
            UNION ALL SELECT xmax FROM pg_attribute WHERE attrelid = c.oid
            UNION ALL SELECT xmax FROM pg_rewrite WHERE ev_class = c.oid
        ) catalog_row(changer),
            -- The oldest transaction that may have committed since the snapshot.
            txid_snapshot_xmin(txid_current_snapshot()) oldest,
            int8(age((oldest % 4294967296)::text::xid)::int8 - age(changer)) distance
        WHERE CASE WHEN distance >= 0 THEN txid_status(oldest + distance) = 'committed' END
    ) AS is_replaced,
    coalesce(
        c.relkind IN ('r', 'p', 'v')
            AND has_table_privilege(c.oid, 'SELECT')
            AND has_schema_privilege(n.oid, 'USAGE'),
        false
    ) AS is_lockable
FROM (
    -- The system's own relations have smaller oids.
    SELECT DISTINCT relation FROM pg_locks WHERE pid = pg_backend_pid() AND relation >= 16384
) l
CROSS JOIN pg_identify_object('pg_class'::regclass, l.relation, 0) latest
LEFT JOIN pg_class c ON c.oid = l.relation
LEFT JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE latest.type IN ('table', 'view', 'materialized view', 'foreign table')
