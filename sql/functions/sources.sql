-- Which table and columns a collection stands in front of, and whether they will do.

CREATE OR REPLACE FUNCTION {schema}.need_privilege(has boolean, privilege text, object text) RETURNS void LANGUAGE plpgsql AS $body$
BEGIN
    IF NOT has THEN
        RAISE 'the database role % lacks the % privilege on %', quote_ident(current_user), privilege, object
        USING ERRCODE = 'insufficient_privilege';
    END IF;
END
$body$;

-- Finds a table by its name as SQL writes it, or as it stands in the catalog.
CREATE OR REPLACE FUNCTION {schema}.find_table(given text) RETURNS text LANGUAGE plpgsql AS $body$
DECLARE
    parts text[];
    found_name text;
BEGIN
    BEGIN
        parts := parse_ident(given);
    EXCEPTION WHEN invalid_parameter_value THEN
        parts := '{}';
    END;
    SELECT format('%I.%I', n.nspname, r.relname) INTO found_name
    FROM pg_catalog.pg_class r JOIN pg_catalog.pg_namespace n ON n.oid = r.relnamespace,
        LATERAL (SELECT ARRAY[n.nspname::text, r.relname::text] = parts COLLATE "C"
            OR (ARRAY[r.relname::text] = parts COLLATE "C" AND pg_table_is_visible(r.oid))) AS parsed (fits)
    WHERE fits OR n.nspname || '.' || r.relname = given OR (r.relname::text = given AND pg_table_is_visible(r.oid))
    ORDER BY fits DESC, r.oid LIMIT 1;
    IF found_name IS NULL THEN
        RAISE 'there is no table %', to_json(given) USING ERRCODE = 'undefined_table';
    END IF;
    RETURN found_name;
END
$body$;

-- The function that the trigger on a collection's source calls.
CREATE OR REPLACE FUNCTION {schema}.trigger_routine(c bigint) RETURNS text LANGUAGE plpgsql STABLE AS $body$
BEGIN
    RETURN {schema}.qualified('capture_' || c) || '()';
END
$body$;

-- The tables on which a collection has put its trigger, the latest first. A table keeps it when it is renamed.
CREATE OR REPLACE FUNCTION {schema}.captured_tables(c bigint) RETURNS text[] LANGUAGE sql STABLE AS $body$
    SELECT ARRAY(
        SELECT format('%I.%I', n.nspname, r.relname)
        FROM pg_catalog.pg_trigger g JOIN pg_catalog.pg_class r ON r.oid = g.tgrelid
        JOIN pg_catalog.pg_namespace n ON n.oid = r.relnamespace
        WHERE g.tgfoid = to_regprocedure({schema}.trigger_routine(c)) AND g.tgparentid = 0 AND g.tgtype & 1 = 1
        ORDER BY g.oid DESC)
$body$;

-- Finds the table of a source. Like `source_of`, it takes no lock on it.
CREATE OR REPLACE FUNCTION {schema}.source_table(c bigint, relation text) RETURNS oid LANGUAGE plpgsql STABLE AS $body$
DECLARE
    home name := (parse_ident(relation))[1];
    table_id oid;
BEGIN
    PERFORM {schema}.need_privilege(has_schema_privilege(oid, 'USAGE'), 'USAGE', format('the schema %I', home))
    FROM pg_catalog.pg_namespace WHERE nspname = home;
    table_id := to_regclass(relation);
    IF table_id IS NULL THEN
        RAISE 'there is no table %', concat(relation, '; if it has been renamed, point "table" in the source at '
            || to_json(({schema}.captured_tables(c))[1])::text) USING ERRCODE = 'undefined_table';
    ELSIF home = {schema}.own_schema() OR home IN ('pg_catalog', 'information_schema') THEN
        RAISE 'a source cannot be in the schema %', quote_ident(home) USING ERRCODE = 'wrong_object_type';
    ELSIF NOT EXISTS (
        SELECT FROM pg_catalog.pg_class WHERE oid = table_id AND (relkind = 'p'
            OR relkind = 'r' AND NOT EXISTS (SELECT FROM pg_catalog.pg_inherits WHERE inhparent = table_id))
    ) THEN
        RAISE '% is neither a partitioned table nor a plain one without heirs', relation USING ERRCODE = 'wrong_object_type';
    ELSIF row_security_active(table_id) THEN
        RAISE 'row-level security on % may hide rows from the database role %, which needs BYPASSRLS',
            relation, quote_ident(current_user) USING ERRCODE = 'insufficient_privilege';
    END IF;
    RETURN table_id;
END
$body$;

-- A column that a source names. The type of a domain is the one that it is made from.
CREATE OR REPLACE FUNCTION {schema}.source_column(
    s {schema}.source, column_name text, former_number smallint,
    OUT number smallint, OUT type_id oid, OUT modifier integer, OUT generation "char"
) LANGUAGE plpgsql STABLE AS $body$
DECLARE
    domain record;
BEGIN
    SELECT attnum, atttypid, atttypmod, attgenerated INTO number, type_id, modifier, generation FROM pg_catalog.pg_attribute
    WHERE attrelid = s.table_id AND attname::text = column_name AND attnum > 0 AND NOT attisdropped;
    IF NOT FOUND THEN
        RAISE '% has no column %', s.relation, concat(to_json(column_name), (
            SELECT '; if it has been renamed, point the source at ' || to_json(attname)::text FROM pg_catalog.pg_attribute
            WHERE attrelid = s.table_id AND attnum = former_number AND NOT attisdropped
        )) USING ERRCODE = 'undefined_column';
    ELSIF generation = 'v' THEN
        RAISE 'the column % is virtual, so a trigger cannot see it', to_json(column_name) USING ERRCODE = 'wrong_object_type';
    END IF;
    PERFORM {schema}.need_privilege(has_column_privilege(s.table_id, number, 'SELECT'), 'SELECT', s.relation);
    LOOP
        SELECT typbasetype, typtypmod INTO domain FROM pg_catalog.pg_type WHERE oid = type_id AND typtype = 'd';
        EXIT WHEN NOT FOUND;
        type_id := domain.typbasetype;
        modifier := domain.typtypmod;
    END LOOP;
END
$body$;

-- A collection's source as it is now, or an error that says what is wrong with it.
CREATE OR REPLACE FUNCTION {schema}.source_of(c bigint) RETURNS {schema}.source LANGUAGE plpgsql STABLE AS $body$
DECLARE
    s {schema}.source;
    former_numbers smallint[];
    key_column text;
    found_column record;
BEGIN
    SELECT relation, key_columns, xml_column, is_escaped, column_numbers
    INTO STRICT s.relation, s.key_columns, s.xml_column, s.is_escaped, former_numbers
    FROM {schema}.sources WHERE collection_id = c;
    s.table_id := {schema}.source_table(c, s.relation);
    s.column_numbers := '{}';
    s.generated_columns := '{}';
    IF cardinality(s.key_columns) NOT BETWEEN 1 AND 32 THEN
        RAISE 'a key has 1 to 32 columns' USING ERRCODE = 'invalid_column_reference';
    END IF;
    FOREACH key_column IN ARRAY s.key_columns LOOP
        found_column := {schema}.source_column(s, key_column, former_numbers[cardinality(s.column_numbers) + 1]);
        -- The text of other types depends on the settings of the session that writes them.
        IF found_column.type_id <> ALL ('{int2,int4,int8,numeric,uuid,text,varchar,bpchar}'::regtype[]) THEN
            RAISE 'the key % has the type %, and must be an integer, numeric, uuid or text',
                to_json(key_column), format_type(found_column.type_id, -1) USING ERRCODE = 'datatype_mismatch';
        ELSIF found_column.number = ANY (s.column_numbers) THEN
            RAISE 'the key has the column % twice', to_json(key_column) USING ERRCODE = 'duplicate_column';
        ELSIF found_column.generation <> '' THEN
            s.generated_columns := s.generated_columns || key_column;
        END IF;
        s.column_numbers := s.column_numbers || found_column.number;
        s.key_types := s.key_types || format_type(found_column.type_id, found_column.modifier);
    END LOOP;
    found_column := {schema}.source_column(s, s.xml_column, former_numbers[cardinality(s.key_columns) + 1]);
    s.xml_type := format_type(found_column.type_id, -1);
    IF found_column.type_id <> ALL ('{xml,text,varchar}'::regtype[]) OR found_column.number = ANY (s.column_numbers) THEN
        RAISE 'the column % has the type %, and must be xml or text, and not the key', to_json(s.xml_column), s.xml_type
        USING ERRCODE = 'datatype_mismatch';
    ELSIF NOT EXISTS (
        SELECT FROM pg_catalog.pg_index WHERE indrelid = s.table_id AND indisunique AND indisvalid AND indpred IS NULL
            AND (indkey::smallint[])[0 : indnkeyatts - 1] <@ s.column_numbers
    ) THEN
        RAISE 'the key % must be the primary key of %, or unique by itself',
            CASE WHEN s.is_escaped THEN to_json(s.key_columns) ELSE to_json(s.key_columns[1]) END, s.relation
        USING ERRCODE = 'invalid_column_reference';
    END IF;
    PERFORM {schema}.need_privilege(has_column_privilege(s.table_id, found_column.number, 'UPDATE'), 'UPDATE', s.relation);
    s.column_numbers := s.column_numbers || found_column.number;
    RETURN s;
END
$body$;

CREATE OR REPLACE FUNCTION {schema}.attach_source(
    c bigint, definition text, given_table text, key_columns text[], is_escaped boolean, xml_column text
) RETURNS void LANGUAGE plpgsql SET lock_timeout = '1s' AS $body$
DECLARE
    s {schema}.source;
BEGIN
    INSERT INTO {schema}.sources (collection_id, definition, relation, key_columns, is_escaped, xml_column)
    VALUES (c, definition, {schema}.find_table(given_table), key_columns, is_escaped, xml_column);
    s := {schema}.source_of(c);
    UPDATE {schema}.sources SET column_numbers = s.column_numbers WHERE collection_id = c;
    PERFORM {schema}.make_trigger_routine(c, s);
    -- This waits for the table's open writers, whose changes the function may have missed.
    PERFORM {schema}.put_trigger(c, s);
END
$body$;

-- Points a source at another name or at other columns, and has all rows compared. If the table is another one than
-- before, and that is still there, it changes nothing and returns the name of that one.
CREATE OR REPLACE FUNCTION {schema}.repoint_source(
    c bigint, definition text, given_table text, key_columns text[], is_escaped boolean, xml_column text
) RETURNS text LANGUAGE plpgsql AS $body$
DECLARE
    former_tables text[] := ARRAY(
        SELECT format('%I.%I', VARIADIC parse_ident(relation)) FROM {schema}.sources
        WHERE collection_id = c AND {schema}.table_named(relation) IS NOT NULL
    ) || {schema}.captured_tables(c);
    wanted text;
BEGIN
    BEGIN
        wanted := {schema}.find_table(given_table);
    EXCEPTION WHEN undefined_table THEN
        wanted := '';
    END;
    IF cardinality(former_tables) > 0 AND wanted <> ALL (former_tables) THEN
        RETURN former_tables[1];
    END IF;
    DELETE FROM {schema}.sources WHERE collection_id = c;
    PERFORM {schema}.attach_source(c, definition, given_table, key_columns, is_escaped, xml_column);
    INSERT INTO {schema}.source_changes (collection_id) VALUES (c);
    RETURN NULL;
END
$body$;

-- Only a table's owner may drop a trigger by name, but anyone may drop their own function and so its triggers.
CREATE OR REPLACE FUNCTION {schema}.detach_source(c bigint) RETURNS void LANGUAGE plpgsql SET lock_timeout = '1s' AS $body$
BEGIN
    DELETE FROM {schema}.sources WHERE collection_id = c;
    IF FOUND THEN
        EXECUTE format('DROP FUNCTION IF EXISTS %s CASCADE', {schema}.trigger_routine(c));
        DELETE FROM {schema}.source_rows WHERE collection_id = c;
        DELETE FROM {schema}.source_changes WHERE collection_id = c;
    END IF;
END
$body$;
