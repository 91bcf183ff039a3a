DELETE FROM {schema}.source_changes WHERE collection_id = $1 AND id = ANY ($2)
