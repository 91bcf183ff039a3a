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
