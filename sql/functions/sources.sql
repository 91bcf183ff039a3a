-- Putting a collection in front of an existing table, whose triggers then note the keys of the rows that change.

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

-- A collection's source as it is now, or an error that says what is wrong with it.
CREATE OR REPLACE FUNCTION {schema}.source_of(c bigint) RETURNS {schema}.source LANGUAGE plpgsql AS $body$
DECLARE
    s {schema}.source;
    table_id oid;
    home text;
    key_number smallint;
BEGIN
    SELECT relation, key_column, xml_column INTO STRICT s.relation, s.key_column, s.xml_column
    FROM {schema}.sources WHERE collection_id = c;
    home := (parse_ident(s.relation))[1];
    PERFORM {schema}.need_privilege(has_schema_privilege(oid, 'USAGE'), 'USAGE', format('the schema %I', home))
    FROM pg_catalog.pg_namespace WHERE nspname = home;
    table_id := to_regclass(s.relation);
    IF table_id IS NULL THEN
        RAISE 'there is no table %', s.relation USING ERRCODE = 'undefined_table';
    ELSIF home = {schema}.own_schema() OR home IN ('pg_catalog', 'information_schema') THEN
        RAISE 'a source cannot be in the schema %', quote_ident(home) USING ERRCODE = 'wrong_object_type';
    ELSIF NOT EXISTS (
        SELECT FROM pg_catalog.pg_class WHERE oid = table_id AND (relkind = 'p'
            OR relkind = 'r' AND NOT EXISTS (SELECT FROM pg_catalog.pg_inherits WHERE inhparent = table_id))
    ) THEN
        RAISE '% is neither a partitioned table nor a plain one without heirs', s.relation USING ERRCODE = 'wrong_object_type';
    END IF;
    SELECT attnum, format_type(atttypid, -1) INTO key_number, s.key_type FROM pg_catalog.pg_attribute
    WHERE attrelid = table_id AND attname::text = s.key_column AND attnum > 0 AND NOT attisdropped;
    SELECT format_type(atttypid, -1) INTO s.xml_type FROM pg_catalog.pg_attribute
    WHERE attrelid = table_id AND attname::text = s.xml_column AND attnum > 0 AND NOT attisdropped;
    IF s.key_type IS NULL OR s.xml_type IS NULL THEN
        RAISE '% has no column %', s.relation, to_json(CASE WHEN s.key_type IS NULL THEN s.key_column ELSE s.xml_column END)
        USING ERRCODE = 'undefined_column';
    -- The text of other types depends on the settings of the session that writes them.
    ELSIF s.key_type NOT IN ('smallint', 'integer', 'bigint', 'numeric', 'uuid', 'text', 'character varying', 'bpchar') THEN
        RAISE 'the key % has the type %, and must be an integer, numeric, uuid or text', to_json(s.key_column), s.key_type
        USING ERRCODE = 'datatype_mismatch';
    ELSIF s.xml_type NOT IN ('xml', 'text', 'character varying') OR s.xml_column = s.key_column THEN
        RAISE 'the column % has the type %, and must be xml or text, and not the key', to_json(s.xml_column), s.xml_type
        USING ERRCODE = 'datatype_mismatch';
    ELSIF NOT EXISTS (
        SELECT FROM pg_catalog.pg_index WHERE indrelid = table_id AND indisunique AND indisvalid AND indnkeyatts = 1
            AND indkey[0] = key_number AND indpred IS NULL
    ) THEN
        RAISE 'the key % must be the primary key of %, or unique by itself', to_json(s.key_column), s.relation
        USING ERRCODE = 'invalid_column_reference';
    END IF;
    PERFORM {schema}.need_privilege(has_column_privilege(table_id, s.key_column, 'SELECT')
        AND has_column_privilege(table_id, s.xml_column, 'SELECT'), 'SELECT', s.relation);
    PERFORM {schema}.need_privilege(has_column_privilege(table_id, s.xml_column, 'UPDATE'), 'UPDATE', s.relation);
    RETURN s;
END
$body$;

-- Only a table's owner may drop a trigger by name, but anyone may drop their own function and so its triggers.
CREATE OR REPLACE FUNCTION {schema}.drop_capture(c bigint) RETURNS void LANGUAGE plpgsql SET lock_timeout = '1s' AS $body$
BEGIN
    EXECUTE format('DROP FUNCTION IF EXISTS %s() CASCADE', {schema}.qualified('capture_' || c));
END
$body$;

-- The table and its partitions. Each can be truncated by itself.
CREATE OR REPLACE FUNCTION {schema}.parts_of(relation regclass) RETURNS SETOF regclass LANGUAGE sql AS $body$
    SELECT relation UNION SELECT relid FROM pg_partition_tree(relation)
$body$;

-- Puts the triggers on the table unless they are there, and then has every row looked at: they may have missed some.
-- Says whether it did. The trigger function runs with our rights, and must not fail a user's write even if
-- a column has been renamed.
CREATE OR REPLACE FUNCTION {schema}.capture(c bigint, s {schema}.source) RETURNS boolean
LANGUAGE plpgsql SET lock_timeout = '1s' AS $body$
DECLARE
    routine text := {schema}.qualified('capture_' || c) || '()';
    part regclass;
BEGIN
    IF (SELECT count(*) FROM pg_catalog.pg_trigger
        WHERE tgfoid = to_regprocedure(routine) AND tgrelid IN (SELECT {schema}.parts_of(s.relation::regclass)))
        = (SELECT 2 * count(*) FROM {schema}.parts_of(s.relation::regclass))
    THEN
        RETURN false;
    END IF;
    PERFORM {schema}.need_privilege(has_table_privilege(p, 'TRIGGER'), 'TRIGGER', p::text)
    FROM {schema}.parts_of(s.relation::regclass) p;
    PERFORM {schema}.drop_capture(c);
    EXECUTE format(
        'CREATE FUNCTION %s RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS %L',
        routine, format($trigger$
            DECLARE
                keys text[] := '{NULL}';
            BEGIN
                IF TG_LEVEL = 'ROW' THEN
                    BEGIN
                        IF OLD.%1$I::text COLLATE "C" = NEW.%1$I::text COLLATE "C" THEN
                            IF OLD.%2$I::text COLLATE "C" IS NOT DISTINCT FROM NEW.%2$I::text COLLATE "C" THEN
                                RETURN NULL;
                            END IF;
                            keys := ARRAY[NEW.%1$I::text];
                        ELSE
                            keys := array_remove(ARRAY[OLD.%1$I::text, NEW.%1$I::text], NULL);
                        END IF;
                    EXCEPTION WHEN syntax_error_or_access_rule_violation THEN
                        NULL;
                    END;
                END IF;
                INSERT INTO %3$I.source_changes (collection_id, key) SELECT %4$s, unnest(keys);
                RETURN NULL;
            END
        $trigger$, s.key_column, s.xml_column, {schema}.own_schema(), c));
    EXECUTE format('REVOKE EXECUTE ON FUNCTION %s FROM PUBLIC', routine);
    EXECUTE format('CREATE TRIGGER %I AFTER INSERT OR UPDATE OR DELETE ON %s FOR EACH ROW EXECUTE FUNCTION %s',
        {schema}.object_name('xmltm', {schema}.own_schema(), c::text), s.relation, routine);
    FOR part IN SELECT {schema}.parts_of(s.relation::regclass) LOOP
        EXECUTE format('CREATE TRIGGER %I AFTER TRUNCATE ON %s FOR EACH STATEMENT EXECUTE FUNCTION %s',
            {schema}.object_name('xmltm', {schema}.own_schema(), c::text, 'all'), part, routine);
    END LOOP;
    INSERT INTO {schema}.source_changes (collection_id) VALUES (c);
    RETURN true;
END
$body$;

CREATE OR REPLACE FUNCTION {schema}.attach_source(c bigint, definition text, given_table text, key_column text, xml_column text)
RETURNS void LANGUAGE plpgsql AS $body$
BEGIN
    INSERT INTO {schema}.sources VALUES (c, definition, {schema}.find_table(given_table), key_column, xml_column);
    PERFORM {schema}.capture(c, {schema}.source_of(c));
END
$body$;

CREATE OR REPLACE FUNCTION {schema}.detach_source(c bigint) RETURNS void LANGUAGE plpgsql AS $body$
BEGIN
    DELETE FROM {schema}.sources WHERE collection_id = c;
    IF FOUND THEN
        PERFORM {schema}.drop_capture(c);
        DELETE FROM {schema}.source_rows WHERE collection_id = c;
        DELETE FROM {schema}.source_changes WHERE collection_id = c;
    END IF;
END
$body$;
