-- The names of what XMLTM makes at run time. Names from users reach a statement only through format's %I.
--
-- Every search and write of a side table calls `own_schema`, `object_name` and `side_name`. They are in PL/pgSQL
-- because that keeps their plans, which plain SQL makes anew each time.

CREATE OR REPLACE FUNCTION {schema}.own_schema() RETURNS name LANGUAGE plpgsql STABLE AS $body$
DECLARE
    own_type oid := pg_catalog.pg_typeof(NULL::{schema}.migrations);
BEGIN
    RETURN (SELECT nspname FROM pg_catalog.pg_namespace
            WHERE oid = (SELECT typnamespace FROM pg_catalog.pg_type WHERE oid = own_type));
END
$body$;

-- A name that needs no quotes, and that no other list of parts has: xml_shop, side_shop__prices.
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

CREATE OR REPLACE FUNCTION {schema}.qualified(object text) RETURNS text LANGUAGE sql STABLE AS $body$
    SELECT format('%I.%I', {schema}.own_schema(), object)
$body$;

CREATE OR REPLACE FUNCTION {schema}.view_name(c bigint) RETURNS text LANGUAGE sql STABLE AS $body$
    SELECT {schema}.qualified({schema}.object_name('xml', name)) FROM {schema}.collections WHERE id = c
$body$;

-- A prefix has at most 6 letters, or a name could exceed 63 bytes. None of XMLTM's own tables begins with one.
CREATE OR REPLACE FUNCTION {schema}.history_view_name(c bigint) RETURNS text LANGUAGE sql STABLE AS $body$
    SELECT {schema}.qualified({schema}.object_name('log', name)) FROM {schema}.collections WHERE id = c
$body$;

-- Beside each side table stands one of *doubts*: the matches that have more to them than a column shows, because it
-- has several values or one that does not fit. The planner takes those as candidates for any range.
CREATE OR REPLACE FUNCTION {schema}.side_name(prefix text, c bigint, side text) RETURNS text
LANGUAGE plpgsql STABLE AS $body$
BEGIN
    RETURN (SELECT {schema}.object_name(prefix, name, side) FROM {schema}.collections WHERE id = c);
END
$body$;

-- A side table is made, filled, indexed and adopted in one transaction, under a name of its own until the last step.
CREATE OR REPLACE FUNCTION {schema}.filling_name(prefix text, c bigint, stamp bigint) RETURNS text LANGUAGE sql IMMUTABLE AS $body$
    SELECT format('new_%s_%s_%s', prefix, c, to_hex(stamp))
$body$;
