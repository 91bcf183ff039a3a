-- Unless the instance is known to be dead, a renewal that comes first saves it.
DELETE FROM {schema}.instances
WHERE id = $1 AND ($2 OR expires <= clock_timestamp() OR home IS DISTINCT FROM tableoid)
