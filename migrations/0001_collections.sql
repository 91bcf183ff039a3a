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
