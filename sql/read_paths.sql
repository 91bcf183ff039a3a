SELECT id, parent, kind, namespace, name FROM {schema}.paths WHERE collection = $1 ORDER BY id
