-- Spreading the tables over the workers of a Citus cluster.

-- name: has_citus
SELECT EXISTS (SELECT FROM pg_extension WHERE extname = 'citus')

-- name: citus_in_turn
SET LOCAL citus.multi_shard_modify_mode = 'sequential'

-- name: citus_layout
SELECT (SELECT count(*) FROM pg_dist_node WHERE isactive AND shouldhaveshards AND groupid <> 0 AND noderole = 'primary'),
    ARRAY(SELECT logicalrelid::oid::bigint FROM pg_dist_partition WHERE partmethod = 'h')

-- name: distribute_table
-- $2 is the table of leases. All of a collection's rows lie on the worker that has its lease.
SELECT create_distributed_table(
    $1::bigint::oid::regclass, 'collection',
    colocate_with => CASE WHEN $1 = $2 THEN 'none' ELSE $2::bigint::oid::regclass::text END
)

-- name: drop_local_rows
SELECT truncate_local_data_after_distributing_table($1::bigint::oid::regclass)

-- name: plan_store_anew
-- Citus finds the shard from the parameters' values, so it cannot make one plan for all calls.
ALTER FUNCTION {schema}.store RESET plan_cache_mode

-- name: distribute_store
-- A storage transaction then runs on the collection's worker, in one round trip from the coordinator.
SELECT create_distributed_function(p.oid::regprocedure, '$1', colocate_with => t.oid::regclass::text)
FROM pg_class t JOIN pg_proc p ON p.pronamespace = t.relnamespace AND p.proname = 'store'
WHERE t.oid = $1::bigint::oid
