-- What the release with format 5 ran after `schema_4.sql`. This is a record of the past, and never changes.

-- Nothing here changes what is stored, only how fast.

-- An image is compressed and stays in its row, so an update writes and logs less. A page keeps room for one more, so
-- a new version stays beside the old one and needs no index entry. ANALYZE sorts no XML, for nothing searches by it.
-- Rows that are stored already stay as they are until they change.
--
-- This is left out where it cannot be had: on tables that Citus has spread, and behind a long SQL transaction, where
-- waiting would hold up every other user of the tables. Without lz4 nothing is compressed.
DO $tuning$
BEGIN
    SET LOCAL lock_timeout = '3s';
    ALTER TABLE {schema}.images SET (fillfactor = 70);
    ALTER TABLE {schema}.images ALTER xml SET STATISTICS 0, ALTER marks SET STATISTICS 0;
    ALTER TABLE {schema}.before_images ALTER xml SET STATISTICS 0, ALTER marks SET STATISTICS 0;
    ALTER TABLE {schema}.fragments ALTER start SET STATISTICS 0, ALTER summary SET STATISTICS 0;
    IF (SELECT attcompression = 'l' FROM pg_catalog.pg_attribute
        WHERE attrelid = {schema}.qualified('images')::regclass AND attname = 'xml')
    THEN
        ALTER TABLE {schema}.images ALTER xml SET STORAGE MAIN, ALTER marks SET STORAGE MAIN, RESET (toast_tuple_target);
        ALTER TABLE {schema}.before_images
            ALTER xml SET STORAGE MAIN, ALTER marks SET STORAGE MAIN, RESET (toast_tuple_target);
    END IF;
    SET LOCAL lock_timeout TO DEFAULT;
EXCEPTION WHEN feature_not_supported OR lock_not_available OR deadlock_detected THEN
    RAISE WARNING 'the tables keep their old tuning, which makes updates slower: %', SQLERRM;
END
$tuning$;

-- The commonest storage transaction, which only changes a few documents and images that have their rows. A statement
-- for each row starts much faster than those of `store`. The values pass through variables, because a subscript in
-- SET crashes Citus 13.2.
CREATE FUNCTION {schema}.store_edits(
    c bigint, own_epoch bigint, new_version bigint,
    document_id bigint[], document_name text[], document_revision bigint[], document_bytes bigint[],
    image_document bigint[], image_fragment bigint[], image_start integer[], image_end integer[],
    image_marks bytea[], image_xml text[]
) RETURNS void LANGUAGE plpgsql SET enable_seqscan = off AS $body$
DECLARE
    new_name text;
    new_revision bigint;
    new_bytes bigint;
    new_start integer;
    new_end integer;
    new_marks bytea;
    new_xml text;
BEGIN
    IF current_setting('synchronous_commit') = 'off' THEN
        PERFORM set_config('synchronous_commit', 'on', true);
    END IF;
    UPDATE {schema}.leases SET version = new_version WHERE collection = c AND epoch = own_epoch;
    IF NOT FOUND THEN
        RAISE 'epoch % of collection % is over', own_epoch, c;
    END IF;
    FOR i IN 1 .. cardinality(document_id) LOOP
        new_name := document_name[i];
        new_revision := document_revision[i];
        new_bytes := document_bytes[i];
        UPDATE {schema}.documents SET name = new_name, revision = new_revision, bytes = new_bytes
        WHERE collection = c AND id = document_id[i];
        IF NOT FOUND THEN
            RAISE 'document % has no row', document_id[i];
        END IF;
    END LOOP;
    FOR i IN 1 .. cardinality(image_fragment) LOOP
        new_start := image_start[i];
        new_end := image_end[i];
        new_marks := image_marks[i];
        new_xml := image_xml[i];
        UPDATE {schema}.images SET own_start = new_start, own_end = new_end, marks = new_marks, xml = new_xml
        WHERE collection = c AND document = image_document[i] AND fragment = image_fragment[i];
        IF NOT FOUND THEN
            RAISE 'fragment % has no image', image_fragment[i];
        END IF;
    END LOOP;
END
$body$;

-- Every search and write of a side table calls these. PL/pgSQL keeps their plans, which plain SQL makes anew each time.
CREATE OR REPLACE FUNCTION {schema}.own_schema() RETURNS name LANGUAGE plpgsql STABLE AS $body$
DECLARE
    own_type oid := pg_catalog.pg_typeof(NULL::{schema}.migrations);
BEGIN
    RETURN (SELECT nspname FROM pg_catalog.pg_namespace
            WHERE oid = (SELECT typnamespace FROM pg_catalog.pg_type WHERE oid = own_type));
END
$body$;

CREATE OR REPLACE FUNCTION {schema}.side_name(prefix text, c bigint, side text) RETURNS text
LANGUAGE plpgsql STABLE AS $body$
BEGIN
    RETURN (SELECT {schema}.object_name(prefix, name, side) FROM {schema}.collections WHERE id = c);
END
$body$;

CREATE OR REPLACE FUNCTION {schema}.object_name(prefix text, VARIADIC parts text[]) RETURNS text
LANGUAGE plpgsql IMMUTABLE AS $body$
DECLARE
    joined text := array_to_string(parts, '__');
    is_plain boolean := length(joined) <= 56;
    part text;
BEGIN
    FOREACH part IN ARRAY parts LOOP
        is_plain := is_plain AND part COLLATE "C" ~ '^[a-z0-9]+(_[a-z0-9]+)*$';
    END LOOP;
    IF is_plain THEN
        RETURN prefix || '_' || joined;
    END IF;
    RETURN prefix || '_' || left(regexp_replace(lower(joined COLLATE "C"), '[^a-z0-9]+', '_', 'g'), 41) || '___'
        || left(encode(sha256(convert_to(parts::text, 'UTF8')), 'hex'), 12);
END
$body$;

CREATE OR REPLACE FUNCTION {schema}.shape(relation regclass) RETURNS text[] LANGUAGE plpgsql STABLE AS $body$
BEGIN
    RETURN (SELECT array_agg(format('%I %s', attname, format_type(atttypid, atttypmod)) ORDER BY attnum)
            FROM pg_catalog.pg_attribute WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped);
END
$body$;
