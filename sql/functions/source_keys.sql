-- Between the key of a source's row and the name of its document. Most of these functions write pieces of a statement.

CREATE OR REPLACE FUNCTION {schema}.digest(body text) RETURNS bytea LANGUAGE sql STABLE AS $body$
    SELECT coalesce(sha256(convert_to(body, 'UTF8')), '')
$body$;

-- A key too long for a document's name may also be too long for our index.
CREATE OR REPLACE FUNCTION {schema}.short_key(row_key text) RETURNS text LANGUAGE sql STABLE AS $body$
    SELECT CASE WHEN octet_length(row_key) <= 1024 THEN row_key
        ELSE left(row_key, 100) || chr(1) || encode({schema}.digest(row_key), 'hex') END
$body$;

-- The name of the row `alias`. It is NULL if a column of the key is.
CREATE OR REPLACE FUNCTION {schema}.row_name(s {schema}.source, alias text) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $body$
DECLARE
    parts text[];
    part text;
BEGIN
    FOR i IN 1 .. cardinality(s.key_columns) LOOP
        part := format('%s.%I::text COLLATE "C"', alias, s.key_columns[i]);
        IF s.is_escaped THEN
            part := format($$replace(replace(%s, '%%', '%%25'), '/', '%%2F')$$, part);
        END IF;
        parts := parts || part;
    END LOOP;
    RETURN '(' || array_to_string(parts, $$ || '/' || $$) || ')';
END
$body$;

-- The value that the name `k.name` gives to a column of the key. It is NULL if the column's type has no such value,
-- for a name may come from a user, or from before the column got its type.
CREATE OR REPLACE FUNCTION {schema}.key_value(s {schema}.source, place integer) RETURNS text
LANGUAGE plpgsql IMMUTABLE AS $body$
DECLARE
    key_type text := split_part(s.key_types[place], '(', 1);
    largest numeric := CASE key_type
        WHEN 'smallint' THEN 32767 WHEN 'integer' THEN 2147483647 WHEN 'bigint' THEN 9223372036854775807 END;
    part text := 'k.name';
BEGIN
    IF s.is_escaped THEN
        part := format($$replace(replace(split_part(k.name, '/', %s), '%%2F', '/'), '%%25', '%%')$$, place);
    END IF;
    RETURN format(CASE
        WHEN largest IS NOT NULL THEN $$CASE WHEN %1$s !~ '^-?[0-9]+$' OR length(%1$s) > 20 THEN NULL
            WHEN %1$s::numeric BETWEEN -1 - %3$s AND %3$s THEN %1$s::%2$s END$$
        WHEN key_type = 'numeric' THEN
            $$CASE WHEN %1$s ~ '^(-?[0-9]+([.][0-9]+)?|NaN|-?Infinity)$' AND length(%1$s) < 16000 THEN %1$s::numeric END$$
        WHEN key_type = 'uuid' THEN $$CASE WHEN %1$s ~ '^[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){4}[0-9a-fA-F]{8}$' THEN %1$s::uuid END$$
        WHEN key_type IN ('character', 'bpchar') THEN '%1$s::bpchar'
        ELSE '%1$s'
    END, part, key_type, largest);
END
$body$;

-- The condition that the row `t` has the name `k.name`. The columns are compared for the sake of their index, for which
-- `k.name` must have the default collation. The names are compared to tell 7.0 from 7.00.
CREATE OR REPLACE FUNCTION {schema}.has_name(s {schema}.source) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $body$
DECLARE
    condition text := {schema}.row_name(s, 't') || ' = k.name';
BEGIN
    FOR i IN 1 .. cardinality(s.key_columns) LOOP
        condition := format('%s AND t.%I = %s', condition, s.key_columns[i], {schema}.key_value(s, i));
    END LOOP;
    RETURN condition;
END
$body$;

-- The statement that gives the digests of the rows with the names $1, in their order. A missing row has NULL.
CREATE OR REPLACE FUNCTION {schema}.digests_query(s {schema}.source, locking text) RETURNS text
LANGUAGE plpgsql STABLE AS $body$
BEGIN
    RETURN format('SELECT ARRAY(SELECT (SELECT %s(t.%I::text) FROM %s t WHERE %s %s) FROM unnest($1) AS k (name))',
        {schema}.qualified('digest'), s.xml_column, s.relation, {schema}.has_name(s), locking);
END
$body$;

-- Fails unless rows that are inserted under these names will have just these names.
CREATE OR REPLACE FUNCTION {schema}.need_keys(s {schema}.source, names text[]) RETURNS void LANGUAGE plpgsql STABLE AS $body$
DECLARE
    given text;
    spelt text;
BEGIN
    EXECUTE format(
        'SELECT k.name, %1$s FROM unnest($1) AS k (name), LATERAL (SELECT %2$s) t WHERE %1$s IS DISTINCT FROM k.name LIMIT 1',
        {schema}.row_name(s, 't'),
        (SELECT string_agg(format('(%s)::%s AS %I', {schema}.key_value(s, i), s.key_types[i], s.key_columns[i]), ', ')
         FROM generate_subscripts(s.key_columns, 1) i))
    INTO given, spelt USING names;
    IF spelt IS NOT NULL THEN
        RAISE 'the name % is not a key as the table writes it, which is %', to_json(given), to_json(spelt);
    ELSIF given IS NOT NULL THEN
        RAISE 'the name % is not a key, which has the form %', to_json(given), array_to_string(s.key_types, '/');
    END IF;
END
$body$;
