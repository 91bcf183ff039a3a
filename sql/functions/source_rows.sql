-- Reading the rows of a source that SQL has changed, and writing rows back.

CREATE OR REPLACE FUNCTION {schema}.digest(body text) RETURNS bytea LANGUAGE sql STABLE AS $body$
    SELECT coalesce(sha256(convert_to(body, 'UTF8')), '')
$body$;

-- The condition that a row's key reads as $1. The first half is for the index, the second tells 7.0 from 7.00.
CREATE OR REPLACE FUNCTION {schema}.has_key(s {schema}.source) RETURNS text LANGUAGE sql IMMUTABLE AS $body$
    SELECT format('t.%1$I = $1::%2$s AND t.%1$I::text COLLATE "C" = $1', s.key_column, s.key_type)
$body$;

-- The digest is NULL if there is no such row.
CREATE OR REPLACE FUNCTION {schema}.read_row(s {schema}.source, row_key text, locks boolean, OUT digest bytea, OUT body text)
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
CREATE OR REPLACE FUNCTION {schema}.short_key(row_key text) RETURNS text LANGUAGE sql STABLE AS $body$
    SELECT CASE WHEN octet_length(row_key) <= 1024 THEN row_key
        ELSE left(row_key, 100) || chr(1) || encode({schema}.digest(row_key), 'hex') END
$body$;

-- A NULL digest says that the row has gone.
CREATE OR REPLACE FUNCTION {schema}.note_rows(c bigint, keys text[], digests bytea[], problems text[]) RETURNS void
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
CREATE OR REPLACE FUNCTION {schema}.read_source(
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
CREATE OR REPLACE FUNCTION {schema}.write_back(c bigint, keys text[], bodies text[], is_last boolean) RETURNS boolean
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
