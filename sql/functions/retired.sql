-- The functions that earlier formats had and this one has not, each with the types of its arguments. They are listed
-- because the schema may hold users' functions too. This file runs first.

-- A new schema has none of them, which is not worth a line in the log.
SET LOCAL client_min_messages = warning;

-- Format 5.
DROP FUNCTION IF EXISTS {schema}.store_edits(
    bigint, bigint, bigint, bigint[], text[], bigint[], bigint[], bigint[], bigint[], integer[], integer[], bytea[], text[]
);

-- Formats 4 to 6.
DROP FUNCTION IF EXISTS {schema}.store(
    bigint, bigint, bigint, text, integer[], integer[], smallint[], text[], text[], bigint[], text[], bigint[], bigint[],
    text[], bigint[], bigint[], bytea[], bytea[], bigint[], bigint[], integer[], integer[], bytea[], text[], bigint[],
    bigint[], integer[], integer[], bytea[], text[], bigint[], bigint[], integer[], bytea[], text[], bytea[], text[],
    bigint[], bigint[], bigint[], bigint[], bigint[], bigint[]
);
DROP FUNCTION IF EXISTS {schema}.attach_source(bigint, text, text, text, text);
DROP FUNCTION IF EXISTS {schema}.capture(bigint, {schema}.source);
DROP FUNCTION IF EXISTS {schema}.drop_capture(bigint);
DROP FUNCTION IF EXISTS {schema}.parts_of(regclass);
DROP FUNCTION IF EXISTS {schema}.has_key({schema}.source);
DROP FUNCTION IF EXISTS {schema}.read_row({schema}.source, text, boolean);
DROP FUNCTION IF EXISTS {schema}.read_source(bigint, bigint, bigint, text[], boolean, bigint, integer, integer);
DROP FUNCTION IF EXISTS {schema}.write_back(bigint, text[], text[], boolean);
