SELECT key, problem, count(*) OVER () FROM {schema}.source_rows
WHERE collection_id = $1 AND problem IS NOT NULL ORDER BY key LIMIT 100
