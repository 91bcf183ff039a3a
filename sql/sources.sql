-- Following the table that a collection stands in front of, and writing rows back to it.

-- name: attach_source
SELECT {schema}.attach_source(
    c => $1, definition => $2, given_table => $3, key_columns => $4, is_escaped => $5, xml_column => $6
)

-- name: repoint_source
SELECT {schema}.repoint_source(
    c => $1, definition => $2, given_table => $3, key_columns => $4, is_escaped => $5, xml_column => $6
)

-- name: open_source
-- The ids of writers mean nothing after a restore into another cluster.
UPDATE {schema}.sources SET next_writer = DEFAULT, open_writers = DEFAULT WHERE collection_id = $1 RETURNING definition

-- name: source_collections
SELECT name FROM {schema}.collections WHERE id IN (SELECT collection_id FROM {schema}.sources)

-- name: look_at_source
SELECT {schema}.look_at_source($1, $2)

-- name: prepare_reading
SELECT {schema}.prepare_reading($1)

-- name: begin_reading
-- None of these takes the snapshot. The commit that shows the rows is made while the transaction is idle.
BEGIN ISOLATION LEVEL REPEATABLE READ;
SET LOCAL lock_timeout = '1s';
SET LOCAL idle_in_transaction_session_timeout = '10min'

-- name: open_reading
SELECT {schema}.open_reading($1, $2)

-- name: read_portion
SELECT * FROM {schema}.read_portion(longest => $1, most_rows => $2, most_bytes => $3)

-- name: finish_reading
SELECT {schema}.finish_reading($1)

-- name: note_source_rows
SELECT {schema}.note_rows(c => $1, keys => $2, digests => $3, problems => $4)

-- name: retry_source_rows
INSERT INTO {schema}.source_changes (collection_id, key)
SELECT $1, unnest(ARRAY(
    SELECT key FROM {schema}.source_rows
    WHERE collection_id = $1 AND problem IS NOT NULL AND digest <> '' AND strpos(key, chr(1)) = 0))

-- name: note_source_changes
INSERT INTO {schema}.source_changes (collection_id, key)
SELECT $1, key FROM (SELECT unnest($2::text[]) EXCEPT SELECT key FROM {schema}.source_entries($1)) AS unnoted (key)

-- name: count_source_changes
SELECT greatest(count(*), {schema}.is_source_in_doubt($1)::integer) FROM {schema}.source_entries($1)

-- name: skipped_source_rows
SELECT key, problem, count(*) OVER () FROM {schema}.source_rows
WHERE collection_id = $1 AND problem IS NOT NULL ORDER BY key LIMIT 100

-- name: skipped_source_keys
SELECT key FROM {schema}.source_rows WHERE collection_id = $1 AND problem IS NOT NULL

-- name: lock_source_rows
SELECT {schema}.lock_source_rows($1, $2)

-- name: begin_write_back
-- A user's trigger that hangs must fail its own commit, before the whole batch is given up.
SET LOCAL statement_timeout = '30s';
SAVEPOINT write_back

-- name: write_back
SELECT * FROM {schema}.write_back(c => $1, keys => $2, bodies => $3, is_last => $4, must_be_current => $5)

-- name: undo_write_back
ROLLBACK TO SAVEPOINT write_back

-- name: check_source
SELECT * FROM {schema}.check_source($1)

-- name: distrust_source_rows
SELECT {schema}.distrust_rows($1, $2)
