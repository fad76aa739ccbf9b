-- For the publication and the tables in the JSON document $1: all that the log is silent on.
WITH request AS MATERIALIZED (SELECT $1::json AS document),
publication AS MATERIALIZED (
    SELECT p.oid, p.xmin::text AS version, puballtables,
        pubinsert AND pubupdate AND pubdelete AND pubtruncate AS has_all_operations,
        coalesce(to_jsonb(p) ->> 'pubgencols' = 's', false) AS has_generated_columns
    FROM pg_publication p, request WHERE pubname = (document ->> 'publication')::name
)
SELECT
    pg_current_snapshot()::text AS commits,
    (SELECT to_json(publication) FROM publication) AS publication,
    ARRAY(
        SELECT (
            SELECT json_build_object(
                'has_row_security', relrowsecurity,
                'is_usable', coalesce(has_schema_privilege(n.oid, 'USAGE'), false),
                -- Another publication of the same slot can send a partition's changes as its root's.
                'rerouting', CASE WHEN relispartition THEN (
                    SELECT json_build_object(
                        'is_possible', coalesce(bool_or(pubviaroot), false),
                        'versions', array_agg(xmin::text ORDER BY oid)
                    ) FROM pg_publication
                ) END,
                'columns', ARRAY(
                    SELECT json_build_object(
                        'number', attnum, 'name', attname, 'type', atttypid, 'modifier', atttypmod,
                        'generated', attgenerated
                    )
                    FROM pg_attribute
                    WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped
                        AND has_column_privilege(c.oid, attnum, 'SELECT')
                    ORDER BY attnum
                ),
                'types', ARRAY(
                    WITH RECURSIVE used(type) AS (
                        SELECT atttypid FROM pg_attribute
                        WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped
                            AND has_column_privilege(c.oid, attnum, 'SELECT')
                        UNION
                        SELECT part FROM used JOIN pg_type t ON t.oid = type, unnest(
                            ARRAY[typelem, typbasetype]
                                || ARRAY(SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0)
                                || ARRAY(SELECT rngsubtype FROM pg_range WHERE type IN (rngtypid, rngmultitypid))
                        ) part
                        WHERE part <> 0
                    )
                    SELECT json_build_object(
                        'name', typname,
                        'parts', ARRAY(SELECT oid || ' ' || enumlabel FROM pg_enum WHERE enumtypid = type ORDER BY oid)
                            || ARRAY(
                                SELECT attnum || ' ' || atttypid FROM pg_attribute
                                WHERE attrelid = typrelid AND attnum > 0 ORDER BY attnum
                            ),
                        -- A query reads a cast to text, and the log has what the type itself prints.
                        'prints_otherwise',
                            type < 16384 AND (typname LIKE 'reg%' OR typname IN ('xml', 'aclitem', '_box'))
                            OR type >= 16384 AND EXISTS (
                                SELECT FROM pg_cast WHERE castsource = type AND casttarget = 25 AND castmethod = 'f'
                            )
                            OR EXISTS (
                                SELECT FROM pg_type element
                                WHERE element.oid = t.typelem AND element.typtype = 'd'
                                    AND element.typcategory IN ('S', 'I') AND element.typbasetype NOT IN (25, 1043)
                            )
                    )
                    FROM used JOIN pg_type t ON t.oid = type
                    ORDER BY type
                ),
                'members', ARRAY(
                    WITH RECURSIVE family(member) AS (
                        SELECT c.oid UNION SELECT inhrelid FROM family JOIN pg_inherits ON inhparent = member
                    )
                    SELECT json_build_object(
                        'oid', m.oid::int8,
                        'name', format('%s.%I', m.relnamespace::regnamespace, m.relname),
                        'kind', m.relkind,
                        'is_logged', m.relpersistence = 'p',
                        'file', m.relfilenode,
                        'identity', m.relreplident,
                        'keys', ARRAY(
                            SELECT json_build_object(
                                'is_primary', indisprimary,
                                'is_identity', indisreplident,
                                'columns', ARRAY(
                                    SELECT attname FROM unnest((indkey::int2[])[0:indnkeyatts - 1]) WITH ORDINALITY k(number, place)
                                    JOIN pg_attribute ON attrelid = m.oid AND attnum = number ORDER BY place
                                )
                            )
                            FROM pg_index
                            WHERE indrelid = m.oid AND (indisprimary OR indisreplident) AND indisvalid AND indimmediate
                            ORDER BY indisprimary
                        ),
                        -- These change even if a table leaves and comes back between two looks.
                        'attachments', ARRAY(SELECT xmin::text FROM pg_inherits WHERE inhrelid = ANY (line) ORDER BY inhrelid, inhparent),
                        'listings', ARRAY(
                            SELECT json_build_object('version', version, 'is_whole', is_whole) FROM (
                                SELECT 'all', true FROM publication WHERE puballtables
                                UNION ALL
                                SELECT r.oid::text, prqual IS NULL AND prattrs IS NULL
                                FROM pg_publication_rel r JOIN publication p ON p.oid = prpubid WHERE prrelid = ANY (line)
                                UNION ALL
                                SELECT s.oid || ' ' || d.xmin::text, true
                                FROM pg_publication_namespace s JOIN publication p ON p.oid = pnpubid
                                JOIN pg_depend d ON d.refclassid = 'pg_namespace'::regclass AND d.refobjid = pnnspid
                                WHERE d.classid = 'pg_class'::regclass AND d.objid = ANY (line)
                            ) listing(version, is_whole)
                            ORDER BY version
                        )
                    )
                    FROM family JOIN pg_class m ON m.oid = member, LATERAL (
                        WITH RECURSIVE above(ancestor) AS (
                            SELECT member
                            UNION
                            SELECT inhparent FROM above JOIN pg_inherits ON inhrelid = ancestor WHERE m.relispartition
                        )
                        SELECT array_agg(ancestor) AS line FROM above
                    ) lineage
                    ORDER BY m.oid <> c.oid, m.oid
                )
            )
            FROM pg_namespace n JOIN pg_class c ON relnamespace = n.oid
            WHERE nspname = (asked ->> 'namespace')::name AND relname = (asked ->> 'name')::name
        )
        FROM request, json_array_elements(document -> 'tables') WITH ORDINALITY a(asked, place)
        ORDER BY place
    ) AS tables
