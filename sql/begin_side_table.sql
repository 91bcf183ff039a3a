SELECT {schema}.begin_side_table($1, $2, $3, $4)
