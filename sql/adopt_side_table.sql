SELECT {schema}.adopt_side_table($1, $2, $3, $4)
