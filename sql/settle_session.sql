-- A raised epoch must outlast a crash, and a stalled server must not keep the lease row for long.
SELECT set_config('idle_in_transaction_session_timeout', '5s', true),
    CASE WHEN current_setting('synchronous_commit') = 'off' THEN set_config('synchronous_commit', 'on', true) END
