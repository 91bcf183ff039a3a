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
