SELECT {schema}.count_wrong_rows($1, $2, $3, $4::json)
