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

-- name: delete_paths
DELETE FROM {schema}.paths WHERE collection = $1

-- name: insert_paths
INSERT INTO {schema}.paths
SELECT $1, * FROM unnest($2::integer[], $3::integer[], $4::smallint[], $5::text[], $6::text[])
