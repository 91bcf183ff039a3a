-- Noticing that SQL has changed a source. There are two ways, and neither takes a lock on the table:
--
--   INSERT, UPDATE, DELETE   ──►  the trigger adds an entry with the row's name to `source_changes`
--   anything else            ──►  the fingerprint of the table, or of a partition, changes in the catalog
--
-- Anything else is TRUNCATE, a rewrite, a partition that comes or goes, another table under the same name, and any
-- time for which the trigger was off. The table and each of its partitions is called a part.
--
-- Functions on sources that run often keep one plan for the life of a connection. They forbid sequential scans, so that
-- it does not depend on which tables happened to be small.

-- The body of the trigger's function. It runs with our rights, and must not fail a user's write even if a column has
-- been renamed: an entry without a name then stands for all rows. A large value is never read. The function is made
-- anew when a column gets another type, because sessions keep plans for the old one. Formats before 7 also had it
-- called for TRUNCATE.
CREATE OR REPLACE FUNCTION {schema}.trigger_body(c bigint, s {schema}.source) RETURNS text LANGUAGE plpgsql STABLE AS $body$
BEGIN
    RETURN format($trigger$
        -- For columns of the types %1$s.
        DECLARE
            names text[];
            noted text;
        BEGIN
            IF TG_LEVEL <> 'ROW' THEN
                RETURN NULL;
            ELSIF current_setting('xmltm.silenced', true) = %2$L THEN
                IF has_table_privilege(session_user, %3$L, 'DELETE') THEN
                    RETURN NULL;
                END IF;
            END IF;
            BEGIN
                names := ARRAY[%4$s, %5$s];
                IF names[1] = names[2] THEN
                    IF (CASE WHEN octet_length(NEW.%6$I::text) > 8192 THEN %7$s
                        ELSE OLD.%6$I::text COLLATE "C" IS NOT DISTINCT FROM NEW.%6$I::text COLLATE "C" END)
                    THEN
                        RETURN NULL;
                    END IF;
                    names[1] := NULL;
                END IF;
                names := array_remove(names, NULL);
            EXCEPTION WHEN OTHERS THEN
                names := '{NULL}';
            END;
            FOREACH noted IN ARRAY names LOOP
                INSERT INTO %3$s (collection_id, key) VALUES (%8$s, noted);
            END LOOP;
            RETURN NULL;
        END
        $trigger$,
        ARRAY(SELECT atttypid FROM pg_catalog.pg_attribute
              WHERE attrelid = s.table_id AND attnum = ANY (s.column_numbers) ORDER BY attnum),
        {schema}.trigger_routine(c), {schema}.qualified('source_changes'),
        {schema}.row_name(s, 'OLD'), {schema}.row_name(s, 'NEW'), s.xml_column,
        CASE WHEN current_setting('server_version_num')::integer < 170000 THEN 'false'
            ELSE format('pg_column_toast_chunk_id(OLD.%1$I) = pg_column_toast_chunk_id(NEW.%1$I)', s.xml_column) END,
        c);
END
$body$;

CREATE OR REPLACE FUNCTION {schema}.has_trigger_routine(c bigint, s {schema}.source) RETURNS boolean
LANGUAGE plpgsql STABLE AS $body$
DECLARE
    routine oid := to_regprocedure({schema}.trigger_routine(c));
BEGIN
    RETURN {schema}.trigger_body(c, s) IS NOT DISTINCT FROM (SELECT prosrc FROM pg_catalog.pg_proc WHERE oid = routine);
END
$body$;

-- Replacing the function takes no lock on the tables whose triggers call it.
CREATE OR REPLACE FUNCTION {schema}.make_trigger_routine(c bigint, s {schema}.source) RETURNS void LANGUAGE plpgsql AS $body$
BEGIN
    IF NOT {schema}.has_trigger_routine(c, s) THEN
        EXECUTE format('CREATE OR REPLACE FUNCTION %s RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER '
            'SET search_path = pg_catalog, pg_temp AS %L', {schema}.trigger_routine(c), {schema}.trigger_body(c, s));
        EXECUTE format('REVOKE EXECUTE ON FUNCTION %s FROM PUBLIC', {schema}.trigger_routine(c));
    END IF;
END
$body$;

-- Unlike `to_regclass`, this needs no privilege, and sees the catalog as the snapshot has it.
CREATE OR REPLACE FUNCTION {schema}.table_named(relation text) RETURNS oid LANGUAGE plpgsql STABLE AS $body$
DECLARE
    names name[] := parse_ident(relation);
BEGIN
    RETURN (SELECT oid FROM pg_catalog.pg_class WHERE relname = names[2]
        AND relnamespace = (SELECT oid FROM pg_catalog.pg_namespace WHERE nspname = names[1]));
END
$body$;

-- The parts of a source, by their ids. `firing` is A if the trigger always fires there, O if it does but for replicated
-- changes, and NULL if it does not. A row of the catalog has another `xmin` after any change, even one that was undone
-- later. A crash empties an unlogged table, and also resets the statistics.
CREATE OR REPLACE FUNCTION {schema}.source_parts(c bigint)
RETURNS TABLE (id oid, file oid, owner oid, firing text, fingerprint text)
LANGUAGE plpgsql STABLE ROWS 10 SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $body$
DECLARE
    routine oid := to_regprocedure({schema}.trigger_routine(c));
    root oid;
    column_names name[];
BEGIN
    SELECT {schema}.table_named(relation), key_columns || xml_column INTO root, column_names
    FROM {schema}.sources WHERE collection_id = c;
    RETURN QUERY
    WITH RECURSIVE parts (id) AS (
        SELECT root
        UNION ALL
        SELECT unnest(ARRAY(SELECT inhrelid FROM pg_catalog.pg_inherits WHERE inhparent = parts.id AND NOT inhdetachpending))
        FROM parts
    )
    SELECT r.oid, r.relfilenode, r.relowner, g.firing, concat_ws(' ', r.oid, r.relfilenode,
        ARRAY(SELECT a.xmin FROM pg_catalog.pg_attribute a WHERE attrelid = r.oid AND attname = ANY (column_names) ORDER BY attname),
        g.versions,
        CASE WHEN r.oid = root AND r.relrowsecurity THEN row_security_active(r.oid) END,
        CASE WHEN r.relpersistence = 'u' THEN extract(epoch FROM pg_stat_get_bgwriter_stat_reset_time()) END)
    FROM parts,
        LATERAL (SELECT * FROM pg_catalog.pg_class WHERE oid = parts.id LIMIT 1) r,
        LATERAL (
            SELECT min(tgenabled::text) FILTER (WHERE tgenabled IN ('A', 'O')), array_agg(t.xmin ORDER BY tgname)
            FROM pg_catalog.pg_trigger t WHERE tgrelid = r.oid AND tgfoid = routine AND tgtype & 1 = 1
        ) AS g (firing, versions)
    ORDER BY r.oid;
END
$body$;

-- Makes the trigger, or switches it on. The locks keep out writers, but no reader. Partitions inherit the trigger.
-- A table that has taken another's place gets another name for it, so that the former can become its partition.
CREATE OR REPLACE FUNCTION {schema}.put_trigger(c bigint, s {schema}.source) RETURNS void LANGUAGE plpgsql AS $body$
DECLARE
    routine text := {schema}.trigger_routine(c);
    trigger_name text := coalesce(
        (SELECT min(tgname::text) FROM pg_catalog.pg_trigger
         WHERE tgrelid = s.table_id AND tgfoid = to_regprocedure(routine) AND tgparentid = 0 AND tgtype & 1 = 1),
        {schema}.object_name('xmltm', VARIADIC ARRAY[{schema}.own_schema()::text, c::text]
            || CASE WHEN cardinality({schema}.captured_tables(c)) > 0 THEN ARRAY[s.table_id::text] END));
BEGIN
    PERFORM {schema}.need_privilege(has_table_privilege(id, 'TRIGGER'), 'TRIGGER', id::regclass::text)
    FROM {schema}.source_parts(c);
    EXECUTE format('CREATE OR REPLACE TRIGGER %I AFTER INSERT OR UPDATE OR DELETE ON %s FOR EACH ROW EXECUTE FUNCTION %s',
        trigger_name, s.relation, routine);
    IF (SELECT bool_and(pg_has_role(owner, 'USAGE')) FROM {schema}.source_parts(c)) THEN
        EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', s.relation, trigger_name);
    END IF;
END
$body$;

-- Brings the trigger and its function up to date. Writers queue behind a lock that is waited for, so it waits only for a
-- moment, and pauses for longer after each failure. Meanwhile the parts without a trigger are compared in full.
CREATE OR REPLACE FUNCTION {schema}.mend_capture(c bigint, s {schema}.source) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '50ms' AS $body$
DECLARE
    is_firing boolean;
    is_at_best boolean;
BEGIN
    SELECT bool_and(firing IS NOT NULL), bool_and(firing = 'A') OR NOT bool_and(pg_has_role(owner, 'USAGE'))
    INTO is_firing, is_at_best FROM {schema}.source_parts(c);
    IF is_firing AND is_at_best AND {schema}.has_trigger_routine(c, s) OR EXISTS (
        SELECT FROM {schema}.sources WHERE collection_id = c AND clock_timestamp() < mending_failed + mending_pause
    ) THEN
        RETURN;
    END IF;
    BEGIN
        PERFORM {schema}.make_trigger_routine(c, s);
        BEGIN
            IF NOT (is_firing AND is_at_best) THEN
                PERFORM {schema}.put_trigger(c, s);
            END IF;
            UPDATE {schema}.sources SET mending_failed = NULL, mending_pause = NULL WHERE collection_id = c;
            RETURN;
        EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
            NULL;
        END;
    EXCEPTION WHEN insufficient_privilege THEN
        -- A trigger that fires misses nothing, even if its function is out of date.
        IF NOT is_firing THEN
            RAISE;
        END IF;
    END;
    UPDATE {schema}.sources
    SET mending_failed = clock_timestamp(), mending_pause = least(coalesce(2 * mending_pause, '500ms'), '30s')
    WHERE collection_id = c;
END
$body$;

-- The entries that have not been dealt with. It passes over the deleted ones, however many wait for VACUUM.
CREATE OR REPLACE FUNCTION {schema}.source_entries(c bigint) RETURNS SETOF {schema}.source_changes LANGUAGE sql STABLE AS $body$
    SELECT * FROM {schema}.source_changes
    WHERE collection_id = c AND writer >= (SELECT next_writer FROM {schema}.sources WHERE collection_id = c)
    UNION ALL
    SELECT e.* FROM unnest((SELECT open_writers FROM {schema}.sources WHERE collection_id = c)) AS open (writer),
        LATERAL (SELECT * FROM {schema}.source_changes WHERE collection_id = c AND writer = open.writer OFFSET 0) e
$body$;

-- Whether the source may have changed in a way that leaves no entry.
CREATE OR REPLACE FUNCTION {schema}.is_source_in_doubt(c bigint) RETURNS boolean LANGUAGE plpgsql STABLE AS $body$
BEGIN
    RETURN (
        SELECT array_agg(fingerprint) IS DISTINCT FROM (SELECT fingerprints FROM {schema}.sources WHERE collection_id = c)
            OR count(firing) < count(*)
        FROM {schema}.source_parts(c));
END
$body$;

-- Whether there is anything to take in. Under a later epoch the answer would be about another owner's copy.
CREATE OR REPLACE FUNCTION {schema}.look_at_source(c bigint, own_epoch bigint) RETURNS boolean LANGUAGE plpgsql STABLE
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off AS $body$
DECLARE
    is_pending boolean := EXISTS (SELECT FROM {schema}.source_entries(c)) OR {schema}.is_source_in_doubt(c);
BEGIN
    PERFORM {schema}.need_epoch(c, own_epoch);
    RETURN is_pending;
END
$body$;

CREATE OR REPLACE FUNCTION {schema}.need_epoch(c bigint, own_epoch bigint) RETURNS void LANGUAGE plpgsql STABLE AS $body$
BEGIN
    PERFORM FROM {schema}.leases WHERE collection = c AND epoch = own_epoch;
    IF NOT FOUND THEN
        RAISE 'epoch % of collection % is over', own_epoch, c USING ERRCODE = 'operator_intervention';
    END IF;
END
$body$;
