-- Opening a collection: beginning an epoch, and reading all but the images.

-- name: raise_epoch
-- Waits for a write that is still under way. None of an earlier epoch can follow.
UPDATE {schema}.leases SET epoch = epoch + 1 WHERE collection = $1 AND owner IS NOT DISTINCT FROM $2
RETURNING epoch, version, settings

-- name: restore_before_images
-- The rebuild for recovery. A before-image holds every commit, so no transaction's redo records are chosen.
WITH undone AS (DELETE FROM {schema}.before_images WHERE collection = $1 RETURNING *),
    forgotten AS (DELETE FROM {schema}.redo WHERE collection = $1)
UPDATE {schema}.images i SET own_start = u.own_start, own_end = u.own_end, marks = u.marks, xml = u.xml
FROM undone u
WHERE i.collection = $1 AND i.document = u.document AND i.fragment = u.fragment

-- name: purge_unnamed
-- Those that the history lists are kept.
WITH gone AS (
        DELETE FROM {schema}.documents d WHERE collection = $1 AND name IS NULL
            AND NOT EXISTS (SELECT FROM {schema}.past_documents p WHERE p.collection = $1 AND p.id = d.id)
        RETURNING id
    ),
    fragments AS (DELETE FROM {schema}.fragments WHERE collection = $1 AND document = ANY (ARRAY(SELECT id FROM gone)))
DELETE FROM {schema}.images WHERE collection = $1 AND document = ANY (ARRAY(SELECT id FROM gone))

-- name: read_documents
SELECT id, name, revision, bytes, doctype FROM {schema}.documents WHERE collection = $1 AND name IS NOT NULL

-- name: read_fragments
-- The past documents may have many times as many.
SELECT document, id, start, summary FROM {schema}.fragments WHERE collection = $1
    AND document = ANY (ARRAY(SELECT id FROM {schema}.documents WHERE collection = $1 AND name IS NOT NULL))
