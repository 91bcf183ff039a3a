SELECT count(*), coalesce(sum(bytes), 0)::bigint FROM (
    SELECT octet_length(edits) AS bytes FROM {schema}.redo
    UNION ALL SELECT octet_length(xml) + octet_length(marks) FROM {schema}.before_images
) AS log
