SELECT document, id, start, summary FROM {schema}.fragments WHERE collection = $1
