-- The history of each collection. A commit's rows are written in the storage transaction that stores the commit.

-- The oldest version that can be read, and the time from which it was the present one. Rows of the history up to that
-- version mean nothing, and are deleted by and by. A collection that has not been written since the upgrade has null,
-- which stands for its present version.
ALTER TABLE {schema}.leases ADD oldest bigint, ADD oldest_time timestamptz NOT NULL DEFAULT now();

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
