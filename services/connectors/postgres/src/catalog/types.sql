-- The types whose oids are $1, and those that they are domains over or arrays of.
WITH RECURSIVE needed AS (
    SELECT oid FROM unnest($1) oid
    UNION
    SELECT CASE typtype WHEN 'd' THEN typbasetype ELSE typelem END
    FROM needed JOIN pg_type USING (oid)
)
SELECT
    oid::int8,
    typname AS name,
    typnamespace = 'pg_catalog'::regnamespace AS is_builtin,
    nullif(typbasetype, 0)::int8 AS base,
    typtypmod AS modifier,
    CASE WHEN typinput = 'array_in'::regproc THEN typelem::int8 END AS element,
    CASE typtype WHEN 'e' THEN ARRAY(
        SELECT enumlabel FROM pg_enum WHERE enumtypid = needed.oid ORDER BY enumsortorder
    ) END AS labels
FROM needed JOIN pg_type USING (oid)
