SELECT owner FROM {schema}.leases WHERE collection = $1
