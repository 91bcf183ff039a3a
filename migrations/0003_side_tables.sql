-- What SQL users see of a collection: its view and its side tables. These are made at run time, by the functions
-- in `sql/functions/`.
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
