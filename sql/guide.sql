-- Reading the DataGuide, and making it anew.

-- name: read_paths
SELECT id, parent, kind, namespace, name FROM {schema}.paths WHERE collection = $1 ORDER BY id

-- name: read_next_images
SELECT document, fragment, own_start, own_end, marks, xml FROM {schema}.images
WHERE collection = $1 AND (document, fragment) > ($2, $3) ORDER BY document, fragment LIMIT $4

-- name: set_summaries
UPDATE {schema}.fragments f SET summary = new.summary
FROM unnest($2::bigint[], $3::bigint[], $4::bytea[]) AS new (document, id, summary)
WHERE f.collection = $1 AND f.document = new.document AND f.id = new.id AND f.summary <> new.summary

-- name: keep_paths
-- The versions before the present one are read with the guide as it is now. If it has been made anew at this version
-- already, their guide is the copy from then.
INSERT INTO {schema}.past_paths
SELECT p.collection, l.version, p.id, p.parent, p.kind, p.namespace, p.name
FROM {schema}.paths p JOIN {schema}.leases l ON l.collection = p.collection
WHERE p.collection = $1 AND l.collection = $1 AND l.oldest < l.version AND NOT EXISTS (
    SELECT FROM {schema}.past_paths kept WHERE kept.collection = l.collection AND kept.until = l.version
)

-- name: delete_paths
DELETE FROM {schema}.paths WHERE collection = $1

-- name: insert_paths
INSERT INTO {schema}.paths
SELECT $1, * FROM unnest($2::integer[], $3::integer[], $4::smallint[], $5::text[], $6::text[])
