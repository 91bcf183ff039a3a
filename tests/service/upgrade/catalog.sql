-- All that the schema `xmltm` defines, a row for each thing, but for the views, side tables and triggers' functions that
-- belong to single collections.
WITH relations AS (
    SELECT * FROM pg_class WHERE relnamespace = 'xmltm'::regnamespace AND relname !~ '^(xml_|log_|index_)|__'
)
SELECT concat_ws(' ', 'relation', relname, relkind, relpersistence, relreplident, reloptions, relacl) FROM relations
UNION ALL
SELECT concat_ws(' ', 'column', relname, attnum, attname, format_type(atttypid, atttypmod), attcollation::regcollation,
    attnotnull, attidentity, attstorage, attcompression, attstattarget, pg_get_expr(adbin, adrelid))
FROM relations r JOIN pg_attribute ON attrelid = r.oid AND attnum > 0
LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
UNION ALL
SELECT pg_get_indexdef(oid) FROM relations WHERE relkind = 'i'
UNION ALL
SELECT concat_ws(' ', 'constraint', relname, conname, pg_get_constraintdef(c.oid))
FROM relations r JOIN pg_constraint c ON conrelid = r.oid
UNION ALL
SELECT concat_ws(' ', pg_get_functiondef(oid), proacl) FROM pg_proc
WHERE pronamespace = 'xmltm'::regnamespace AND proname !~ '^capture_[0-9]+$'
