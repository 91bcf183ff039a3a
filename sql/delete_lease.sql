DELETE FROM {schema}.leases WHERE collection = $1
