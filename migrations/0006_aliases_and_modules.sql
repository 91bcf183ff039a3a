-- In format 6 the marks of a text node may hold aliases, which an earlier release cannot read.

-- The library modules that expressions import. The schema may hold a user's tables too, and so one called `modules`.
CREATE TABLE {schema}.xquery_modules (
    collection bigint,
    name text COLLATE "C",
    text text NOT NULL,
    PRIMARY KEY (collection, name)
);
