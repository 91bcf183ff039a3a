-- Setting up and trying a connection, and the transactions on it.

-- name: ping
SELECT 1

-- name: settle_connection
-- XMLTM bounds its own waits. A timeout of the role's or the database's would fail a write that is due to succeed, and
-- with it every open transaction of the collection. Older servers lack the last of these.
SELECT set_config(name, '0', false)
FROM unnest(ARRAY[
    'statement_timeout', 'lock_timeout', 'idle_in_transaction_session_timeout', 'idle_session_timeout',
    'transaction_timeout'
]) AS name
WHERE current_setting(name, true) <> '0';

-- XMLTM compares the names of types and tables as PostgreSQL prints them.
SELECT set_config('quote_all_identifiers', 'off', false) WHERE current_setting('quote_all_identifiers')::boolean;

-- A statement on its own must wait for a locked row and then see it anew, whatever default the database has.
SELECT set_config('default_transaction_isolation', 'read committed', false)
WHERE current_setting('default_transaction_isolation') <> 'read committed'

-- name: settle_session
-- A raised epoch must outlast a crash, and a stalled server must not keep the lease row for long.
SELECT set_config('idle_in_transaction_session_timeout', '5s', true),
    CASE WHEN current_setting('synchronous_commit') = 'off' THEN set_config('synchronous_commit', 'on', true) END

-- name: allow_long_pauses
-- The transaction computes for long between two statements.
SELECT set_config('idle_in_transaction_session_timeout', '10min', true)
