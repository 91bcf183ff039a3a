-- What the release with format 4 ran to make a schema. This is a record of the past, and never changes.

CREATE TABLE {schema}.migrations (version integer PRIMARY KEY, at timestamptz NOT NULL DEFAULT now());

-- {schema} stands for the quoted name of XMLTM's schema.
--
-- Apart from `collections`, every table's key begins with the collection, and a storage transaction touches one
-- collection. Ids of documents and fragments, and revisions, are stamps: an epoch and a counter.

CREATE TABLE {schema}.collections (
    name text PRIMARY KEY,
    id bigint GENERATED ALWAYS AS IDENTITY UNIQUE
);

-- Every storage transaction first updates this row under its own epoch, and every recovery first raises the epoch.
CREATE TABLE {schema}.leases (
    collection bigint PRIMARY KEY,
    epoch bigint NOT NULL DEFAULT 0,
    version bigint NOT NULL DEFAULT 0,
    settings text NOT NULL
) WITH (fillfactor = 10);

-- The DataGuide. Path 0, the root, has no row.
CREATE TABLE {schema}.paths (
    collection bigint,
    id integer,
    parent integer NOT NULL,
    kind smallint NOT NULL,
    namespace text NOT NULL,
    name text NOT NULL,
    PRIMARY KEY (collection, id)
);

-- A document without a name is not committed yet, or is deleted and waits for the last snapshot to end.
CREATE TABLE {schema}.documents (
    collection bigint,
    id bigint,
    name text COLLATE "C",
    revision bigint NOT NULL,
    bytes bigint NOT NULL,
    doctype text,
    PRIMARY KEY (collection, id)
) WITH (fillfactor = 70);
CREATE INDEX ON {schema}.documents (collection, name);

-- Apart from the images, so that opening a collection reads no XML.
CREATE TABLE {schema}.fragments (
    collection bigint,
    document bigint,
    id bigint,
    start bytea NOT NULL,
    summary bytea NOT NULL,
    PRIMARY KEY (collection, document, id)
);

-- Working images. The bytes of `xml` from `own_start` up to `own_end` belong to the document.
CREATE TABLE {schema}.images (
    collection bigint,
    document bigint,
    fragment bigint,
    own_start integer NOT NULL,
    own_end integer NOT NULL,
    marks bytea NOT NULL,
    xml text NOT NULL,
    PRIMARY KEY (collection, document, fragment)
) WITH (toast_tuple_target = 8160);

-- The committed images of the fragments that open transactions have changed.
CREATE TABLE {schema}.before_images (LIKE {schema}.images INCLUDING ALL) WITH (toast_tuple_target = 8160);

-- The edits of open transactions.
CREATE TABLE {schema}.redo (
    collection bigint,
    transaction bigint,
    stamp bigint,
    step integer,
    edits bytea NOT NULL,
    PRIMARY KEY (collection, transaction, stamp, step)
);

-- Commit markers: of a transaction that changed something, and of a request with an idempotency key.
CREATE TABLE {schema}.outcomes (
    collection bigint,
    key text COLLATE "C",
    fingerprint bytea NOT NULL,
    answer text NOT NULL,
    at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (collection, key)
);
CREATE INDEX ON {schema}.outcomes (at);

-- The default compression, pglz, makes a write several times slower. Without lz4, none is better.
DO $compression$
BEGIN
    ALTER TABLE {schema}.images ALTER xml SET COMPRESSION lz4, ALTER marks SET COMPRESSION lz4;
    ALTER TABLE {schema}.before_images ALTER xml SET COMPRESSION lz4, ALTER marks SET COMPRESSION lz4;
EXCEPTION WHEN feature_not_supported THEN
    ALTER TABLE {schema}.images ALTER xml SET STORAGE EXTERNAL, ALTER marks SET STORAGE EXTERNAL;
    ALTER TABLE {schema}.before_images ALTER xml SET STORAGE EXTERNAL, ALTER marks SET STORAGE EXTERNAL;
END
$compression$;

-- One storage transaction in one round trip. Arrays with a common prefix are the columns of one set of rows.
-- Plans are kept for the life of a connection, so none may be made for a table that happens to be small now.
CREATE FUNCTION {schema}.store(
    c bigint, own_epoch bigint, new_version bigint, new_settings text,
    path_id integer[], path_parent integer[], path_kind smallint[], path_namespace text[], path_name text[],
    document_id bigint[], document_name text[], document_revision bigint[], document_bytes bigint[],
    document_doctype text[],
    fragment_document bigint[], fragment_id bigint[], fragment_start bytea[], fragment_summary bytea[],
    image_document bigint[], image_fragment bigint[], image_start integer[], image_end integer[],
    image_marks bytea[], image_xml text[],
    before_document bigint[], before_fragment bigint[], before_start integer[], before_end integer[],
    before_marks bytea[], before_xml text[],
    redo_transaction bigint[], redo_stamp bigint[], redo_step integer[], redo_edits bytea[],
    outcome_key text[], outcome_fingerprint bytea[], outcome_answer text[],
    settled_document bigint[], settled_fragment bigint[], dropped_document bigint[], dropped_fragment bigint[],
    ended bigint[], purged bigint[]
) RETURNS void LANGUAGE plpgsql SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $store$
DECLARE
    one bigint;
BEGIN
    IF current_setting('synchronous_commit') = 'off' THEN
        PERFORM set_config('synchronous_commit', 'on', true);
    END IF;
    UPDATE {schema}.leases SET version = new_version, settings = coalesce(new_settings, settings)
    WHERE collection = c AND epoch = own_epoch;
    IF NOT FOUND THEN
        RAISE 'epoch % of collection % is over', own_epoch, c;
    END IF;

    IF cardinality(path_id) > 0 THEN
        INSERT INTO {schema}.paths SELECT c, * FROM unnest(path_id, path_parent, path_kind, path_namespace, path_name);
    END IF;
    IF cardinality(document_id) > 0 THEN
        INSERT INTO {schema}.documents
        SELECT c, * FROM unnest(document_id, document_name, document_revision, document_bytes, document_doctype)
        ON CONFLICT (collection, id) DO UPDATE
        SET name = excluded.name, revision = excluded.revision, bytes = excluded.bytes;
    END IF;
    IF cardinality(fragment_id) > 0 THEN
        INSERT INTO {schema}.fragments
        SELECT c, * FROM unnest(fragment_document, fragment_id, fragment_start, fragment_summary)
        ON CONFLICT (collection, document, id) DO UPDATE SET summary = excluded.summary;
    END IF;
    IF cardinality(image_fragment) > 0 THEN
        INSERT INTO {schema}.images
        SELECT c, * FROM unnest(image_document, image_fragment, image_start, image_end, image_marks, image_xml)
        ON CONFLICT (collection, document, fragment) DO UPDATE
        SET own_start = excluded.own_start, own_end = excluded.own_end, marks = excluded.marks, xml = excluded.xml;
    END IF;
    IF cardinality(before_fragment) > 0 THEN
        INSERT INTO {schema}.before_images
        SELECT c, * FROM unnest(before_document, before_fragment, before_start, before_end, before_marks, before_xml)
        ON CONFLICT (collection, document, fragment) DO UPDATE
        SET own_start = excluded.own_start, own_end = excluded.own_end, marks = excluded.marks, xml = excluded.xml;
    END IF;
    IF cardinality(redo_stamp) > 0 THEN
        INSERT INTO {schema}.redo SELECT c, * FROM unnest(redo_transaction, redo_stamp, redo_step, redo_edits);
    END IF;
    IF cardinality(outcome_key) > 0 THEN
        INSERT INTO {schema}.outcomes (collection, key, fingerprint, answer)
        SELECT c, * FROM unnest(outcome_key, outcome_fingerprint, outcome_answer);
    END IF;

    FOR i IN 1 .. cardinality(settled_fragment) LOOP
        DELETE FROM {schema}.before_images
        WHERE collection = c AND document = settled_document[i] AND fragment = settled_fragment[i];
    END LOOP;
    FOR i IN 1 .. cardinality(dropped_fragment) LOOP
        DELETE FROM {schema}.fragments WHERE collection = c AND document = dropped_document[i] AND id = dropped_fragment[i];
        DELETE FROM {schema}.images
        WHERE collection = c AND document = dropped_document[i] AND fragment = dropped_fragment[i];
    END LOOP;
    FOREACH one IN ARRAY ended LOOP
        DELETE FROM {schema}.redo WHERE collection = c AND transaction = one;
    END LOOP;
    FOREACH one IN ARRAY purged LOOP
        DELETE FROM {schema}.documents WHERE collection = c AND id = one;
        DELETE FROM {schema}.fragments WHERE collection = c AND document = one;
        DELETE FROM {schema}.images WHERE collection = c AND document = one;
        DELETE FROM {schema}.before_images WHERE collection = c AND document = one;
    END LOOP;
END
$store$;

-- The running servers. Renewing one row renews all leases of an instance. Whoever wants one of them first deletes
-- that row, and an id is never used again, so a lease whose owner has no row is free for good.
CREATE TABLE {schema}.instances (
    id uuid PRIMARY KEY,
    url text NOT NULL,
    -- How an instance on the same machine can tell that this one is dead.
    witness text,
    expires timestamptz NOT NULL,
    -- This table's oid at the last renewal. In a restored dump it differs, and the row stands for nobody.
    home oid
) WITH (fillfactor = 10);

ALTER TABLE {schema}.leases ADD owner uuid;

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
