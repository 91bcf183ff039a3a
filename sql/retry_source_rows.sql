INSERT INTO {schema}.source_changes (collection_id, key)
SELECT $1, unnest(ARRAY(
    SELECT key FROM {schema}.source_rows
    WHERE collection_id = $1 AND problem IS NOT NULL AND digest <> '' AND strpos(key, chr(1)) = 0))
