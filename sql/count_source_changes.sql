SELECT count(*) FROM {schema}.source_changes WHERE collection_id = $1
