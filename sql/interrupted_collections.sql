SELECT collection FROM {schema}.before_images
UNION SELECT collection FROM {schema}.redo
UNION SELECT collection FROM {schema}.documents WHERE name IS NULL
