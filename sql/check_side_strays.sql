SELECT {schema}.count_stray_rows($1, $2)
