SELECT definition FROM {schema}.sources WHERE collection_id = $1
