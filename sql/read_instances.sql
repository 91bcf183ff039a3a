SELECT id, url, witness, expires > clock_timestamp() AND home IS NOT DISTINCT FROM tableoid
FROM {schema}.instances WHERE id = $1 OR $1 IS NULL
