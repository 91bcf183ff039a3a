-- Storing batches, and reading their images, outcomes and log.

-- name: fence
SELECT {schema}.fence($1, $2)

-- name: store
-- Citus takes the collection from the first argument after the planner has put the named ones in their places.
SELECT {schema}.store(
    c => $1, own_epoch => $2, new_version => $3, new_settings => $4,
    path_id => $5, path_parent => $6, path_kind => $7, path_namespace => $8, path_name => $9,
    document_id => $10, document_name => $11, document_revision => $12, document_bytes => $13, document_doctype => $14,
    fragment_document => $15, fragment_id => $16, fragment_start => $17, fragment_summary => $18,
    image_document => $19, image_fragment => $20, image_start => $21, image_end => $22, image_marks => $23,
    image_xml => $24,
    before_document => $25, before_fragment => $26, before_start => $27, before_end => $28, before_marks => $29,
    before_xml => $30,
    redo_transaction => $31, redo_stamp => $32, redo_step => $33, redo_edits => $34,
    outcome_key => $35, outcome_fingerprint => $36, outcome_answer => $37,
    settled_document => $38, settled_fragment => $39,
    dropped_document => $40, dropped_fragment => $41,
    ended => $42, purged => $43
)

-- name: read_images
-- Under a later epoch the rows may hold other versions, so none is given. The answer ends with the image that takes it
-- past $5 bytes.
SELECT fragment, own_start, own_end, marks, xml FROM (
    SELECT i.*, sum(octet_length(i.xml)) OVER (ORDER BY wanted.place ROWS UNBOUNDED PRECEDING) AS bytes
    FROM unnest($3::bigint[], $4::bigint[]) WITH ORDINALITY AS wanted (document, fragment, place)
    CROSS JOIN LATERAL (
        SELECT * FROM {schema}.images
        WHERE collection = $1 AND document = wanted.document AND fragment = wanted.fragment LIMIT 1
    ) i
    WHERE EXISTS (SELECT FROM {schema}.leases WHERE collection = $1 AND epoch = $2)
) found
WHERE bytes - octet_length(xml) <= $5

-- name: read_epoch
SELECT epoch FROM {schema}.leases WHERE collection = $1

-- name: read_outcome
SELECT fingerprint, answer FROM {schema}.outcomes WHERE collection = $1 AND key = $2

-- name: trim_outcomes
DELETE FROM {schema}.outcomes WHERE at < now() - interval '25 hours'

-- name: log_size
SELECT count(*), coalesce(sum(bytes), 0)::bigint FROM (
    SELECT octet_length(edits) AS bytes FROM {schema}.redo
    UNION ALL SELECT octet_length(xml) + octet_length(marks) FROM {schema}.before_images
) AS log
