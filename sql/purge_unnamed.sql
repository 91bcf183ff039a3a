WITH gone AS (DELETE FROM {schema}.documents WHERE collection = $1 AND name IS NULL RETURNING id),
    fragments AS (DELETE FROM {schema}.fragments WHERE collection = $1 AND document = ANY (ARRAY(SELECT id FROM gone)))
DELETE FROM {schema}.images WHERE collection = $1 AND document = ANY (ARRAY(SELECT id FROM gone))
