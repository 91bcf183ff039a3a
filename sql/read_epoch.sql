SELECT epoch FROM {schema}.leases WHERE collection = $1
