SELECT {schema}.store_side_table($1, $2, $3, $4, $5::json, $6::json, $7)
