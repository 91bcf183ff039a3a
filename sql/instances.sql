-- The running instances, and which of them holds a collection's lease.

-- name: enrol_instance
WITH forgotten AS (DELETE FROM {schema}.instances WHERE expires < now() - interval '1 day')
INSERT INTO {schema}.instances (id, url, witness, expires, format) VALUES ($1, $2, $3, now(), $4)

-- name: renew_instance
-- A renewal that a crash could lose would leave the owner's deadline later than the database's.
WITH renewed AS (
    UPDATE {schema}.instances SET expires = clock_timestamp() + make_interval(secs => $2), home = tableoid
    WHERE id = $1 RETURNING id
)
SELECT EXISTS (SELECT FROM renewed), ARRAY(SELECT id FROM {schema}.instances WHERE expires > clock_timestamp()),
    CASE WHEN current_setting('synchronous_commit') = 'off' THEN set_config('synchronous_commit', 'on', true) END

-- name: read_instances
SELECT id, url, witness, expires > clock_timestamp() AND home IS NOT DISTINCT FROM tableoid
FROM {schema}.instances WHERE id = $1 OR $1 IS NULL

-- name: evict_instance
-- Unless the instance is known to be dead, a renewal that comes first saves it.
DELETE FROM {schema}.instances
WHERE id = $1 AND ($2 OR expires <= clock_timestamp() OR home IS DISTINCT FROM tableoid)

-- name: read_owner
SELECT owner FROM {schema}.leases WHERE collection = $1

-- name: take_lease
UPDATE {schema}.leases SET owner = $3 WHERE collection = $1 AND owner IS NOT DISTINCT FROM $2
