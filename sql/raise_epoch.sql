-- Waits for a write that is still under way. None of an earlier epoch can follow.
UPDATE {schema}.leases SET epoch = epoch + 1 WHERE collection = $1 AND owner = $2 RETURNING epoch, version, settings
