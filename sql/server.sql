SELECT current_setting('server_encoding'), current_setting('server_version_num')::integer,
    current_setting('fsync') = 'on', n.oid IS NOT NULL, coalesce(has_schema_privilege(n.oid, 'USAGE'), true),
    EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid AND relname = 'migrations')
FROM (SELECT) one LEFT JOIN pg_namespace n ON nspname = $1
