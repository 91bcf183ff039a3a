-- Writing the documents of a commit back to the rows of a source. A commit may come in several portions.

-- Waits its turn for rows, but for less long than PostgreSQL takes to look for a deadlock.
CREATE OR REPLACE FUNCTION {schema}.lock_source_rows(c bigint, keys text[]) RETURNS boolean
LANGUAGE plpgsql SET lock_timeout = '400ms' SET jit = off AS $body$
DECLARE
    s {schema}.source := {schema}.source_of(c);
BEGIN
    EXECUTE format('SELECT count((SELECT 1 FROM %s t WHERE %s FOR NO KEY UPDATE)) FROM unnest($1) AS k (name)',
        s.relation, {schema}.has_name(s)) USING keys;
    RETURN true;
EXCEPTION WHEN lock_not_available OR deadlock_detected OR serialization_failure THEN
    RETURN false;
END
$body$;

-- The names in this transaction's entries after an id.
CREATE OR REPLACE FUNCTION {schema}.own_entries(c bigint, after bigint, OUT keys text[], OUT last_id bigint)
LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $body$
BEGIN
    SELECT coalesce(array_agg(key), '{}'), coalesce(max(id), after) INTO keys, last_id FROM {schema}.source_changes
    WHERE collection_id = c AND writer = pg_current_xact_id_if_assigned() AND id > after;
END
$body$;

-- Whether SQL has changed rows that have not been taken in. This transaction's entries after an id do not count. A few
-- entries are checked, because an update of another column may have left them, and such updates may never cease.
CREATE OR REPLACE FUNCTION {schema}.is_behind(c bigint, s {schema}.source, own_after bigint) RETURNS boolean
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET enable_bitmapscan = off AS $body$
DECLARE
    most_checked CONSTANT integer := 64;
    keys text[] := ARRAY(
        SELECT key FROM {schema}.source_entries(c)
        WHERE writer IS DISTINCT FROM pg_current_xact_id_if_assigned() OR id <= own_after LIMIT most_checked + 1);
    doubts record;
    held bytea[];
    differs boolean;
BEGIN
    IF cardinality(keys) > most_checked OR array_position(keys, NULL) IS NOT NULL THEN
        RETURN true;
    ELSIF {schema}.is_source_in_doubt(c) THEN
        IF ARRAY(SELECT fingerprint FROM {schema}.source_parts(c)) <> (SELECT fingerprints FROM {schema}.sources WHERE collection_id = c) THEN
            RETURN true;
        END IF;
        -- The trigger is off and could not be mended yet, so only the rows can tell.
        doubts := {schema}.source_doubts(c);
        EXECUTE format('SELECT EXISTS (SELECT FROM (%s) compared WHERE differs)',
            {schema}.comparison_query(c, s, doubts.parts, doubts.suspects, true)) INTO differs;
        RETURN differs;
    ELSIF cardinality(keys) = 0 THEN
        RETURN false;
    END IF;
    keys := ARRAY(SELECT DISTINCT unnest(keys));
    EXECUTE {schema}.digests_query(s, '') INTO held USING keys;
    RETURN held <> {schema}.seen_digests(c, keys);
END
$body$;

-- Whether another transaction has left an entry for one of these rows. Even if the row is as last seen, a reading may
-- then be taking it in, and would wait for this transaction to note it.
CREATE OR REPLACE FUNCTION {schema}.has_entry(c bigint, keys text[]) RETURNS boolean LANGUAGE plpgsql STABLE
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off AS $body$
BEGIN
    RETURN EXISTS (
        SELECT FROM {schema}.source_entries(c)
        WHERE writer IS DISTINCT FROM pg_current_xact_id_if_assigned() AND (key IN (SELECT unnest(keys))) IS TRUE);
END
$body$;

-- Whether a statement on the table changes no rows of it but those that it names. The trigger may then keep silent.
CREATE OR REPLACE FUNCTION {schema}.has_no_side_effects(c bigint, s {schema}.source) RETURNS boolean
LANGUAGE plpgsql STABLE AS $body$
DECLARE
    routine oid := to_regprocedure({schema}.trigger_routine(c));
BEGIN
    -- A foreign key on the table is checked by a trigger of PostgreSQL's. Only one that cascades from it writes.
    RETURN cardinality(s.generated_columns) = 0 AND NOT EXISTS (
        SELECT FROM pg_catalog.pg_class WHERE oid = s.table_id AND (relhasrules OR relkind = 'p')
    ) AND NOT EXISTS (
        SELECT FROM pg_catalog.pg_trigger g JOIN pg_catalog.pg_proc p ON p.oid = g.tgfoid
        WHERE tgrelid = s.table_id AND tgfoid <> routine AND NOT (tgisinternal AND proname !~ '^RI_FKey_(cascade|set)'));
END
$body$;

-- Deletes, inserts and updates rows. `seen` are their digests so far, and `due` those of `bodies`. Says whether each
-- statement has met all its rows. The table's own triggers run here, so plans are chosen as usual.
CREATE OR REPLACE FUNCTION {schema}.change_rows(s {schema}.source, keys text[], bodies text[], seen bytea[], due bytea[])
RETURNS boolean LANGUAGE plpgsql SET plan_cache_mode = auto AS $body$
DECLARE
    given CONSTANT text := 'unnest($1, $2, $3, $4) AS k (name, body, seen, due)';
    deleted text[];
    inserted text[];
    updates bigint;
    missed bigint;
    written bigint;
    key_columns text;
    key_values text;
BEGIN
    SELECT coalesce(array_agg(name) FILTER (WHERE new IS NULL), '{}'), coalesce(array_agg(name) FILTER (WHERE old IS NULL), '{}'),
        count(*) FILTER (WHERE old <> new), count(*)
    INTO deleted, inserted, updates, missed FROM unnest(keys, seen, due) AS k (name, old, new) WHERE old IS DISTINCT FROM new;
    IF cardinality(deleted) > 0 THEN
        PERFORM {schema}.need_privilege(has_table_privilege(s.table_id, 'DELETE'), 'DELETE', s.relation);
        EXECUTE format('DELETE FROM %s t USING unnest($1) AS k (name) WHERE %s', s.relation, {schema}.has_name(s)) USING deleted;
        GET DIAGNOSTICS written = ROW_COUNT;
        missed := missed - written;
    END IF;
    IF cardinality(inserted) > 0 THEN
        PERFORM {schema}.need_keys(s, inserted);
        PERFORM {schema}.need_privilege(has_column_privilege(s.table_id, name, 'INSERT'), 'INSERT', s.relation)
        FROM unnest(s.key_columns || s.xml_column) name WHERE name <> ALL (s.generated_columns);
        SELECT string_agg(format('%I, ', s.key_columns[i]), ''), string_agg({schema}.key_value(s, i) || ', ', '')
        INTO key_columns, key_values FROM generate_subscripts(s.key_columns, 1) i WHERE s.key_columns[i] <> ALL (s.generated_columns);
        EXECUTE format('INSERT INTO %s (%s%I) OVERRIDING SYSTEM VALUE SELECT %sk.body::%s FROM %s '
            'WHERE k.seen IS NULL AND k.due IS NOT NULL', s.relation, key_columns, s.xml_column, key_values, s.xml_type, given)
        USING keys, bodies, seen, due;
        GET DIAGNOSTICS written = ROW_COUNT;
        missed := missed - written;
    END IF;
    IF updates > 0 THEN
        EXECUTE format('UPDATE %s t SET %I = k.body::%s FROM %s WHERE k.seen <> k.due AND %s',
            s.relation, s.xml_column, s.xml_type, given, {schema}.has_name(s)) USING keys, bodies, seen, due;
        GET DIAGNOSTICS written = ROW_COUNT;
        missed := missed - written;
    END IF;
    RETURN missed = 0;
END
$body$;

-- Fails with the name of the first document that is no value of the type xml, and with PostgreSQL's reason.
CREATE OR REPLACE FUNCTION {schema}.need_xml(keys text[], bodies text[]) RETURNS void LANGUAGE plpgsql AS $body$
DECLARE
    name text;
    body text;
    detail text;
BEGIN
    FOR name, body IN SELECT * FROM unnest(keys, bodies) LOOP
        PERFORM body::xml;
    END LOOP;
EXCEPTION WHEN data_exception THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
    RAISE 'PostgreSQL''s type xml does not take the document %, though a text column would: %', to_json(name), concat(
        CASE WHEN starts_with(body, chr(65279)) THEN 'it begins with a byte order mark; ' END,
        SQLERRM, ' (' || nullif(left(split_part(detail, E'\n', 1), 300), '') || ')');
END
$body$;

-- Leaves entries for just those of the written rows that are not as they were written.
CREATE OR REPLACE FUNCTION {schema}.settle_own_entries(c bigint, keys text[], held bytea[], due bytea[]) RETURNS void
LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $body$
BEGIN
    -- IS TRUE keeps the names in a hash table, whatever the planner expects.
    DELETE FROM {schema}.source_changes
    WHERE collection_id = c AND writer = pg_current_xact_id_if_assigned() AND (key IN (SELECT unnest(keys))) IS TRUE;
    INSERT INTO {schema}.source_changes (collection_id, key)
    SELECT c, name FROM unnest(keys, held, due) AS k (name, now, wanted) WHERE now IS DISTINCT FROM wanted;
END
$body$;

-- Writes a portion of a commit's rows; a NULL body deletes. It waits next to nothing for locks, because the commits of
-- others wait for it. `verdict` is `written`, `rewritten` if triggers or cascades have left something to take in, or
-- `behind`. In that case `stale` has the rows that are not as last seen.
CREATE OR REPLACE FUNCTION {schema}.write_back(
    c bigint, keys text[], bodies text[], is_last boolean, must_be_current boolean, OUT verdict text, OUT stale text[]
) LANGUAGE plpgsql SET lock_timeout = '50ms' SET plan_cache_mode = force_generic_plan SET jit = off AS $body$
DECLARE
    s {schema}.source := {schema}.source_of(c);
    -- The entries after this id come from this commit. The setting carries it from one portion to the next.
    own_after bigint := coalesce(
        nullif(current_setting('xmltm.own_entries_after', true), '')::bigint, ({schema}.own_entries(c, 0)).last_id);
    own_keys text[] := ({schema}.own_entries(c, own_after)).keys;
    due bytea[] := ARRAY(SELECT CASE WHEN body IS NOT NULL THEN {schema}.digest(body) END FROM unnest(bodies) body);
    seen bytea[] := {schema}.seen_digests(c, keys);
    held bytea[];
    is_plain boolean;
    is_complete boolean;
    culprit text;
BEGIN
    SET CONSTRAINTS ALL DEFERRED;
    EXECUTE {schema}.digests_query(s, 'FOR NO KEY UPDATE NOWAIT') INTO held USING keys;
    stale := ARRAY(
        SELECT name FROM unnest(keys, held, seen) AS k (name, now, last) WHERE now IS DISTINCT FROM last
        EXCEPT SELECT unnest(own_keys));
    IF cardinality(stale) > 0 OR must_be_current AND {schema}.is_behind(c, s, own_after) OR {schema}.has_entry(c, keys) THEN
        verdict := 'behind';
        RETURN;
    END IF;
    is_plain := {schema}.has_no_side_effects(c, s);
    PERFORM set_config('xmltm.silenced', {schema}.trigger_routine(c), true) WHERE is_plain;
    is_complete := {schema}.change_rows(s, keys, bodies, seen, due);
    PERFORM set_config('xmltm.silenced', '', true);
    IF is_last THEN
        SET CONSTRAINTS ALL IMMEDIATE;
    END IF;
    -- A varchar column drops white space beyond its length.
    IF is_plain AND is_complete AND s.xml_type IN ('xml', 'text') THEN
        held := due;
    ELSE
        EXECUTE {schema}.digests_query(s, '') INTO held USING keys;
    END IF;
    IF NOT is_complete THEN
        SELECT name INTO culprit FROM unnest(keys, held, seen, due) AS k (name, now, last, wanted)
        WHERE now IS DISTINCT FROM wanted AND (now IS NULL OR now = last) LIMIT 1;
        IF FOUND THEN
            RAISE 'a trigger, rule or cascade has kept the row % from being written', to_json(culprit);
        END IF;
    END IF;
    IF cardinality(s.generated_columns) > 0 THEN
        SELECT name INTO culprit FROM unnest(keys, held, due) AS k (name, now, wanted) WHERE now IS NULL AND wanted IS NOT NULL;
        IF FOUND THEN
            RAISE 'the table generates the key''s column %, and would give the document % another name',
                to_json(s.generated_columns[1]), to_json(culprit);
        END IF;
    END IF;
    PERFORM {schema}.note_rows(c, keys, due, '{}');
    PERFORM {schema}.settle_own_entries(c, keys, held, due);
    PERFORM set_config('xmltm.own_entries_after', CASE WHEN is_last THEN '' ELSE own_after::text END, true);
    verdict := CASE WHEN ({schema}.own_entries(c, own_after)).last_id > own_after THEN 'rewritten' ELSE 'written' END;
EXCEPTION
    WHEN unique_violation OR exclusion_violation THEN
        -- SQL may have inserted one of the rows just now.
        EXECUTE {schema}.digests_query(s, '') INTO held USING keys;
        stale := ARRAY(SELECT name FROM unnest(keys, held, seen) AS k (name, now, last) WHERE now IS NOT NULL AND last IS NULL
            EXCEPT SELECT unnest(own_keys));
        IF cardinality(stale) = 0 THEN
            RAISE;
        END IF;
        verdict := 'behind';
    WHEN invalid_xml_content OR invalid_xml_document THEN
        PERFORM {schema}.need_xml(keys, bodies) WHERE s.xml_type = 'xml';
        RAISE;
END
$body$;
