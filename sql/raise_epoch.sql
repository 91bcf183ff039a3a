-- Waits for a write that is still under way. None of an earlier epoch can follow.
UPDATE {schema}.leases SET epoch = epoch + 1 WHERE collection = $1 RETURNING epoch, version, settings
