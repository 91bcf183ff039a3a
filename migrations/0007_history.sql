-- The history of each collection. A commit's rows are written in the storage transaction that stores the commit.

-- The oldest version that can be read, and the time from which it was the present one. Rows of the history up to that
-- version mean nothing, and are deleted by and by. A collection that has not been written since the upgrade has null,
-- which stands for its present version.
--
-- Citus sends its workers the text that a statement came in. Without the block, that would be this whole file.
DO $leases$
BEGIN
    ALTER TABLE {schema}.leases ADD oldest bigint, ADD oldest_time timestamptz NOT NULL DEFAULT now();
END
$leases$;

-- A server of an earlier release would take the past documents for leftovers, and delete them. If one still runs, it can
-- no longer renew its row, and so loses its collections.
ALTER TABLE {schema}.instances
    ADD format integer, ADD CONSTRAINT instance_knows_the_format CHECK (coalesce(format, 0) >= 7) NOT VALID;

-- One row for each commit. `changes` is JSON for readers of the feed. `touched` lists the documents and key ranges that
-- the commit changed, and `undo` takes the first of those ranges back to what it was.
CREATE TABLE {schema}.history (
    collection bigint,
    version bigint,
    time timestamptz NOT NULL,
    author text,
    message text,
    changes text NOT NULL,
    touched bytea NOT NULL,
    undo bytea,
    PRIMARY KEY (collection, version)
);

-- The undo steps of a commit's further key ranges, numbered from 1.
CREATE TABLE {schema}.history_steps (
    collection bigint,
    version bigint,
    step integer,
    undo bytea NOT NULL,
    PRIMARY KEY (collection, version, step)
);

-- What `touched` says of the `commits` commits up to `version`, in one. These rows only save reading.
CREATE TABLE {schema}.history_summaries (
    collection bigint,
    commits bigint,
    version bigint,
    touched bytea NOT NULL,
    PRIMARY KEY (collection, commits, version)
);

-- The documents that the commit `until` has deleted or replaced. They keep their rows, without a name, while they are
-- listed here.
CREATE TABLE {schema}.past_documents (
    collection bigint,
    id bigint,
    name text COLLATE "C" NOT NULL,
    until bigint NOT NULL,
    PRIMARY KEY (collection, id)
);
CREATE INDEX ON {schema}.past_documents (collection, name);
CREATE INDEX ON {schema}.past_documents (collection, until);

-- The documents whose past before `oldest` has been forgotten on request. Their text is gone from the commits up to
-- `erased`, and from all rows once that has reached `oldest`.
CREATE TABLE {schema}.forgotten_documents (
    collection bigint,
    name text COLLATE "C",
    oldest bigint NOT NULL,
    erased bigint NOT NULL DEFAULT 0,
    PRIMARY KEY (collection, name)
);

-- The DataGuide as it was before it was made anew at the version `until`. Earlier versions are read with it.
CREATE TABLE {schema}.past_paths (
    collection bigint,
    until bigint,
    id integer,
    parent integer NOT NULL,
    kind smallint NOT NULL,
    namespace text NOT NULL,
    name text NOT NULL,
    PRIMARY KEY (collection, until, id)
);

-- Nothing searches by these, so ANALYZE need not sort them. The default compression, pglz, would slow a write down.
ALTER TABLE {schema}.history
    ALTER changes SET STATISTICS 0, ALTER touched SET STATISTICS 0, ALTER undo SET STATISTICS 0;
ALTER TABLE {schema}.history_steps ALTER undo SET STATISTICS 0;
DO $compression$
BEGIN
    ALTER TABLE {schema}.history
        ALTER changes SET COMPRESSION lz4, ALTER touched SET COMPRESSION lz4, ALTER undo SET COMPRESSION lz4;
    ALTER TABLE {schema}.history_steps ALTER undo SET COMPRESSION lz4;
    ALTER TABLE {schema}.history_summaries ALTER touched SET COMPRESSION lz4;
EXCEPTION WHEN feature_not_supported THEN
    ALTER TABLE {schema}.history
        ALTER changes SET STORAGE EXTERNAL, ALTER touched SET STORAGE EXTERNAL, ALTER undo SET STORAGE EXTERNAL;
    ALTER TABLE {schema}.history_steps ALTER undo SET STORAGE EXTERNAL;
    ALTER TABLE {schema}.history_summaries ALTER touched SET STORAGE EXTERNAL;
END
$compression$;

-- Sources. A key may have several columns, and what changes a table without firing its trigger is seen in the catalog.
ALTER TABLE {schema}.sources RENAME key_column TO key_columns;
ALTER TABLE {schema}.sources
    ALTER key_columns TYPE text[] USING ARRAY[key_columns],
    -- Whether the key was given as a list, so that `%` and `/` are percent-encoded in documents' names.
    ADD is_escaped boolean NOT NULL DEFAULT false,
    -- The numbers of the key's columns and of the XML column, by which a renamed one is recognised.
    ADD column_numbers smallint[],
    -- The fingerprints of the table and its partitions when their rows were last taken in. One that begins with `?`
    -- is of a part whose rows may have been taken in since.
    ADD fingerprints text[] NOT NULL DEFAULT '{}',
    -- The snapshot of that moment. Only these writers can have entries in `source_changes` that are not deleted.
    ADD next_writer xid8 NOT NULL DEFAULT '0',
    ADD open_writers xid8[] NOT NULL DEFAULT '{}',
    -- When mending the trigger last failed, and the pause before the next attempt.
    ADD mending_failed timestamptz,
    ADD mending_pause interval;

ALTER TYPE {schema}.source RENAME ATTRIBUTE key_column TO key_columns;
ALTER TYPE {schema}.source RENAME ATTRIBUTE key_type TO key_types;
ALTER TYPE {schema}.source
    ALTER ATTRIBUTE key_columns TYPE text[], ALTER ATTRIBUTE key_types TYPE text[], ADD ATTRIBUTE is_escaped boolean,
    ADD ATTRIBUTE generated_columns text[], ADD ATTRIBUTE table_id oid, ADD ATTRIBUTE column_numbers smallint[];

-- Users' writes add to this table. They must not queue for long behind a lock that waits for one of them.
DO $turn$
BEGIN
    PERFORM set_config('lock_timeout', '50ms', true);
    LOOP
        BEGIN
            LOCK TABLE {schema}.source_changes;
            EXIT;
        EXCEPTION WHEN lock_not_available THEN
            PERFORM pg_sleep(0.5);
        END;
    END LOOP;
    PERFORM set_config('lock_timeout', '0', true);
END
$turn$;
-- `writer` is the transaction that made the entry.
ALTER TABLE {schema}.source_changes
    ADD writer xid8 NOT NULL DEFAULT pg_catalog.pg_current_xact_id(),
    DROP CONSTRAINT source_changes_pkey,
    ADD PRIMARY KEY (collection_id, writer, id);
