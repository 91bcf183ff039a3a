-- Verifying the history of a collection. Only format 7 and later have its tables.

-- name: history_extent
SELECT coalesce(oldest, version), oldest_time, version FROM {schema}.leases WHERE collection = $1

-- name: history_strays
-- $2 is the oldest version, and $3 the present one. Rows up to the oldest version may be deleted in part.
SELECT 'rows of a later version than the collection has', count(*) FROM (
    SELECT FROM {schema}.history WHERE collection = $1 AND version > $3
    UNION ALL SELECT FROM {schema}.history_steps WHERE collection = $1 AND version > $3
    UNION ALL SELECT FROM {schema}.history_summaries WHERE collection = $1 AND version > $3
    UNION ALL SELECT FROM {schema}.past_documents WHERE collection = $1 AND until > $3
    UNION ALL SELECT FROM {schema}.forgotten_documents WHERE collection = $1 AND oldest > $3
    UNION ALL SELECT FROM {schema}.past_paths WHERE collection = $1 AND until > $3
    UNION ALL SELECT FROM {schema}.leases WHERE collection = $1 AND oldest > $3
) later
UNION ALL
SELECT 'past documents that have no row, or still have a name', count(*) FROM {schema}.past_documents p
LEFT JOIN {schema}.documents d ON d.collection = $1 AND d.collection = p.collection AND d.id = p.id
WHERE p.collection = $1 AND (d.name IS NOT NULL OR d.id IS NULL AND p.until > $2)

-- name: history_documents
-- The documents that some version from $2 on has.
SELECT d.id, coalesce(d.name, p.name), d.revision, d.bytes, d.doctype, p.until, f.oldest, f.erased
FROM {schema}.documents d
LEFT JOIN {schema}.past_documents p ON p.collection = $1 AND p.collection = d.collection AND p.id = d.id
LEFT JOIN {schema}.forgotten_documents f
    ON f.collection = $1 AND f.collection = d.collection AND f.name = coalesce(d.name, p.name)
WHERE d.collection = $1 AND (d.name IS NOT NULL OR p.until > $2)

-- name: history_commits
SELECT version, time, changes, touched FROM {schema}.history
WHERE collection = $1 AND version > $2 AND version <= $3 ORDER BY version

-- name: count_history_steps
SELECT (SELECT count(undo) FROM {schema}.history WHERE collection = $1 AND version > $2)
    + (SELECT count(*) FROM {schema}.history_steps WHERE collection = $1 AND version > $2)

-- name: history_records
-- The commits that $2 lists, newest first. Each is followed by its further steps.
SELECT version, 0 AS step, touched, undo FROM {schema}.history WHERE collection = $1 AND version = ANY ($2)
UNION ALL
SELECT version, step, NULL, undo FROM {schema}.history_steps WHERE collection = $1 AND version = ANY ($2) AND step > 0
ORDER BY version DESC, step

-- name: list_history_summaries
-- Those that reach back beyond the oldest version are never read.
SELECT commits, version FROM {schema}.history_summaries
WHERE collection = $1 AND commits > 1 AND version >= $2 AND commits <= version - $2

-- name: history_summary
SELECT touched FROM {schema}.history_summaries WHERE collection = $1 AND commits = $2 AND version = $3

-- name: history_touched
SELECT version, touched FROM {schema}.history WHERE collection = $1 AND version > $2 AND version <= $3 ORDER BY version

-- name: list_past_guides
SELECT DISTINCT until FROM {schema}.past_paths WHERE collection = $1 AND until > $2 ORDER BY until
