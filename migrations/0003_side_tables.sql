-- What SQL users see of a collection: its view and its side tables. These are made at run time, by the functions
-- below. Names from users reach a statement only through format's %I.
--
-- The tables here and in the next migration have `collection_id` where others have `collection`. That keeps them on
-- the coordinator of a Citus cluster, beside the side tables and the users' own.

CREATE TABLE {schema}.side_tables (
    collection_id bigint,
    name text COLLATE "C",
    -- A stamp: a table that takes another's place has a new one.
    id bigint NOT NULL,
    definition text NOT NULL,
    -- The columns as they were made, to notice an ALTER TABLE.
    shape text[] NOT NULL,
    PRIMARY KEY (collection_id, name)
);

-- Why a side table is no longer kept. Rows are only added, so noting a problem never waits for anyone.
CREATE TABLE {schema}.side_problems (
    collection_id bigint,
    side_table bigint,
    id uuid DEFAULT gen_random_uuid(),
    problem text NOT NULL,
    PRIMARY KEY (collection_id, side_table, id)
);

CREATE FUNCTION {schema}.own_schema() RETURNS name LANGUAGE sql STABLE AS $body$
    SELECT n.nspname FROM pg_catalog.pg_type t JOIN pg_catalog.pg_namespace n ON n.oid = t.typnamespace
    WHERE t.oid = pg_catalog.pg_typeof(NULL::{schema}.migrations)
$body$;

-- A name that needs no quotes, and that no other list of parts has: xml_shop, side_shop__prices.
CREATE FUNCTION {schema}.object_name(prefix text, VARIADIC parts text[]) RETURNS text LANGUAGE sql IMMUTABLE AS $body$
    SELECT prefix || '_' || CASE
        WHEN length(joined) <= 56 AND is_plain THEN joined
        ELSE left(regexp_replace(lower(joined COLLATE "C"), '[^a-z0-9]+', '_', 'g'), 41) || '___'
            || left(encode(sha256(convert_to(parts::text, 'UTF8')), 'hex'), 12)
    END
    FROM array_to_string(parts, '__') AS joined,
        (SELECT bool_and(part COLLATE "C" ~ '^[a-z0-9]+(_[a-z0-9]+)*$') FROM unnest(parts) part) AS plain (is_plain)
$body$;

CREATE FUNCTION {schema}.qualified(object text) RETURNS text LANGUAGE sql STABLE AS $body$
    SELECT format('%I.%I', {schema}.own_schema(), object)
$body$;

CREATE FUNCTION {schema}.view_name(c bigint) RETURNS text LANGUAGE sql STABLE AS $body$
    SELECT {schema}.qualified({schema}.object_name('xml', name)) FROM {schema}.collections WHERE id = c
$body$;

-- Beside each side table stands one of *doubts*: the matches that have more to them than a column shows, because it
-- has several values or one that does not fit. The planner takes those as candidates for any range.
CREATE FUNCTION {schema}.side_name(prefix text, c bigint, side text) RETURNS text LANGUAGE sql STABLE AS $body$
    SELECT {schema}.object_name(prefix, name, side) FROM {schema}.collections WHERE id = c
$body$;

-- Makes the view if it is not there. U+0001, which no XML has, marks the seams until they are escaped.
CREATE FUNCTION {schema}.make_view(c bigint) RETURNS text LANGUAGE plpgsql AS $body$
DECLARE
    view_name text := {schema}.view_name(c);
BEGIN
    IF to_regclass(view_name) IS NULL THEN
        EXECUTE format($view$
            CREATE VIEW %1$s AS SELECT d.name, (
                SELECT replace(replace(replace(replace(replace(
                    convert_from(string_agg(
                        CASE WHEN p.own_start > 0 THEN decode('01', 'hex') ELSE ''::bytea END
                            || substr(convert_to(p.xml, 'UTF8'), p.own_start + 1, p.own_end - p.own_start),
                        ''::bytea ORDER BY p.start), 'UTF8'),
                    E'\r\x01\n', E'\r&#10;'), E']]\x01>', ']]&gt;'), E']\x01]>', ']]&gt;'),
                    E']\x01]\x01>', ']]&gt;'), E'\x01', '')
                FROM (
                    SELECT f.start, coalesce(b.xml, i.xml) AS xml, coalesce(b.own_start, i.own_start) AS own_start,
                        coalesce(b.own_end, i.own_end) AS own_end
                    FROM %2$I.fragments f
                    JOIN %2$I.images i ON i.collection = f.collection AND i.document = f.document AND i.fragment = f.id
                    LEFT JOIN %2$I.before_images b
                        ON b.collection = f.collection AND b.document = f.document AND b.fragment = f.id
                    WHERE f.collection = %3$s AND f.document = d.id
                ) p
                WHERE p.own_end > p.own_start
            ) COLLATE "default" AS xml
            FROM %2$I.documents d WHERE d.collection = %3$s AND d.name IS NOT NULL
        $view$, view_name, {schema}.own_schema(), c);
    END IF;
    RETURN view_name;
END
$body$;

CREATE FUNCTION {schema}.shape(relation regclass) RETURNS text[] LANGUAGE sql STABLE AS $body$
    SELECT array_agg(format('%I %s', attname, format_type(atttypid, atttypmod)) ORDER BY attnum)
    FROM pg_catalog.pg_attribute WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped
$body$;

-- NULL if the side table can be trusted.
CREATE FUNCTION {schema}.side_problem(c bigint, side text, stamp bigint) RETURNS text LANGUAGE plpgsql AS $body$
DECLARE
    made text[];
    noted text;
    relation regclass := to_regclass({schema}.qualified({schema}.side_name('side', c, side)));
BEGIN
    SELECT shape INTO made FROM {schema}.side_tables WHERE collection_id = c AND name = side AND id = stamp;
    SELECT problem INTO noted FROM {schema}.side_problems WHERE collection_id = c AND side_table = stamp LIMIT 1;
    RETURN CASE
        WHEN made IS NULL OR relation IS NULL THEN 'it was dropped or renamed by SQL'
        WHEN ({schema}.shape(relation))[:cardinality(made)] <> made THEN 'its columns were altered by SQL'
        ELSE noted
    END;
END
$body$;

CREATE FUNCTION {schema}.note_side_problem(c bigint, stamp bigint, why text) RETURNS void LANGUAGE plpgsql AS $body$
BEGIN
    PERFORM FROM {schema}.side_problems WHERE collection_id = c AND side_table = stamp;
    IF NOT FOUND THEN
        INSERT INTO {schema}.side_problems (collection_id, side_table, problem) VALUES (c, stamp, why);
    END IF;
END
$body$;

CREATE FUNCTION {schema}.side_table_changed() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $body$
BEGIN
    PERFORM {schema}.note_side_problem(TG_ARGV[0]::bigint, TG_ARGV[1]::bigint, 'its rows were changed by SQL');
    RETURN NULL;
END
$body$;
REVOKE EXECUTE ON FUNCTION {schema}.side_table_changed() FROM PUBLIC;

-- A side table is made, filled, indexed and adopted in one transaction, under a name of its own until the last step.
CREATE FUNCTION {schema}.filling_name(prefix text, c bigint, stamp bigint) RETURNS text LANGUAGE sql IMMUTABLE AS $body$
    SELECT format('new_%s_%s_%s', prefix, c, to_hex(stamp))
$body$;

CREATE FUNCTION {schema}.begin_side_table(c bigint, stamp bigint, names text[], types text[]) RETURNS void
LANGUAGE plpgsql AS $body$
BEGIN
    PERFORM set_config('idle_in_transaction_session_timeout', '10min', true);
    EXECUTE format('CREATE TABLE %s (document text NOT NULL, node_id text COLLATE "C" NOT NULL %s)',
        {schema}.qualified({schema}.filling_name('side', c, stamp)),
        (SELECT string_agg(format(', %I %s', n, t::regtype), '' ORDER BY i)
         FROM unnest(names, types) WITH ORDINALITY AS u (n, t, i)));
    EXECUTE format('CREATE TABLE %s (document text NOT NULL, node_id text COLLATE "C" NOT NULL, columns smallint[])',
        {schema}.qualified({schema}.filling_name('doubts', c, stamp)));
END
$body$;

-- The id of a deep node may be too long for a B-tree, so it has a hash index in place of a primary key.
CREATE FUNCTION {schema}.index_side_table(c bigint, stamp bigint, indexed text[]) RETURNS void LANGUAGE plpgsql AS $body$
DECLARE
    prefix text;
    relation text;
    stem text;
BEGIN
    FOREACH prefix IN ARRAY ARRAY['side', 'doubts'] LOOP
        relation := {schema}.qualified({schema}.filling_name(prefix, c, stamp));
        stem := format('index_%s_%s_%s_', prefix, c, to_hex(stamp));
        EXECUTE format('CREATE INDEX %I ON %s USING hash (node_id)', stem || 'node_id', relation);
        EXECUTE format('CREATE INDEX %I ON %s (document)', stem || 'document', relation);
        IF prefix = 'side' THEN
            FOR i IN 1 .. cardinality(indexed) LOOP
                EXECUTE format('CREATE INDEX %I ON %s (%I)', (stem || i || '_' || indexed[i])::name, relation, indexed[i]);
            END LOOP;
        ELSE
            EXECUTE format('CREATE INDEX %I ON %s USING gin (columns) WITH (fastupdate = off)', stem || 'columns', relation);
        END IF;
        EXECUTE format('ALTER TABLE %s REPLICA IDENTITY FULL', relation);
        EXECUTE format($trigger$
            CREATE TRIGGER changed AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON %s FOR EACH STATEMENT
            WHEN (current_setting('xmltm.keeps_side_tables', true) IS DISTINCT FROM 'on')
            EXECUTE FUNCTION %I.side_table_changed(%L, %L)
        $trigger$, relation, {schema}.own_schema(), c, stamp);
        EXECUTE format('ANALYZE %s', relation);
    END LOOP;
END
$body$;

-- Holds the lease row until the transaction ends.
CREATE FUNCTION {schema}.fence(c bigint, own_epoch bigint) RETURNS void LANGUAGE plpgsql AS $body$
BEGIN
    PERFORM set_config('idle_in_transaction_session_timeout', '5s', true);
    UPDATE {schema}.leases SET version = version WHERE collection = c AND epoch = own_epoch;
    IF NOT FOUND THEN
        RAISE 'epoch % of collection % is over', own_epoch, c USING ERRCODE = 'operator_intervention';
    END IF;
END
$body$;

-- Writers wait meanwhile, so it does not wait long for SQL users. It never drops what they have built on the table.
CREATE FUNCTION {schema}.drop_side_table(c bigint, side text) RETURNS boolean
LANGUAGE plpgsql SET lock_timeout = '1s' AS $body$
DECLARE
    stamp bigint;
BEGIN
    DELETE FROM {schema}.side_tables WHERE collection_id = c AND name = side RETURNING id INTO stamp;
    IF stamp IS NOT NULL THEN
        EXECUTE format('DROP TABLE IF EXISTS %s, %s', {schema}.qualified({schema}.side_name('side', c, side)),
            {schema}.qualified({schema}.side_name('doubts', c, side)));
        DELETE FROM {schema}.side_problems WHERE collection_id = c AND side_table = stamp;
    END IF;
    RETURN stamp IS NOT NULL;
END
$body$;

CREATE FUNCTION {schema}.adopt_side_table(c bigint, side text, stamp bigint, new_definition text) RETURNS void
LANGUAGE plpgsql AS $body$
DECLARE
    prefix text;
    made text[] := {schema}.shape({schema}.qualified({schema}.filling_name('side', c, stamp))::regclass);
BEGIN
    PERFORM {schema}.drop_side_table(c, side);
    INSERT INTO {schema}.side_tables VALUES (c, side, stamp, new_definition, made);
    FOREACH prefix IN ARRAY ARRAY['side', 'doubts'] LOOP
        EXECUTE format('ALTER TABLE %s RENAME TO %I',
            {schema}.qualified({schema}.filling_name(prefix, c, stamp)), {schema}.side_name(prefix, c, side));
    END LOOP;
END
$body$;

-- `changes` has the arrays `deleted` of node ids, and `updated` and `inserted` of rows. A row that is not as it was
-- left is an error. No plan may read the whole table.
CREATE FUNCTION {schema}.change_rows(relation text, columns text[], gone text[], changes json) RETURNS void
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

CREATE FUNCTION {schema}.fill_side_table(c bigint, stamp bigint, columns text[], gone text[], side json, doubts json)
RETURNS void LANGUAGE plpgsql AS $body$
BEGIN
    PERFORM {schema}.change_rows({schema}.qualified({schema}.filling_name('side', c, stamp)), columns, gone, side);
    PERFORM {schema}.change_rows({schema}.qualified({schema}.filling_name('doubts', c, stamp)), '{columns}', gone, doubts);
END
$body$;

-- Whatever has been done to the table, this does not fail: it gives up on the table, and returns why.
CREATE FUNCTION {schema}.store_side_table(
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
CREATE FUNCTION {schema}.side_candidates(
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
CREATE FUNCTION {schema}.count_wrong_rows(relation text, columns text[], document_name text, expected json)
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

CREATE FUNCTION {schema}.count_stray_rows(relation text, documents text[]) RETURNS bigint LANGUAGE plpgsql AS $body$
DECLARE
    stray bigint;
BEGIN
    EXECUTE format('SELECT count(*) FROM %s t WHERE NOT EXISTS (SELECT FROM unnest($1) d WHERE d = t.document)', relation)
    INTO stray USING documents;
    RETURN stray;
END
$body$;

CREATE FUNCTION {schema}.drop_sql_objects(c bigint) RETURNS void LANGUAGE plpgsql SET lock_timeout = '1s' AS $body$
DECLARE
    side text;
BEGIN
    FOR side IN SELECT name FROM {schema}.side_tables WHERE collection_id = c LOOP
        PERFORM {schema}.drop_side_table(c, side);
    END LOOP;
    EXECUTE format('DROP VIEW IF EXISTS %s', {schema}.view_name(c));
END
$body$;
