-- What ANALYZE found in the tables or indexes whose oids are $1, and in some of their partitions.
WITH RECURSIVE family AS (
    SELECT root, root AS member FROM unnest($1) root
    UNION
    SELECT root, inhrelid FROM family JOIN pg_inherits ON inhparent = member
),
leaves AS (
    SELECT root, member,
        row_number() OVER (PARTITION BY root ORDER BY member DESC) AS position,
        count(*) OVER (PARTITION BY root) AS leaves,
        sum(leaf.reltuples) OVER (PARTITION BY root) AS all_rows,
        parent.reltuples AS analysed_rows
    FROM family JOIN pg_class leaf ON leaf.oid = member JOIN pg_class parent ON parent.oid = root
    WHERE leaf.relispartition AND member <> root AND leaf.relkind IN ('r', 'i') AND leaf.reltuples > 0
),
-- Autovacuum analyses partitions, but never their parent. At most 32 are read, evenly spread.
wanted AS (
    SELECT root, root AS member FROM unnest($1) root
    UNION ALL
    SELECT root, member FROM leaves
    WHERE (position - 1) % ((leaves + 31) / 32) = 0 AND analysed_rows < 0.95 * all_rows
)
SELECT
    root::int8 AS table_oid,
    CASE WHEN member <> root THEN c.reltuples END AS partition_rows,
    attname AS column_name,
    null_frac AS null_share,
    avg_width AS width,
    n_distinct AS distinct_values,
    correlation,
    (coalesce(most_common_elems::text, most_common_vals::text)::text[])[:100] AS common_values,
    (coalesce(most_common_elem_freqs, most_common_freqs))[:100] AS common_shares,
    histogram_bounds::text::text[] AS histogram
FROM wanted
JOIN pg_class c ON c.oid = member
JOIN pg_namespace n ON n.oid = c.relnamespace
JOIN pg_stats s ON s.schemaname = n.nspname AND s.tablename = c.relname
WHERE s.inherited = EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid)
