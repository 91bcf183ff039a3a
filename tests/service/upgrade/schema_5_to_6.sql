-- What the release with format 6 ran after `schema_4_to_5.sql`, but for the functions that it replaced by their equals.
-- This is a record of the past, and never changes.

-- In format 6 the marks of a text node may hold aliases, which an earlier release cannot read.

-- The library modules that expressions import. The schema may hold a user's tables too, and so one called `modules`.
CREATE TABLE {schema}.xquery_modules (
    collection bigint,
    name text COLLATE "C",
    text text NOT NULL,
    PRIMARY KEY (collection, name)
);

DROP FUNCTION IF EXISTS {schema}.store_edits(
    bigint, bigint, bigint, bigint[], text[], bigint[], bigint[], bigint[], bigint[], integer[], integer[], bytea[], text[]
);

CREATE OR REPLACE FUNCTION {schema}.store(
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
) RETURNS void LANGUAGE plpgsql SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $body$
DECLARE
    few CONSTANT integer := 64;
    one bigint;
    one_document bigint;
    one_fragment bigint;
    new_name text;
    new_revision bigint;
    new_bytes bigint;
    new_doctype text;
    new_start integer;
    new_end integer;
    new_marks bytea;
    new_xml text;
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
    IF cardinality(document_id) > few THEN
        INSERT INTO {schema}.documents
        SELECT c, * FROM unnest(document_id, document_name, document_revision, document_bytes, document_doctype)
        ON CONFLICT (collection, id) DO UPDATE
        SET name = excluded.name, revision = excluded.revision, bytes = excluded.bytes;
    ELSE
        FOR i IN 1 .. cardinality(document_id) LOOP
            one_document := document_id[i];
            new_name := document_name[i];
            new_revision := document_revision[i];
            new_bytes := document_bytes[i];
            UPDATE {schema}.documents SET name = new_name, revision = new_revision, bytes = new_bytes
            WHERE collection = c AND id = one_document;
            IF NOT FOUND THEN
                new_doctype := document_doctype[i];
                INSERT INTO {schema}.documents VALUES (c, one_document, new_name, new_revision, new_bytes, new_doctype);
            END IF;
        END LOOP;
    END IF;
    IF cardinality(fragment_id) > 0 THEN
        INSERT INTO {schema}.fragments
        SELECT c, * FROM unnest(fragment_document, fragment_id, fragment_start, fragment_summary)
        ON CONFLICT (collection, document, id) DO UPDATE SET summary = excluded.summary;
    END IF;
    -- Images that come with rows of fragments are mostly new, and trying to update each would be wasted.
    IF cardinality(image_fragment) > few OR cardinality(fragment_id) > 0 THEN
        INSERT INTO {schema}.images
        SELECT c, * FROM unnest(image_document, image_fragment, image_start, image_end, image_marks, image_xml)
        ON CONFLICT (collection, document, fragment) DO UPDATE
        SET own_start = excluded.own_start, own_end = excluded.own_end, marks = excluded.marks, xml = excluded.xml;
    ELSE
        FOR i IN 1 .. cardinality(image_fragment) LOOP
            one_document := image_document[i];
            one_fragment := image_fragment[i];
            new_start := image_start[i];
            new_end := image_end[i];
            new_marks := image_marks[i];
            new_xml := image_xml[i];
            UPDATE {schema}.images SET own_start = new_start, own_end = new_end, marks = new_marks, xml = new_xml
            WHERE collection = c AND document = one_document AND fragment = one_fragment;
            IF NOT FOUND THEN
                INSERT INTO {schema}.images VALUES (c, one_document, one_fragment, new_start, new_end, new_marks, new_xml);
            END IF;
        END LOOP;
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
$body$;
