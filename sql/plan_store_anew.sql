-- Citus finds the shard from the parameters' values, so it cannot make one plan for all calls.
ALTER FUNCTION {schema}.store RESET plan_cache_mode
