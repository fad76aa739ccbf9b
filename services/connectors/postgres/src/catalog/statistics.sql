-- What ANALYZE found in the tables whose oids are $1. A parent's rows include its children's.
SELECT
    c.oid::int8 AS table_oid,
    attname AS column_name,
    null_frac AS null_share,
    avg_width AS width,
    n_distinct AS distinct_values,
    correlation,
    (most_common_vals::text::text[])[:100] AS common_values,
    most_common_freqs[:100] AS common_shares,
    histogram_bounds::text::text[] AS histogram
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
JOIN pg_stats s ON s.schemaname = n.nspname AND s.tablename = c.relname
WHERE c.oid = ANY ($1) AND s.inherited = EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid)
