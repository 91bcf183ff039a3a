-- A statement on its own must wait for a locked row and then see it anew, whatever default the database has.
SELECT set_config('default_transaction_isolation', 'read committed', false)
WHERE current_setting('default_transaction_isolation') <> 'read committed'
