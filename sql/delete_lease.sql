DELETE FROM {schema}.leases WHERE collection = $1 AND owner = $2
