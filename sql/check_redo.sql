SELECT edits FROM {schema}.redo WHERE collection = $1 ORDER BY stamp, step
