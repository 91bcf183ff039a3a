SELECT id FROM {schema}.collections WHERE name = $1
