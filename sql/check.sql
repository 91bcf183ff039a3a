-- Verifying and repairing a collection. These also run on earlier formats, with the functions of those formats.

-- name: check_strays
SELECT 'fragments without a document', count(*) FROM {schema}.fragments f
WHERE collection = $1 AND NOT EXISTS (SELECT FROM {schema}.documents d WHERE d.collection = $1 AND d.id = f.document)
UNION ALL
SELECT 'images without a fragment', count(*) FROM {schema}.images i
WHERE collection = $1 AND NOT EXISTS (
    SELECT FROM {schema}.fragments f WHERE f.collection = $1 AND f.document = i.document AND f.id = i.fragment)
UNION ALL
SELECT 'before-images without a fragment', count(*) FROM {schema}.before_images b
WHERE collection = $1 AND NOT EXISTS (
    SELECT FROM {schema}.fragments f WHERE f.collection = $1 AND f.document = b.document AND f.id = b.fragment)
UNION ALL
SELECT 'documents that share their name', count(name) - count(DISTINCT name) FROM {schema}.documents
WHERE collection = $1
UNION ALL
SELECT 'collections without a lease', 1 - count(*) FROM {schema}.leases WHERE collection = $1
UNION ALL
-- They would be given out again. A stamp has its epoch above a counter of 36 bits.
SELECT 'stamps of a later epoch', count(*) FROM (
    SELECT greatest(id, revision) FROM {schema}.documents WHERE collection = $1
    UNION ALL SELECT id FROM {schema}.fragments WHERE collection = $1
) AS given (stamp)
WHERE stamp >> 36 > (SELECT epoch FROM {schema}.leases WHERE collection = $1)
UNION ALL
SELECT 'commits of a later version than the collection has', count(*) FROM {schema}.outcomes
WHERE collection = $1 AND CASE WHEN answer ~ '^[0-9]+$' THEN answer::numeric END > (
    SELECT version FROM {schema}.leases WHERE collection = $1)

-- name: check_redo
SELECT edits FROM {schema}.redo WHERE collection = $1 ORDER BY stamp, step

-- name: check_fragments
SELECT f.start, f.summary, i.own_start, i.own_end, i.marks, i.xml, b.own_start, b.own_end, b.marks, b.xml
FROM {schema}.fragments f
LEFT JOIN {schema}.images i ON (i.collection, i.document, i.fragment) = (f.collection, f.document, f.id)
LEFT JOIN {schema}.before_images b ON (b.collection, b.document, b.fragment) = (f.collection, f.document, f.id)
WHERE f.collection = $1 AND f.document = $2

-- name: check_side_rows
SELECT {schema}.count_wrong_rows(relation => $1, columns => $2, document_name => $3, expected => $4::json)

-- name: check_side_strays
SELECT {schema}.count_stray_rows($1, $2)

-- name: empty_document
WITH fragments AS (DELETE FROM {schema}.fragments WHERE collection = $1 AND document = $2),
    images AS (DELETE FROM {schema}.images WHERE collection = $1 AND document = $2)
UPDATE {schema}.documents SET revision = $3, bytes = $4 WHERE collection = $1 AND id = $2

-- name: insert_fragment
WITH fragment AS (INSERT INTO {schema}.fragments VALUES ($1, $2, $3, $4, ''))
INSERT INTO {schema}.images VALUES ($1, $2, $3, $5, $6, $7, $8)

-- name: count_commit
UPDATE {schema}.leases SET version = version + 1 WHERE collection = $1

-- name: end_history
-- Only format 7 and later have a history. The time of the oldest version never falls.
UPDATE {schema}.leases SET oldest = version, oldest_time = greatest(oldest_time, $2) WHERE collection = $1
RETURNING version

-- name: purge_all_unnamed
WITH gone AS (DELETE FROM {schema}.documents WHERE collection = $1 AND name IS NULL RETURNING id),
    fragments AS (DELETE FROM {schema}.fragments WHERE collection = $1 AND document = ANY (ARRAY(SELECT id FROM gone)))
DELETE FROM {schema}.images WHERE collection = $1 AND document = ANY (ARRAY(SELECT id FROM gone))
