SELECT {schema}.drop_side_table($1, $2)
