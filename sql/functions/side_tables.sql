-- Making and dropping side tables, and noticing that SQL has changed one.

CREATE OR REPLACE FUNCTION {schema}.shape(relation regclass) RETURNS text[] LANGUAGE plpgsql STABLE AS $body$
BEGIN
    RETURN (SELECT array_agg(format('%I %s', attname, format_type(atttypid, atttypmod)) ORDER BY attnum)
            FROM pg_catalog.pg_attribute WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped);
END
$body$;

-- NULL if the side table can be trusted.
CREATE OR REPLACE FUNCTION {schema}.side_problem(c bigint, side text, stamp bigint) RETURNS text LANGUAGE plpgsql AS $body$
DECLARE
    made text[];
    noted text;
    relation regclass := to_regclass({schema}.qualified({schema}.side_name('side', c, side)));
BEGIN
    SELECT shape INTO made FROM {schema}.side_tables WHERE collection_id = c AND name = side AND id = stamp;
    SELECT problem INTO noted FROM {schema}.side_problems WHERE collection_id = c AND side_table = stamp LIMIT 1;
    RETURN CASE
        WHEN made IS NULL OR relation IS NULL THEN 'it was dropped or renamed by SQL'
        -- Formats before 7 noted the shape with more quotes where `quote_all_identifiers` was on.
        WHEN replace(array_to_string(({schema}.shape(relation))[:cardinality(made)], ','), '"', '')
            <> replace(array_to_string(made, ','), '"', '') THEN 'its columns were altered by SQL'
        ELSE noted
    END;
END
$body$;

CREATE OR REPLACE FUNCTION {schema}.note_side_problem(c bigint, stamp bigint, why text) RETURNS void LANGUAGE plpgsql AS $body$
BEGIN
    PERFORM FROM {schema}.side_problems WHERE collection_id = c AND side_table = stamp;
    IF NOT FOUND THEN
        INSERT INTO {schema}.side_problems (collection_id, side_table, problem) VALUES (c, stamp, why);
    END IF;
END
$body$;

CREATE OR REPLACE FUNCTION {schema}.side_table_changed() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $body$
BEGIN
    PERFORM {schema}.note_side_problem(TG_ARGV[0]::bigint, TG_ARGV[1]::bigint, 'its rows were changed by SQL');
    RETURN NULL;
END
$body$;
REVOKE EXECUTE ON FUNCTION {schema}.side_table_changed() FROM PUBLIC;

CREATE OR REPLACE FUNCTION {schema}.begin_side_table(c bigint, stamp bigint, names text[], types text[]) RETURNS void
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
CREATE OR REPLACE FUNCTION {schema}.index_side_table(c bigint, stamp bigint, indexed text[]) RETURNS void LANGUAGE plpgsql AS $body$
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

-- Writers wait meanwhile, so it does not wait long for SQL users. It never drops what they have built on the table.
CREATE OR REPLACE FUNCTION {schema}.drop_side_table(c bigint, side text) RETURNS boolean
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

CREATE OR REPLACE FUNCTION {schema}.adopt_side_table(c bigint, side text, stamp bigint, new_definition text) RETURNS void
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
