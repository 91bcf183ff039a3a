SELECT id, name, revision, bytes, doctype FROM {schema}.documents WHERE collection = $1 AND name IS NOT NULL
