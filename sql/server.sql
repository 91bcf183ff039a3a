SELECT current_setting('server_encoding'), current_setting('server_version_num')::integer,
    current_setting('fsync') = 'on', EXISTS (SELECT FROM pg_namespace WHERE nspname = $1)
