INSERT INTO {schema}.leases (collection, settings) VALUES ($1, $2)
