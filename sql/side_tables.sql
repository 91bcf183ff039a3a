-- Making, writing, searching and dropping side tables.

-- name: read_side_tables
SELECT name, id, definition, {schema}.qualified({schema}.side_name('side', $1, name)),
    {schema}.qualified({schema}.side_name('doubts', $1, name)), {schema}.side_problem($1, name, id)
FROM (SELECT * FROM {schema}.side_tables WHERE collection_id = $1 OFFSET 0) own ORDER BY name

-- name: begin_side_table
SELECT {schema}.begin_side_table(c => $1, stamp => $2, names => $3, types => $4)

-- name: fill_side_table
SELECT {schema}.fill_side_table(c => $1, stamp => $2, columns => $3, gone => $4, side => $5::json, doubts => $6::json)

-- name: index_side_table
SELECT {schema}.index_side_table(c => $1, stamp => $2, indexed => $3)

-- name: adopt_side_table
SELECT {schema}.adopt_side_table(c => $1, side => $2, stamp => $3, new_definition => $4)

-- name: drop_side_table
SELECT {schema}.drop_side_table($1, $2)

-- name: store_side_table
SELECT {schema}.store_side_table(
    c => $1, stamp => $2, columns => $3, gone => $4, side => $5::json, doubts => $6::json, side_table => $7
)

-- name: side_candidates
SELECT {schema}.side_candidates(
    c => $1, own_epoch => $2, side => $3, stamp => $4, column_number => $5, column_name => $6, column_type => $7,
    one_of => $8, low => $9, high => $10, only_document => $11, most => $12
)
