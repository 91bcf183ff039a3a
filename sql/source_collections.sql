SELECT name FROM {schema}.collections WHERE id IN (SELECT collection_id FROM {schema}.sources)
