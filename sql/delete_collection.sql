DELETE FROM {schema}.collections WHERE id = $1
