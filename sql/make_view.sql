SELECT {schema}.make_view($1)
