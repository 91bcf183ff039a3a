UPDATE {schema}.leases SET owner = $3 WHERE collection = $1 AND owner IS NOT DISTINCT FROM $2
