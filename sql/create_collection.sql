INSERT INTO {schema}.collections (name) VALUES ($1) ON CONFLICT (name) DO NOTHING RETURNING id
