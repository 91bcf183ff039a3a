-- A collection's library modules. A change is made under the collection's fence.

-- name: read_modules
SELECT name, text FROM {schema}.xquery_modules WHERE collection = $1

-- name: put_module
INSERT INTO {schema}.xquery_modules (collection, name, text) VALUES ($1, $2, $3)
ON CONFLICT (collection, name) DO UPDATE SET text = excluded.text

-- name: delete_module
DELETE FROM {schema}.xquery_modules WHERE collection = $1 AND name = $2
