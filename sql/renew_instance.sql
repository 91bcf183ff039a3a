-- A renewal that a crash could lose would leave the owner's deadline later than the database's.
WITH renewed AS (
    UPDATE {schema}.instances SET expires = clock_timestamp() + make_interval(secs => $2), home = tableoid
    WHERE id = $1 RETURNING id
)
SELECT EXISTS (SELECT FROM renewed), ARRAY(SELECT id FROM {schema}.instances WHERE expires > clock_timestamp()),
    CASE WHEN current_setting('synchronous_commit') = 'off' THEN set_config('synchronous_commit', 'on', true) END
