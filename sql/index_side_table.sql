SELECT {schema}.index_side_table($1, $2, $3)
