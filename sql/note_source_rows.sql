SELECT {schema}.note_rows($1, $2, $3, $4)
