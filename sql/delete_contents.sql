WITH paths AS (DELETE FROM {schema}.paths WHERE collection = $1),
    documents AS (DELETE FROM {schema}.documents WHERE collection = $1),
    fragments AS (DELETE FROM {schema}.fragments WHERE collection = $1),
    images AS (DELETE FROM {schema}.images WHERE collection = $1),
    before_images AS (DELETE FROM {schema}.before_images WHERE collection = $1),
    redo AS (DELETE FROM {schema}.redo WHERE collection = $1)
DELETE FROM {schema}.outcomes WHERE collection = $1
