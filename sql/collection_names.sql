SELECT name, id FROM {schema}.collections ORDER BY name COLLATE "C"
