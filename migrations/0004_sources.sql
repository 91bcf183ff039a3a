-- Collections in front of existing tables. A trigger notes the keys of the rows that change; the owner compares each
-- such row with what it last saw, and takes in those that differ. A commit writes a row only if it is as last seen.

CREATE TABLE {schema}.sources (
    collection_id bigint PRIMARY KEY,
    -- As the user gave it, in JSON.
    definition text NOT NULL,
    -- Qualified and quoted. Not an oid, which a restored dump would not keep.
    relation text NOT NULL,
    key_column text NOT NULL,
    xml_column text NOT NULL
);

-- The rows as last seen, written with the commit that shows them. A row with a problem is no document.
CREATE TABLE {schema}.source_rows (
    collection_id bigint,
    key text COLLATE "C",
    -- SHA-256 of the text, or empty for NULL.
    digest bytea NOT NULL,
    problem text,
    PRIMARY KEY (collection_id, key)
);
CREATE INDEX ON {schema}.source_rows (collection_id, key) WHERE problem IS NOT NULL;

-- The keys to look at; NULL stands for all. Users' transactions only add to it, so they never wait for each other
-- here. The ids order nothing: they say which entries have been dealt with.
CREATE TABLE {schema}.source_changes (
    collection_id bigint,
    id bigint GENERATED ALWAYS AS IDENTITY,
    key text COLLATE "C",
    PRIMARY KEY (collection_id, id)
);

CREATE TYPE {schema}.source AS (relation text, key_column text, key_type text, xml_column text, xml_type text);

CREATE FUNCTION {schema}.need_privilege(has boolean, privilege text, object text) RETURNS void LANGUAGE plpgsql AS $body$
BEGIN
    IF NOT has THEN
        RAISE 'the database role % lacks the % privilege on %', quote_ident(current_user), privilege, object
        USING ERRCODE = 'insufficient_privilege';
    END IF;
END
$body$;

-- Finds a table by its name as SQL writes it, or as it stands in the catalog.
CREATE FUNCTION {schema}.find_table(given text) RETURNS text LANGUAGE plpgsql AS $body$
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
CREATE FUNCTION {schema}.source_of(c bigint) RETURNS {schema}.source LANGUAGE plpgsql AS $body$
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
CREATE FUNCTION {schema}.drop_capture(c bigint) RETURNS void LANGUAGE plpgsql SET lock_timeout = '1s' AS $body$
BEGIN
    EXECUTE format('DROP FUNCTION IF EXISTS %s() CASCADE', {schema}.qualified('capture_' || c));
END
$body$;

-- The table and its partitions. Each can be truncated by itself.
CREATE FUNCTION {schema}.parts_of(relation regclass) RETURNS SETOF regclass LANGUAGE sql AS $body$
    SELECT relation UNION SELECT relid FROM pg_partition_tree(relation)
$body$;

-- Puts the triggers on the table unless they are there, and then has every row looked at: they may have missed some.
-- Says whether it did. The trigger function runs with our rights, and must not fail a user's write even if
-- a column has been renamed.
CREATE FUNCTION {schema}.capture(c bigint, s {schema}.source) RETURNS boolean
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

CREATE FUNCTION {schema}.attach_source(c bigint, definition text, given_table text, key_column text, xml_column text)
RETURNS void LANGUAGE plpgsql AS $body$
BEGIN
    INSERT INTO {schema}.sources VALUES (c, definition, {schema}.find_table(given_table), key_column, xml_column);
    PERFORM {schema}.capture(c, {schema}.source_of(c));
END
$body$;

CREATE FUNCTION {schema}.detach_source(c bigint) RETURNS void LANGUAGE plpgsql AS $body$
BEGIN
    DELETE FROM {schema}.sources WHERE collection_id = c;
    IF FOUND THEN
        PERFORM {schema}.drop_capture(c);
        DELETE FROM {schema}.source_rows WHERE collection_id = c;
        DELETE FROM {schema}.source_changes WHERE collection_id = c;
    END IF;
END
$body$;

CREATE FUNCTION {schema}.digest(body text) RETURNS bytea LANGUAGE sql STABLE AS $body$
    SELECT coalesce(sha256(convert_to(body, 'UTF8')), '')
$body$;

-- The condition that a row's key reads as $1. The first half is for the index, the second tells 7.0 from 7.00.
CREATE FUNCTION {schema}.has_key(s {schema}.source) RETURNS text LANGUAGE sql IMMUTABLE AS $body$
    SELECT format('t.%1$I = $1::%2$s AND t.%1$I::text COLLATE "C" = $1', s.key_column, s.key_type)
$body$;

-- The digest is NULL if there is no such row.
CREATE FUNCTION {schema}.read_row(s {schema}.source, row_key text, locks boolean, OUT digest bytea, OUT body text)
LANGUAGE plpgsql AS $body$
DECLARE
    is_there boolean;
BEGIN
    EXECUTE format('SELECT true, t.%I::text FROM %s t WHERE %s %s', s.xml_column, s.relation, {schema}.has_key(s),
        CASE WHEN locks THEN 'FOR NO KEY UPDATE NOWAIT' END)
    INTO is_there, body USING row_key;
    digest := CASE WHEN is_there THEN {schema}.digest(body) END;
END
$body$;

-- A key too long for a document's name may also be too long for our index.
CREATE FUNCTION {schema}.short_key(row_key text) RETURNS text LANGUAGE sql STABLE AS $body$
    SELECT CASE WHEN octet_length(row_key) <= 1024 THEN row_key
        ELSE left(row_key, 100) || chr(1) || encode({schema}.digest(row_key), 'hex') END
$body$;

-- A NULL digest says that the row has gone.
CREATE FUNCTION {schema}.note_rows(c bigint, keys text[], digests bytea[], problems text[]) RETURNS void
LANGUAGE plpgsql AS $body$
DECLARE
    short text;
BEGIN
    FOR i IN 1 .. cardinality(keys) LOOP
        short := {schema}.short_key(keys[i]);
        IF digests[i] IS NULL THEN
            DELETE FROM {schema}.source_rows WHERE collection_id = c AND key = short;
        ELSE
            INSERT INTO {schema}.source_rows VALUES (c, short, digests[i], problems[i])
            ON CONFLICT (collection_id, key) DO UPDATE SET digest = excluded.digest, problem = excluded.problem;
        END IF;
    END LOOP;
END
$body$;

-- The next changed keys after an id, each with the ids of its entries. `body` comes only if the row is to be taken in.
-- The table is inspected if there is anything to do, or when asked.
CREATE FUNCTION {schema}.read_source(
    c bigint, own_epoch bigint, after bigint, held_back text[], inspects boolean, longest bigint,
    most_entries integer, most_bytes integer
) RETURNS TABLE (ids bigint[], row_key text, differs boolean, digest bytea, bytes integer, body text)
LANGUAGE plpgsql SET lock_timeout = '1s' AS $body$
DECLARE
    s {schema}.source;
    seen {schema}.source_rows;
    total bigint := 0;
BEGIN
    PERFORM FROM {schema}.source_changes WHERE collection_id = c AND id > after LIMIT 1;
    IF NOT FOUND AND NOT inspects THEN
        RETURN;
    END IF;
    s := {schema}.source_of(c);
    -- New triggers lock the table, so nothing long may follow them.
    IF {schema}.capture(c, s) THEN
        RETURN;
    END IF;
    IF after = 0 THEN
        DELETE FROM {schema}.source_changes WHERE collection_id = c AND key IS NULL;
        IF FOUND THEN
            EXECUTE format(
                'INSERT INTO %1$I.source_changes (collection_id, key) SELECT $1, k FROM (SELECT t.%2$I::text COLLATE "C" '
                'FROM %3$s t UNION SELECT unnest($2)) AS known (k) WHERE k IS NOT NULL',
                {schema}.own_schema(), s.key_column, s.relation)
            USING c, ARRAY(SELECT key FROM {schema}.source_rows WHERE collection_id = c);
        END IF;
    END IF;
    FOR ids, row_key IN
        SELECT array_agg(id ORDER BY id), key FROM (
            SELECT id, key FROM {schema}.source_changes
            WHERE collection_id = c AND id > after AND key IS NOT NULL AND key <> ALL (held_back) ORDER BY id LIMIT most_entries
        ) next GROUP BY key ORDER BY min(id)
    LOOP
        BEGIN
            SELECT * INTO digest, body FROM {schema}.read_row(s, row_key, false);
        EXCEPTION WHEN invalid_text_representation OR numeric_value_out_of_range THEN
            -- A key from before the column got another type.
            digest := NULL;
            body := NULL;
        END;
        SELECT * INTO seen FROM {schema}.source_rows WHERE collection_id = c AND key = {schema}.short_key(row_key);
        differs := digest IS DISTINCT FROM seen.digest OR seen.problem IS NOT NULL;
        bytes := octet_length(body);
        body := CASE WHEN differs AND bytes <= longest THEN body END;
        total := total + coalesce(octet_length(body), 0);
        RETURN NEXT;
        EXIT WHEN total >= most_bytes;
    END LOOP;
    -- A later owner may have seen other rows.
    PERFORM FROM {schema}.leases WHERE collection = c AND epoch = own_epoch;
    IF NOT FOUND THEN
        RAISE 'epoch % of collection % is over', own_epoch, c USING ERRCODE = 'operator_intervention';
    END IF;
END
$body$;

-- Writes the rows of one commit, or some of them; a NULL body deletes. Says whether a trigger has changed what was
-- written. It waits next to nothing for locks, because the commits of others wait for it.
CREATE FUNCTION {schema}.write_back(c bigint, keys text[], bodies text[], is_last boolean) RETURNS boolean
LANGUAGE plpgsql SET lock_timeout = '50ms' AS $body$
DECLARE
    s {schema}.source := {schema}.source_of(c);
    held bytea;
    seen bytea;
    due bytea;
    spelt text;
    written bigint;
    was_rewritten boolean := false;
BEGIN
    SET CONSTRAINTS ALL DEFERRED;
    FOR i IN 1 .. cardinality(keys) LOOP
        EXECUTE format('SELECT $1::%s::text', s.key_type) INTO spelt USING keys[i];
        IF spelt <> keys[i] THEN
            RAISE 'the name % is not a key as the table writes it, which is %', to_json(keys[i]), to_json(spelt);
        END IF;
        held := ({schema}.read_row(s, keys[i], true)).digest;
        SELECT digest INTO seen FROM {schema}.source_rows WHERE collection_id = c AND key = keys[i];
        IF held IS DISTINCT FROM seen THEN
            RAISE 'the row % has been changed by SQL meanwhile', to_json(keys[i]) USING ERRCODE = 'serialization_failure';
        END IF;
        IF bodies[i] IS NULL THEN
            PERFORM {schema}.need_privilege(has_table_privilege(s.relation, 'DELETE'), 'DELETE', s.relation);
            EXECUTE format('DELETE FROM %s t WHERE %s', s.relation, {schema}.has_key(s)) USING keys[i];
        ELSIF held IS NULL THEN
            PERFORM {schema}.need_privilege(has_column_privilege(s.relation, s.key_column, 'INSERT')
                AND has_column_privilege(s.relation, s.xml_column, 'INSERT'), 'INSERT', s.relation);
            EXECUTE format('INSERT INTO %s (%I, %I) VALUES ($1::%s, $2::%s)',
                s.relation, s.key_column, s.xml_column, s.key_type, s.xml_type) USING keys[i], bodies[i];
        ELSE
            EXECUTE format('UPDATE %s t SET %I = $2::%s WHERE %s',
                s.relation, s.xml_column, s.xml_type, {schema}.has_key(s)) USING keys[i], bodies[i];
        END IF;
        GET DIAGNOSTICS written = ROW_COUNT;
        IF written <> 1 THEN
            RAISE 'a trigger, rule or policy has kept the row % from being written', to_json(keys[i]);
        END IF;
        due := CASE WHEN bodies[i] IS NOT NULL THEN {schema}.digest(bodies[i]) END;
        PERFORM {schema}.note_rows(c, ARRAY[keys[i]], ARRAY[due], '{NULL}');
        IF ({schema}.read_row(s, keys[i], false)).digest IS DISTINCT FROM due THEN
            INSERT INTO {schema}.source_changes (collection_id, key) VALUES (c, keys[i]);
            was_rewritten := true;
        END IF;
    END LOOP;
    IF is_last THEN
        SET CONSTRAINTS ALL IMMEDIATE;
    END IF;
    RETURN was_rewritten;
END
$body$;
