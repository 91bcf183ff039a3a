WITH forgotten AS (DELETE FROM {schema}.instances WHERE expires < now() - interval '1 day')
INSERT INTO {schema}.instances (id, url, witness, expires) VALUES ($1, $2, $3, now())
