-- Reading the history for the sake of past states, and writing its summaries. A statement that may give many bytes ends
-- with the row that takes it past $2 of them.

-- name: read_oldest
SELECT coalesce(oldest, version), oldest_time, greatest(oldest_time, (
    SELECT time FROM {schema}.history h WHERE h.collection = $1 AND h.version = l.version
))
FROM {schema}.leases l WHERE collection = $1

-- name: read_commit_times
SELECT version, time FROM {schema}.history WHERE collection = $1 AND version = ANY ($2) ORDER BY version

-- name: read_touched
SELECT version, touched FROM (
    SELECT version, touched, sum(octet_length(touched)) OVER (ORDER BY version ROWS UNBOUNDED PRECEDING) AS bytes
    FROM {schema}.history WHERE collection = $1 AND version BETWEEN $3 AND $4
) found
WHERE bytes - octet_length(touched) <= $2 ORDER BY version

-- name: find_summaries
SELECT s.commits, s.version FROM unnest($2::bigint[], $3::bigint[]) AS wanted (commits, version)
CROSS JOIN LATERAL (
    SELECT commits, version FROM {schema}.history_summaries
    WHERE collection = $1 AND commits = wanted.commits AND version = wanted.version LIMIT 1
) s

-- name: read_summaries
SELECT version, touched FROM (
    SELECT s.*, sum(octet_length(s.touched)) OVER (ORDER BY s.version ROWS UNBOUNDED PRECEDING) AS bytes
    FROM unnest($3::bigint[], $4::bigint[]) AS wanted (commits, version)
    CROSS JOIN LATERAL (
        SELECT version, touched FROM {schema}.history_summaries
        WHERE collection = $1 AND commits = wanted.commits AND version = wanted.version LIMIT 1
    ) s
) found
WHERE bytes - octet_length(touched) <= $2 ORDER BY version

-- name: read_summarized
SELECT max(version) FROM {schema}.history_summaries WHERE collection = $1 AND commits = $2

-- name: write_summary
-- The lock keeps the collection from being deleted meanwhile, and does not hold up its writer.
INSERT INTO {schema}.history_summaries
SELECT collection, $3, $4, $5 FROM {schema}.leases WHERE collection = $1 AND epoch = $2 FOR KEY SHARE
ON CONFLICT DO NOTHING

-- name: read_steps
SELECT undo FROM (
    SELECT place, undo, sum(octet_length(undo)) OVER (ORDER BY place ROWS UNBOUNDED PRECEDING) AS bytes
    FROM (
        SELECT wanted.place, CASE wanted.step
            WHEN 0 THEN (SELECT undo FROM {schema}.history WHERE collection = $1 AND version = wanted.version)
            ELSE (
                SELECT undo FROM {schema}.history_steps
                WHERE collection = $1 AND version = wanted.version AND step = wanted.step
            )
        END AS undo
        FROM unnest($3::bigint[], $4::integer[]) WITH ORDINALITY AS wanted (version, step, place)
        OFFSET 0
    ) steps
) found
WHERE coalesce(bytes, 0) - coalesce(octet_length(undo), 0) <= $2 ORDER BY place

-- name: read_past_documents
SELECT p.id, p.name, d.doctype FROM {schema}.past_documents p
LEFT JOIN {schema}.documents d ON d.collection = p.collection AND d.id = p.id
WHERE p.collection = $1 AND p.id = ANY ($2)

-- name: read_past_fragments
SELECT document, id, start, summary FROM {schema}.fragments WHERE collection = $1 AND document = ANY ($2)

-- name: read_past_namesakes
-- A document's first revision is its id, and its revisions rise.
SELECT p.id, p.until FROM {schema}.past_documents p
JOIN {schema}.documents d ON d.collection = p.collection AND d.id = p.id
WHERE p.collection = $1 AND p.name = $2 AND p.id <= $3 AND d.revision >= $3 ORDER BY p.id DESC

-- name: read_forgotten
SELECT name FROM {schema}.forgotten_documents WHERE collection = $1 AND oldest > $2

-- name: read_past_paths
SELECT id, parent, kind, namespace, name FROM {schema}.past_paths
WHERE collection = $1 AND until = (SELECT min(until) FROM {schema}.past_paths WHERE collection = $1 AND until > $2)
ORDER BY id
