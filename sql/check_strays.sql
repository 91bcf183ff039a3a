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
