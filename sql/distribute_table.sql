-- $2 is the table of leases. All of a collection's rows lie on the worker that has its lease.
SELECT create_distributed_table(
    $1::bigint::oid::regclass, 'collection',
    colocate_with => CASE WHEN $1 = $2 THEN 'none' ELSE $2::bigint::oid::regclass::text END
)
