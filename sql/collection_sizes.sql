SELECT l.collection, l.settings, l.version, count(d.id), coalesce(sum(d.bytes), 0)::bigint
FROM {schema}.leases l LEFT JOIN {schema}.documents d ON d.collection = l.collection AND d.name IS NOT NULL
GROUP BY l.collection, l.settings, l.version
