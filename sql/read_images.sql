-- Under a later epoch the rows may hold other versions, so none is given.
SELECT i.fragment, i.own_start, i.own_end, i.marks, i.xml
FROM unnest($3::bigint[], $4::bigint[]) AS wanted (document, fragment)
CROSS JOIN LATERAL (
    SELECT * FROM {schema}.images
    WHERE collection = $1 AND document = wanted.document AND fragment = wanted.fragment LIMIT 1
) i
WHERE EXISTS (SELECT FROM {schema}.leases WHERE collection = $1 AND epoch = $2)
