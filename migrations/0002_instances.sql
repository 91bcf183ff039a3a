-- The running servers. Renewing one row renews all leases of an instance. Whoever wants one of them first deletes
-- that row, and an id is never used again, so a lease whose owner has no row is free for good.
CREATE TABLE {schema}.instances (
    id uuid PRIMARY KEY,
    url text NOT NULL,
    -- How an instance on the same machine can tell that this one is dead.
    witness text,
    expires timestamptz NOT NULL,
    -- This table's oid at the last renewal. In a restored dump it differs, and the row stands for nobody.
    home oid
) WITH (fillfactor = 10);

ALTER TABLE {schema}.leases ADD owner uuid;
