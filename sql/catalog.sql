-- Making, listing and deleting collections.

-- name: find_collection
SELECT id FROM {schema}.collections WHERE name = $1

-- name: create_collection
INSERT INTO {schema}.collections (name) VALUES ($1) ON CONFLICT (name) DO NOTHING RETURNING id

-- name: create_lease
INSERT INTO {schema}.leases (collection, settings, owner) VALUES ($1, $2, $3)

-- name: collection_names
SELECT name, id FROM {schema}.collections ORDER BY name COLLATE "C"

-- name: collection_sizes
SELECT l.collection, l.settings, l.version, count(d.id), coalesce(sum(d.bytes), 0)::bigint
FROM {schema}.leases l LEFT JOIN {schema}.documents d ON d.collection = l.collection AND d.name IS NOT NULL
GROUP BY l.collection, l.settings, l.version

-- name: interrupted_collections
SELECT collection FROM {schema}.before_images
UNION SELECT collection FROM {schema}.redo
UNION SELECT collection FROM {schema}.documents d WHERE name IS NULL
    AND NOT EXISTS (SELECT FROM {schema}.past_documents p WHERE p.collection = d.collection AND p.id = d.id)

-- name: make_view
SELECT {schema}.make_view($1)

-- name: make_history_view
SELECT {schema}.make_history_view($1)

-- name: drop_sql_objects
SELECT {schema}.detach_source($1), {schema}.drop_sql_objects($1)

-- name: delete_lease
DELETE FROM {schema}.leases WHERE collection = $1 AND owner = $2

-- name: delete_contents
WITH paths AS (DELETE FROM {schema}.paths WHERE collection = $1),
    documents AS (DELETE FROM {schema}.documents WHERE collection = $1),
    fragments AS (DELETE FROM {schema}.fragments WHERE collection = $1),
    images AS (DELETE FROM {schema}.images WHERE collection = $1),
    before_images AS (DELETE FROM {schema}.before_images WHERE collection = $1),
    redo AS (DELETE FROM {schema}.redo WHERE collection = $1),
    modules AS (DELETE FROM {schema}.xquery_modules WHERE collection = $1)
DELETE FROM {schema}.outcomes WHERE collection = $1

-- name: delete_history
WITH steps AS (DELETE FROM {schema}.history_steps WHERE collection = $1),
    summaries AS (DELETE FROM {schema}.history_summaries WHERE collection = $1),
    documents AS (DELETE FROM {schema}.past_documents WHERE collection = $1),
    forgotten AS (DELETE FROM {schema}.forgotten_documents WHERE collection = $1),
    paths AS (DELETE FROM {schema}.past_paths WHERE collection = $1)
DELETE FROM {schema}.history WHERE collection = $1

-- name: delete_collection
DELETE FROM {schema}.collections WHERE id = $1
