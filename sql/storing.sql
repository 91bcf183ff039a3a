-- Storing batches, and reading their images, outcomes and log.

-- name: fence
SELECT {schema}.fence($1, $2)

-- name: store
-- Citus takes the collection from the first argument after the planner has put the named ones in their places.
SELECT {schema}.store(
    c => $1, own_epoch => $2, new_version => $3, new_settings => $4,
    new_time => $5, new_oldest => $6, new_oldest_time => $7,
    path_id => $8, path_parent => $9, path_kind => $10, path_namespace => $11, path_name => $12,
    document_id => $13, document_name => $14, document_revision => $15, document_bytes => $16, document_doctype => $17,
    fragment_document => $18, fragment_id => $19, fragment_start => $20, fragment_summary => $21,
    image_document => $22, image_fragment => $23, image_start => $24, image_end => $25, image_marks => $26,
    image_xml => $27,
    before_document => $28, before_fragment => $29, before_start => $30, before_end => $31, before_marks => $32,
    before_xml => $33,
    redo_transaction => $34, redo_stamp => $35, redo_step => $36, redo_edits => $37,
    outcome_key => $38, outcome_fingerprint => $39, outcome_answer => $40,
    commit_version => $41, commit_author => $42, commit_message => $43, commit_changes => $44, commit_touched => $45,
    commit_undo => $46,
    step_version => $47, step_number => $48, step_undo => $49,
    gone_id => $50, gone_name => $51, gone_until => $52,
    settled_document => $53, settled_fragment => $54,
    dropped_document => $55, dropped_fragment => $56,
    ended => $57, purged => $58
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
