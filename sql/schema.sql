-- Inspecting and making the schema, and noting its format.

-- name: server
SELECT current_setting('server_encoding'), current_setting('server_version_num')::integer,
    current_setting('fsync') = 'on', n.oid IS NOT NULL, coalesce(has_schema_privilege(n.oid, 'USAGE'), true),
    EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid AND relname = 'migrations')
FROM (SELECT) one LEFT JOIN pg_namespace n ON nspname = $1

-- name: lock_migrations
-- Instances that start together take turns. The lock ends with the transaction.
SELECT pg_advisory_xact_lock(hashtextextended('xmltm migrations in ' || $1, 0))

-- name: create_schema
CREATE SCHEMA {schema}

-- name: create_migrations
CREATE TABLE {schema}.migrations (version integer PRIMARY KEY, at timestamptz NOT NULL DEFAULT now())

-- name: format_version
SELECT coalesce(max(version), 0) FROM {schema}.migrations

-- name: note_migration
INSERT INTO {schema}.migrations (version) VALUES ($1)

-- name: own_tables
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

-- name: open_definers
-- The SECURITY DEFINER functions that PUBLIC, the grantee 0, may execute, and whether the role can revoke that. They are
-- XMLTM's own in the schema $1, or without a schema all that this transaction has made. has_function_privilege would
-- fail on any function in the database that is dropped meanwhile.
SELECT p.oid::regprocedure::text, pg_has_role(p.proowner, 'USAGE')
FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
WHERE p.prosecdef
    AND EXISTS (SELECT FROM aclexplode(coalesce(p.proacl, acldefault('f', p.proowner))) WHERE grantee = 0)
    AND CASE
        WHEN $1::text IS NULL THEN p.xmin = pg_current_xact_id_if_assigned()::xid
        ELSE n.nspname = $1 AND p.proname ~ '^(side_table_changed|capture_[0-9]+)$'
    END
