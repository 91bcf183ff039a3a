-- Trimming and forgetting the history. No statement here locks the lease row against the writer, but for
-- `advance_unopened`, whose collection has none.
--
-- Each of the statements `trim_…` deletes the first $4 rows that are left from $2 on, and gives the place of the last.
-- Going on from there spares the search through the dead rows before it. They choose by `ctid`, because a join on the
-- key might read all rows that are due.

-- name: collections_to_trim
-- Of each collection it reads the first entries of two indexes, and the forgotten names. $1 lists the other instances
-- that are running.
SELECT collection FROM {schema}.leases l
WHERE (owner IS NULL OR owner <> ALL ($1)) AND (
    (SELECT min(version) FROM {schema}.history h WHERE h.collection = l.collection) <= oldest
    OR (SELECT time FROM {schema}.history h WHERE h.collection = l.collection AND h.version = l.oldest + 1)
        <= now() - (settings::json ->> 'history_days')::integer * interval '24 hours'
    OR (SELECT min(until) FROM {schema}.past_documents p WHERE p.collection = l.collection) <= oldest
    OR (SELECT bool_or(f.erased < f.oldest OR f.oldest <= l.oldest) FROM {schema}.forgotten_documents f
        WHERE f.collection = l.collection)
)

-- name: last_expired_commit
-- It lies among the first $2 commits of the history.
SELECT version, time FROM (
    SELECT version, time FROM {schema}.history
    WHERE collection = $1 AND version > (SELECT oldest FROM {schema}.leases WHERE collection = $1)
    ORDER BY version LIMIT $2
) first
WHERE time <= now() - interval '24 hours' * (
    SELECT (settings::json ->> 'history_days')::integer FROM {schema}.leases WHERE collection = $1
)
ORDER BY version DESC LIMIT 1

-- name: advance_unopened
-- A former owner's write may still be under way, and would put the earlier `oldest` back. The new epoch refuses it.
UPDATE {schema}.leases SET epoch = epoch + 1, oldest = $3, oldest_time = $4
WHERE collection = $1 AND owner = $2 AND oldest < $3

-- name: trim_commits
WITH chosen AS (
        SELECT ctid AS place, version FROM {schema}.history
        WHERE collection = $1 AND version BETWEEN $2 AND $3 ORDER BY version LIMIT $4
    ),
    gone AS (DELETE FROM {schema}.history WHERE collection = $1 AND ctid = ANY (ARRAY(SELECT place FROM chosen)))
SELECT max(version) FROM chosen

-- name: trim_steps
WITH chosen AS (
        SELECT ctid AS place, version FROM {schema}.history_steps
        WHERE collection = $1 AND version BETWEEN $2 AND $3 ORDER BY version LIMIT $4
    ),
    gone AS (DELETE FROM {schema}.history_steps WHERE collection = $1 AND ctid = ANY (ARRAY(SELECT place FROM chosen)))
SELECT max(version) FROM chosen

-- name: trim_summaries
WITH chosen AS (
        SELECT ctid AS place, version FROM {schema}.history_summaries
        WHERE collection = $1 AND version BETWEEN $2 AND $3 ORDER BY version LIMIT $4
    ),
    gone AS (
        DELETE FROM {schema}.history_summaries WHERE collection = $1 AND ctid = ANY (ARRAY(SELECT place FROM chosen))
    )
SELECT max(version) FROM chosen

-- name: trim_past_paths
WITH chosen AS (
        SELECT ctid AS place, until FROM {schema}.past_paths
        WHERE collection = $1 AND until BETWEEN $2 AND $3 ORDER BY until LIMIT $4
    ),
    gone AS (DELETE FROM {schema}.past_paths WHERE collection = $1 AND ctid = ANY (ARRAY(SELECT place FROM chosen)))
SELECT max(until) FROM chosen

-- name: trim_forgotten
-- A request may move a name's `oldest` on at any moment, so the condition is tested again on the row that is deleted.
WITH chosen AS (
        SELECT name, oldest FROM {schema}.forgotten_documents
        WHERE collection = $1 AND oldest BETWEEN $2 AND $3 ORDER BY oldest LIMIT $4
    ),
    gone AS (
        DELETE FROM {schema}.forgotten_documents
        WHERE collection = $1 AND name = ANY (ARRAY(SELECT name FROM chosen)) AND oldest <= $3
    )
SELECT max(oldest) FROM chosen

-- name: trim_images
-- Here and in the next, $3 lists documents.
WITH chosen AS (
        SELECT ctid AS place, document FROM {schema}.images
        WHERE collection = $1 AND document >= $2 AND document = ANY ($3) ORDER BY document LIMIT $4
    ),
    gone AS (DELETE FROM {schema}.images WHERE collection = $1 AND ctid = ANY (ARRAY(SELECT place FROM chosen)))
SELECT max(document) FROM chosen

-- name: trim_fragments
WITH chosen AS (
        SELECT ctid AS place, document FROM {schema}.fragments
        WHERE collection = $1 AND document >= $2 AND document = ANY ($3) ORDER BY document LIMIT $4
    ),
    gone AS (DELETE FROM {schema}.fragments WHERE collection = $1 AND ctid = ANY (ARRAY(SELECT place FROM chosen)))
SELECT max(document) FROM chosen

-- name: expired_documents
-- The next $5 after the one that $2 and $3 name. Even a damaged row must not cost a document that has a name.
SELECT id, until FROM {schema}.past_documents p
WHERE collection = $1 AND until BETWEEN $2 AND $4 AND (until, id) > ($2, $3)
    AND (SELECT d.name FROM {schema}.documents d WHERE d.collection = $1 AND d.id = p.id) IS NULL
ORDER BY until, id LIMIT $5

-- name: delete_past_documents
WITH documents AS (DELETE FROM {schema}.documents WHERE collection = $1 AND id = ANY ($2))
DELETE FROM {schema}.past_documents WHERE collection = $1 AND id = ANY ($2)

-- name: note_forgotten
-- The lock keeps the collection from being deleted meanwhile, and does not hold up its writer.
INSERT INTO {schema}.forgotten_documents AS noted (collection, name, oldest)
SELECT collection, $3, $4 FROM {schema}.leases WHERE collection = $1 AND epoch = $2 FOR KEY SHARE
ON CONFLICT (collection, name) DO UPDATE SET oldest = greatest(noted.oldest, excluded.oldest)

-- name: unfinished_erasures
SELECT name, oldest, erased FROM {schema}.forgotten_documents WHERE collection = $1 AND erased < oldest ORDER BY name

-- name: documents_of_name
SELECT id, NULL::bigint FROM {schema}.documents WHERE collection = $1 AND name = $2
UNION ALL
SELECT id, until FROM {schema}.past_documents p WHERE collection = $1 AND name = $2
    AND (SELECT d.name FROM {schema}.documents d WHERE d.collection = $1 AND d.id = p.id) IS NULL

-- name: erase_doctypes
UPDATE {schema}.documents SET doctype = NULL WHERE collection = $1 AND id = ANY ($2) AND doctype IS NOT NULL

-- name: commits_naming
-- $4 is a document's name in JSON, which may also be another text of the commit.
SELECT version, changes, touched FROM {schema}.history
WHERE collection = $1 AND version > $2 AND version <= $3 AND strpos(changes, $4) > 0 ORDER BY version LIMIT $5

-- name: erase_steps
DELETE FROM {schema}.history_steps WHERE collection = $1 AND ctid = ANY (ARRAY(
    SELECT s.place FROM unnest($2::bigint[], $3::integer[]) AS wanted (version, step)
    CROSS JOIN LATERAL (
        SELECT ctid AS place FROM {schema}.history_steps
        WHERE collection = $1 AND version = wanted.version AND step = wanted.step LIMIT 1
    ) s
))

-- name: erase_changes
-- A row that another erasure has changed meanwhile is left alone, or that document's entries would come back.
UPDATE {schema}.history h SET changes = new.changes, undo = CASE WHEN new.keeps_undo THEN h.undo END
FROM unnest($2::bigint[], $3::text[], $4::text[], $5::boolean[]) AS new (version, former, changes, keeps_undo)
WHERE h.collection = $1 AND h.version = ANY ($2) AND h.version = new.version AND h.changes = new.former

-- name: note_erased
UPDATE {schema}.forgotten_documents SET erased = $3 WHERE collection = $1 AND name = $2 AND erased < $3
