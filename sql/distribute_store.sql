-- A storage transaction then runs on the collection's worker, in one round trip from the coordinator.
SELECT create_distributed_function(p.oid::regprocedure, '$1', colocate_with => t.oid::regclass::text)
FROM pg_class t JOIN pg_proc p ON p.pronamespace = t.relnamespace AND p.proname IN ('store', 'store_edits')
WHERE t.oid = $1::bigint::oid
