-- The schema may hold other tables too. Ours have a key that begins with the collection, or one of three names.
-- The last column says whether Citus can spread the table.
SELECT t.oid::bigint, t.relname::text,
    ARRAY(SELECT p FROM unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) p WHERE NOT has_table_privilege(t.oid, p)),
    a.attname = 'collection'
FROM pg_class t
JOIN pg_namespace n ON n.oid = t.relnamespace
JOIN pg_index i ON i.indrelid = t.oid AND i.indisprimary
JOIN pg_attribute a ON a.attrelid = t.oid AND a.attnum = i.indkey[0]
WHERE n.nspname = $1
    AND (a.attname IN ('collection', 'collection_id') AND a.atttypid = 'bigint'::regtype
        OR t.relname IN ('collections', 'instances', 'migrations'))
ORDER BY t.relname <> 'leases', t.relname
