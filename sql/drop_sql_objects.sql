SELECT {schema}.detach_source($1), {schema}.drop_sql_objects($1)
