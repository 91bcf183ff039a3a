INSERT INTO {schema}.source_changes (collection_id, key) SELECT $1, unnest($2::text[])
