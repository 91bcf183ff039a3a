SELECT {schema}.attach_source($1, $2, $3, $4, $5)
