-- Writing, searching and verifying the rows of side tables.

-- `changes` has the arrays `deleted` of node ids, and `updated` and `inserted` of rows. A row that is not as it was
-- left is an error. No plan may read the whole table.
CREATE OR REPLACE FUNCTION {schema}.change_rows(relation text, columns text[], gone text[], changes json) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off SET jit = off AS $body$
DECLARE
    list text := (SELECT string_agg(format('%I', n), ', ') FROM unnest(columns) n);
    new_values text := (SELECT string_agg(format('r.%I', n), ', ') FROM unnest(columns) n);
    deleted text[] := ARRAY(SELECT json_array_elements_text(changes -> 'deleted'));
    updated json := changes -> 'updated';
    inserted json := changes -> 'inserted';
    missing bigint := cardinality(deleted) + json_array_length(updated);
    written bigint;
BEGIN
    PERFORM set_config('xmltm.keeps_side_tables', 'on', true);
    IF cardinality(gone) > 0 THEN
        EXECUTE format('DELETE FROM %s WHERE document = ANY ($1)', relation) USING gone;
    END IF;
    IF cardinality(deleted) > 0 THEN
        EXECUTE format('DELETE FROM %s WHERE node_id = ANY ($1)', relation) USING deleted;
        GET DIAGNOSTICS written = ROW_COUNT;
        missing := missing - written;
    END IF;
    IF json_array_length(updated) > 0 THEN
        EXECUTE format(
            'UPDATE %1$s t SET (%2$s) = ROW(%3$s) FROM json_populate_recordset(NULL::%1$s, $1) r WHERE t.node_id = r.node_id',
            relation, list, new_values) USING updated;
        GET DIAGNOSTICS written = ROW_COUNT;
        missing := missing - written;
    END IF;
    IF json_array_length(inserted) > 0 THEN
        EXECUTE format(
            'INSERT INTO %1$s (document, node_id, %2$s) '
            'SELECT r.document, r.node_id, %3$s FROM json_populate_recordset(NULL::%1$s, $1) r',
            relation, list, new_values) USING inserted;
    END IF;
    IF missing <> 0 THEN
        RAISE 'its rows are not those that were written';
    END IF;
    PERFORM set_config('xmltm.keeps_side_tables', '', true);
END
$body$;

CREATE OR REPLACE FUNCTION {schema}.fill_side_table(c bigint, stamp bigint, columns text[], gone text[], side json, doubts json)
RETURNS void LANGUAGE plpgsql AS $body$
BEGIN
    PERFORM {schema}.change_rows({schema}.qualified({schema}.filling_name('side', c, stamp)), columns, gone, side);
    PERFORM {schema}.change_rows({schema}.qualified({schema}.filling_name('doubts', c, stamp)), '{columns}', gone, doubts);
END
$body$;

-- Whatever has been done to the table, this does not fail: it gives up on the table, and returns why.
CREATE OR REPLACE FUNCTION {schema}.store_side_table(
    c bigint, stamp bigint, columns text[], gone text[], side json, doubts json, side_table text
) RETURNS text LANGUAGE plpgsql SET lock_timeout = '5s' AS $body$
DECLARE
    why text := {schema}.side_problem(c, side_table, stamp);
BEGIN
    IF why IS NULL THEN
        BEGIN
            PERFORM {schema}.change_rows({schema}.qualified({schema}.side_name('side', c, side_table)), columns, gone, side);
            PERFORM {schema}.change_rows(
                {schema}.qualified({schema}.side_name('doubts', c, side_table)), '{columns}', gone, doubts);
            SET CONSTRAINTS ALL IMMEDIATE;
            RETURN NULL;
        EXCEPTION WHEN OTHERS THEN
            why := 'it could not be written: ' || SQLERRM;
        END;
    END IF;
    PERFORM {schema}.note_side_problem(c, stamp, why);
    RETURN why;
END
$body$;

-- The subsuming query: the node ids whose column is one of some values, or lies between two, or is in doubt. NULL if
-- there are more than `most`, or the table cannot be trusted or read at once.
CREATE OR REPLACE FUNCTION {schema}.side_candidates(
    c bigint, own_epoch bigint, side text, stamp bigint, column_number smallint, column_name text, column_type text,
    one_of text[], low text, high text, only_document text, most integer
) RETURNS text[] LANGUAGE plpgsql SET lock_timeout = '50ms' SET jit = off AS $body$
DECLARE
    found_ids text[];
    within text := CASE WHEN only_document IS NULL THEN 'true' ELSE 'document = $4' END;
    test text := concat_ws(' AND ', '%1$I IS NOT NULL',
        CASE WHEN one_of IS NOT NULL THEN '%1$I = ANY ($1::%2$s[])' END,
        CASE WHEN low IS NOT NULL THEN '%1$I >= $2::%2$s' END,
        CASE WHEN high IS NOT NULL THEN '%1$I <= $3::%2$s' END);
BEGIN
    EXECUTE format(
        'SELECT ARRAY(SELECT node_id FROM %s WHERE %s AND %s UNION ALL SELECT node_id FROM %s WHERE columns @> $5 AND %3$s LIMIT $6)',
        {schema}.qualified({schema}.side_name('side', c, side)), format(test, column_name, column_type::regtype), within,
        {schema}.qualified({schema}.side_name('doubts', c, side)))
    INTO found_ids USING one_of, low, high, only_document, ARRAY[column_number], most + 1;
    -- Asked afterwards, these see whatever has spoilt the answer.
    PERFORM FROM {schema}.leases WHERE collection = c AND epoch = own_epoch;
    IF FOUND AND cardinality(found_ids) <= most AND {schema}.side_problem(c, side, stamp) IS NULL THEN
        RETURN found_ids;
    END IF;
    RETURN NULL;
EXCEPTION WHEN OTHERS THEN
    RETURN NULL;
END
$body$;

-- Compares one document's rows with those that it should have, and counts the rows that only one side has.
CREATE OR REPLACE FUNCTION {schema}.count_wrong_rows(relation text, columns text[], document_name text, expected json)
RETURNS bigint LANGUAGE plpgsql AS $body$
DECLARE
    wrong bigint;
BEGIN
    EXECUTE format(
        'WITH due AS (SELECT node_id, %2$s FROM json_populate_recordset(NULL::%1$s, $2)), '
        'held AS (SELECT node_id, %2$s FROM %1$s WHERE document = $1) '
        'SELECT count(DISTINCT node_id) FROM ((TABLE due EXCEPT ALL TABLE held) UNION ALL (TABLE held EXCEPT ALL TABLE due)) d',
        relation, (SELECT string_agg(format('%I', n), ', ') FROM unnest(columns) n))
    INTO wrong USING document_name, expected;
    RETURN wrong;
END
$body$;

CREATE OR REPLACE FUNCTION {schema}.count_stray_rows(relation text, documents text[]) RETURNS bigint LANGUAGE plpgsql AS $body$
DECLARE
    stray bigint;
BEGIN
    EXECUTE format('SELECT count(*) FROM %s t WHERE NOT EXISTS (SELECT FROM unnest($1) d WHERE d = t.document)', relation)
    INTO stray USING documents;
    RETURN stray;
END
$body$;
