SELECT f.start, f.summary, i.own_start, i.own_end, i.marks, i.xml, b.own_start, b.own_end, b.marks, b.xml
FROM {schema}.fragments f
LEFT JOIN {schema}.images i ON (i.collection, i.document, i.fragment) = (f.collection, f.document, f.id)
LEFT JOIN {schema}.before_images b ON (b.collection, b.document, b.fragment) = (f.collection, f.document, f.id)
WHERE f.collection = $1 AND f.document = $2
