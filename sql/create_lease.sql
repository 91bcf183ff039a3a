INSERT INTO {schema}.leases (collection, settings, owner) VALUES ($1, $2, $3)
