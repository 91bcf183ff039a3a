DELETE FROM {schema}.outcomes WHERE at < now() - interval '25 hours'
