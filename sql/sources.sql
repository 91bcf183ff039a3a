-- Following the table that a collection stands in front of, and writing rows back to it.

-- name: attach_source
SELECT {schema}.attach_source(c => $1, definition => $2, given_table => $3, key_column => $4, xml_column => $5)

-- name: read_source_definition
SELECT definition FROM {schema}.sources WHERE collection_id = $1

-- name: source_collections
SELECT name FROM {schema}.collections WHERE id IN (SELECT collection_id FROM {schema}.sources)

-- name: read_source
SELECT * FROM {schema}.read_source(
    c => $1, own_epoch => $2, after => $3, held_back => $4, inspects => $5, longest => $6, most_entries => $7,
    most_bytes => $8
)

-- name: note_source_rows
SELECT {schema}.note_rows(c => $1, keys => $2, digests => $3, problems => $4)

-- name: retry_source_rows
INSERT INTO {schema}.source_changes (collection_id, key)
SELECT $1, unnest(ARRAY(
    SELECT key FROM {schema}.source_rows
    WHERE collection_id = $1 AND problem IS NOT NULL AND digest <> '' AND strpos(key, chr(1)) = 0))

-- name: note_source_changes
INSERT INTO {schema}.source_changes (collection_id, key) SELECT $1, unnest($2::text[])

-- name: settle_source_changes
DELETE FROM {schema}.source_changes WHERE collection_id = $1 AND id = ANY ($2)

-- name: count_source_changes
SELECT count(*) FROM {schema}.source_changes WHERE collection_id = $1

-- name: skipped_source_rows
SELECT key, problem, count(*) OVER () FROM {schema}.source_rows
WHERE collection_id = $1 AND problem IS NOT NULL ORDER BY key LIMIT 100

-- name: begin_write_back
-- A user's trigger that hangs must fail its own commit, before the whole batch is given up.
SET LOCAL statement_timeout = '30s';
SAVEPOINT write_back

-- name: write_back
SELECT {schema}.write_back(c => $1, keys => $2, bodies => $3, is_last => $4)

-- name: undo_write_back
ROLLBACK TO SAVEPOINT write_back
