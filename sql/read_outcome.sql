SELECT fingerprint, answer FROM {schema}.outcomes WHERE collection = $1 AND key = $2
