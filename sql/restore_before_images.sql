-- The rebuild for recovery. A before-image holds every commit, so no transaction's redo records are chosen.
WITH undone AS (DELETE FROM {schema}.before_images WHERE collection = $1 RETURNING *),
    forgotten AS (DELETE FROM {schema}.redo WHERE collection = $1)
UPDATE {schema}.images i SET own_start = u.own_start, own_end = u.own_end, marks = u.marks, xml = u.xml
FROM undone u
WHERE i.collection = $1 AND i.document = u.document AND i.fragment = u.fragment
