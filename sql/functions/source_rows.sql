-- Reading the rows of a source that differ from those last seen, all under one snapshot:
--
--   prepare_reading   BEGIN, LOCK TABLE   open_reading   read_portion …   (the commit that shows them)   finish_reading

-- The digests of these rows as last seen, in their order.
CREATE OR REPLACE FUNCTION {schema}.seen_digests(c bigint, keys text[]) RETURNS bytea[]
LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $body$
BEGIN
    RETURN ARRAY(
        SELECT (SELECT digest FROM {schema}.source_rows WHERE collection_id = c AND key = {schema}.short_key(k.name))
        FROM unnest(keys) AS k (name));
END
$body$;

-- A NULL digest says that the row has gone. Of several notes on one key, the last counts.
CREATE OR REPLACE FUNCTION {schema}.note_rows(c bigint, keys text[], digests bytea[], problems text[]) RETURNS void
LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $body$
BEGIN
    WITH notes AS (
        SELECT DISTINCT ON (1) {schema}.short_key(name) COLLATE "C" AS key, digest, problem
        FROM unnest(keys, digests, problems) WITH ORDINALITY AS given (name, digest, problem, place) ORDER BY 1, place DESC
    ), gone AS (
        DELETE FROM {schema}.source_rows WHERE collection_id = c AND key = ANY (ARRAY(SELECT key FROM notes WHERE digest IS NULL))
    )
    INSERT INTO {schema}.source_rows SELECT c, key, digest, problem FROM notes WHERE digest IS NOT NULL
    ON CONFLICT (collection_id, key) DO UPDATE SET digest = excluded.digest, problem = excluded.problem;
END
$body$;

-- The statement that sets rows beside what was last seen of them, each once: those with an entry, those in the parts
-- `suspects`, and with `finds_gone` those that the table no longer has. `parts` are the table's parts in the snapshot,
-- for a statement also reads a partition that has been attached since. Every join is a lookup by key, so that no
-- misleading statistics can make it slow.
CREATE OR REPLACE FUNCTION {schema}.comparison_query(
    c bigint, s {schema}.source, parts oid[], suspects oid[], finds_gone boolean
) RETURNS text LANGUAGE plpgsql STABLE AS $body$
DECLARE
    own name := {schema}.own_schema();
    names text := format('SELECT key, true FROM %I.source_entries(%s)', own, c);
    -- A role with privileges on single columns may not ask which part a row is in.
    is_in text := CASE WHEN has_column_privilege(s.table_id, 'tableoid', 'SELECT') THEN 't.tableoid = ANY (%L::oid[])' ELSE 'true' END;
    bounds text;
BEGIN
    IF cardinality(suspects) > 0 THEN
        -- The bounds of a few partitions let the planner leave out the others.
        IF cardinality(suspects) <= 16 AND s.table_id <> ALL (suspects) THEN
            SELECT string_agg(coalesce(pg_get_partition_constraintdef(id), 'true'), ' OR ') INTO bounds FROM unnest(suspects) id;
        END IF;
        names := format('%s UNION ALL SELECT %s, false FROM %s t WHERE %s AND (%s)',
            names, {schema}.row_name(s, 't'), s.relation, format(is_in, suspects), coalesce(bounds, 'true'));
    END IF;
    IF finds_gone THEN
        names := format($names$%1$s UNION ALL SELECT key, false FROM (
                SELECT key FROM %2$I.source_rows WHERE collection_id = %3$s
                EXCEPT SELECT %2$I.short_key(%4$s) FROM %5$s t WHERE %6$s
            ) gone$names$, names, own, c, {schema}.row_name(s, 't'), s.relation, format(is_in, parts));
    END IF;
    RETURN format($query$
        SELECT k.name, held.digest, held.body, held.digest IS DISTINCT FROM seen.digest AS differs, k.is_noted,
            seen.problem IS NOT NULL AS has_problem
        FROM (
            SELECT name COLLATE "default", bool_or(is_noted) FROM (%1$s) AS names (name, is_noted)
            WHERE name IS NOT NULL GROUP BY names.name ORDER BY names.name
        ) AS k (name, is_noted)
        LEFT JOIN LATERAL (
            SELECT %2$I.digest(t.%3$I::text) AS digest, t.%3$I::text AS body FROM %4$s t
            WHERE %5$s AND %6$s LIMIT 1
        ) held ON true
        LEFT JOIN LATERAL (
            SELECT digest, problem FROM %2$I.source_rows WHERE collection_id = %7$s AND key = %2$I.short_key(k.name) LIMIT 1
        ) seen ON true
    $query$, names, own, s.xml_column, s.relation, {schema}.has_name(s), format(is_in, parts), c);
END
$body$;

-- What must be compared beyond the entries, and whether a part is new that `prepare_reading` has not marked.
CREATE OR REPLACE FUNCTION {schema}.source_doubts(
    c bigint, OUT parts oid[], OUT suspects oid[], OUT finds_gone boolean, OUT has_unmarked boolean
) LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $body$
DECLARE
    stored text[] := (SELECT fingerprints FROM {schema}.sources WHERE collection_id = c);
    known text[] := ARRAY(SELECT ltrim(unnest(stored), '?'));
    doubts_all boolean := EXISTS (SELECT FROM {schema}.source_entries(c) WHERE key IS NULL);
BEGIN
    SELECT array_agg(id), array_agg(id) FILTER (WHERE doubts_all OR firing IS NULL OR fingerprint <> ALL (stored)),
        doubts_all OR count(firing) < count(*) OR NOT known <@ array_agg(fingerprint), NOT array_agg(fingerprint) <@ known
    INTO parts, suspects, finds_gone, has_unmarked FROM {schema}.source_parts(c);
END
$body$;

-- Runs in a transaction of its own before a reading. It returns the table's name if the role may lock it by that name.
--
-- New parts are marked before any row of theirs is taken in. If the reading were cut off between its commit and its end,
-- and the part then left again, nothing else would show that its rows must go.
CREATE OR REPLACE FUNCTION {schema}.prepare_reading(c bigint) RETURNS text LANGUAGE plpgsql SET lock_timeout = '1s' AS $body$
DECLARE
    s {schema}.source := {schema}.source_of(c);
    unmarked text[];
BEGIN
    PERFORM {schema}.mend_capture(c, s);
    unmarked := ARRAY(
        SELECT '?' || fingerprint FROM {schema}.source_parts(c)
        EXCEPT SELECT '?' || ltrim(unnest(fingerprints), '?') FROM {schema}.sources WHERE collection_id = c);
    IF cardinality(unmarked) > 0 THEN
        UPDATE {schema}.sources SET fingerprints = fingerprints || unmarked, column_numbers = s.column_numbers
        WHERE collection_id = c;
    END IF;
    RETURN CASE WHEN has_table_privilege(s.table_id, 'SELECT') THEN format('%I.%I', VARIADIC parse_ident(s.relation)) END;
END
$body$;

-- Whether the snapshot can be trusted with the table, which must be locked by now. After TRUNCATE or a rewrite, an
-- earlier snapshot would see it empty.
CREATE OR REPLACE FUNCTION {schema}.is_snapshot_of(c bigint, s {schema}.source) RETURNS boolean LANGUAGE sql STABLE AS $body$
    SELECT {schema}.table_named(s.relation) IS NOT DISTINCT FROM to_regclass(s.relation)::oid AND NOT EXISTS (
        SELECT FROM {schema}.source_parts(c) WHERE file <> 0 AND file IS DISTINCT FROM pg_relation_filenode(id))
$body$;

-- Opens the cursor. Says false if the table has been altered since `prepare_reading`, so that all must begin again.
CREATE OR REPLACE FUNCTION {schema}.open_reading(c bigint, own_epoch bigint) RETURNS boolean
LANGUAGE plpgsql SET jit = off SET cursor_tuple_fraction = 1 AS $body$
DECLARE
    s {schema}.source := {schema}.source_of(c);
    doubts record := {schema}.source_doubts(c);
    compared refcursor := 'source_reading';
BEGIN
    PERFORM {schema}.need_epoch(c, own_epoch);
    IF doubts.has_unmarked OR doubts.parts IS NULL THEN
        RETURN false;
    END IF;
    OPEN compared NO SCROLL FOR EXECUTE {schema}.comparison_query(c, s, doubts.parts, doubts.suspects, doubts.finds_gone);
    RETURN {schema}.is_snapshot_of(c, s) AND NOT row_security_active(s.table_id);
END
$body$;

-- The next rows that differ, or that are no documents and have an entry. A row of NULLs follows the last of all.
-- It also returns after a while of finding none, so that no statement takes long.
CREATE OR REPLACE FUNCTION {schema}.read_portion(longest bigint, most_rows integer, most_bytes integer)
RETURNS TABLE (row_key text, digest bytea, bytes integer, body text) LANGUAGE plpgsql AS $body$
DECLARE
    compared refcursor := 'source_reading';
    deadline timestamptz := clock_timestamp() + interval '5s';
    differs boolean;
    is_noted boolean;
    has_problem boolean;
BEGIN
    WHILE most_rows > 0 AND most_bytes > 0 AND clock_timestamp() < deadline LOOP
        FETCH compared INTO row_key, digest, body, differs, is_noted, has_problem;
        bytes := octet_length(body);
        IF NOT FOUND THEN
            RETURN NEXT;
            RETURN;
        ELSIF differs OR is_noted AND has_problem THEN
            body := CASE WHEN bytes <= longest THEN body END;
            most_rows := most_rows - 1;
            most_bytes := most_bytes - coalesce(octet_length(body), 0);
            RETURN NEXT;
        END IF;
    END LOOP;
END
$body$;

-- Deletes the entries that the snapshot has, and stores its fingerprints. If a crash loses this, rows are only compared
-- once more.
CREATE OR REPLACE FUNCTION {schema}.finish_reading(c bigint) RETURNS void
LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $body$
BEGIN
    PERFORM set_config('synchronous_commit', 'off', true), set_config('idle_in_transaction_session_timeout', '5s', true);
    DELETE FROM {schema}.source_changes
    WHERE collection_id = c AND writer >= (SELECT next_writer FROM {schema}.sources WHERE collection_id = c);
    DELETE FROM {schema}.source_changes
    WHERE collection_id = c AND writer = ANY ((SELECT open_writers FROM {schema}.sources WHERE collection_id = c)::xid8[]);
    UPDATE {schema}.sources
    SET fingerprints = ARRAY(SELECT fingerprint FROM {schema}.source_parts(c)),
        next_writer = pg_snapshot_xmax(pg_current_snapshot()), open_writers = ARRAY(SELECT pg_snapshot_xip(pg_current_snapshot()))
    WHERE collection_id = c;
END
$body$;
