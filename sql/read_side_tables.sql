SELECT name, id, definition, {schema}.qualified({schema}.side_name('side', $1, name)),
    {schema}.qualified({schema}.side_name('doubts', $1, name)), {schema}.side_problem($1, name, id)
FROM (SELECT * FROM {schema}.side_tables WHERE collection_id = $1 OFFSET 0) own ORDER BY name
