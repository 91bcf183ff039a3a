-- Reading the commits of a collection for its feed. The two statements differ only in their order.
--
-- Each gives up to $4 of the commits after $2 and up to $3, and none after the one that brings their text to $5 bytes.
-- $6 is the author that they must have, and $7 a text that their changes must hold; either may be null. Each commit
-- comes with the documents that it has deleted or replaced.

-- name: read_oldest_commits
SELECT h.version, round(extract(epoch FROM h.time) * 1000)::bigint, h.author, h.message, h.changes, p.ids, p.names
FROM (
    SELECT *, sum(bytes) OVER (ORDER BY version) - bytes AS earlier
    FROM (
        SELECT version, time, author, message, changes, octet_length(changes) + coalesce(octet_length(message), 0) AS bytes
        FROM {schema}.history
        WHERE collection = $1 AND version > $2 AND version <= $3
            AND ($6::text IS NULL OR author = $6) AND ($7::text IS NULL OR strpos(changes, $7) > 0)
        ORDER BY version LIMIT $4
    ) found
) h, LATERAL (
    SELECT array_agg(id) AS ids, array_agg(name) AS names FROM {schema}.past_documents
    WHERE collection = $1 AND until = h.version
) p
WHERE h.earlier < $5
ORDER BY h.version

-- name: read_newest_commits
SELECT h.version, round(extract(epoch FROM h.time) * 1000)::bigint, h.author, h.message, h.changes, p.ids, p.names
FROM (
    SELECT *, sum(bytes) OVER (ORDER BY version DESC) - bytes AS earlier
    FROM (
        SELECT version, time, author, message, changes, octet_length(changes) + coalesce(octet_length(message), 0) AS bytes
        FROM {schema}.history
        WHERE collection = $1 AND version > $2 AND version <= $3
            AND ($6::text IS NULL OR author = $6) AND ($7::text IS NULL OR strpos(changes, $7) > 0)
        ORDER BY version DESC LIMIT $4
    ) found
) h, LATERAL (
    SELECT array_agg(id) AS ids, array_agg(name) AS names FROM {schema}.past_documents
    WHERE collection = $1 AND until = h.version
) p
WHERE h.earlier < $5
ORDER BY h.version DESC
