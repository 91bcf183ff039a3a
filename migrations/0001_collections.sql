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
