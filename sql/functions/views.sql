-- A collection's views, of its documents and of its history. They are dropped together with its side tables.

-- Makes the view if it is not there. U+0001, which no XML has, marks the seams until they are escaped.
CREATE OR REPLACE FUNCTION {schema}.make_view(c bigint) RETURNS text LANGUAGE plpgsql AS $body$
DECLARE
    view_name text := {schema}.view_name(c);
BEGIN
    IF to_regclass(view_name) IS NULL THEN
        EXECUTE format($view$
            CREATE VIEW %1$s AS SELECT d.name, (
                SELECT replace(replace(replace(replace(replace(
                    convert_from(string_agg(
                        CASE WHEN p.own_start > 0 THEN decode('01', 'hex') ELSE ''::bytea END
                            || substr(convert_to(p.xml, 'UTF8'), p.own_start + 1, p.own_end - p.own_start),
                        ''::bytea ORDER BY p.start), 'UTF8'),
                    E'\r\x01\n', E'\r&#10;'), E']]\x01>', ']]&gt;'), E']\x01]>', ']]&gt;'),
                    E']\x01]\x01>', ']]&gt;'), E'\x01', '')
                FROM (
                    SELECT f.start, coalesce(b.xml, i.xml) AS xml, coalesce(b.own_start, i.own_start) AS own_start,
                        coalesce(b.own_end, i.own_end) AS own_end
                    FROM %2$I.fragments f
                    JOIN %2$I.images i ON i.collection = f.collection AND i.document = f.document AND i.fragment = f.id
                    LEFT JOIN %2$I.before_images b
                        ON b.collection = f.collection AND b.document = f.document AND b.fragment = f.id
                    WHERE f.collection = %3$s AND f.document = d.id
                ) p
                WHERE p.own_end > p.own_start
            ) COLLATE "default" AS xml
            FROM %2$I.documents d WHERE d.collection = %3$s AND d.name IS NOT NULL
        $view$, view_name, {schema}.own_schema(), c);
    END IF;
    RETURN view_name;
END
$body$;

-- Makes the view of the history if it is not there. It has a row for each entry in a commit's `changes`. The entry that
-- stands for the changes that were left out of a document has op 6, and gives a row without an `op`. If its keys are
-- empty, nothing was left out.
CREATE OR REPLACE FUNCTION {schema}.make_history_view(c bigint) RETURNS text LANGUAGE plpgsql AS $body$
DECLARE
    view_name text := {schema}.history_view_name(c);
BEGIN
    IF to_regclass(view_name) IS NULL THEN
        EXECUTE format($view$
            CREATE VIEW %1$s AS SELECT h.version, e.number::integer AS number, h.time, h.author, h.message,
                e.entry ->> 0 AS document,
                (ARRAY['insert', 'delete', 'replace-value', 'rename', 'put-document', 'delete-document'])
                    [(e.entry ->> 1)::integer + 1] AS op,
                CASE WHEN e.entry ->> 1 <> '6' THEN %4$L || (e.entry ->> 2) END AS id,
                CASE WHEN e.entry ->> 1 <> '6' THEN e.entry ->> 3 END AS path,
                e.entry ->> 4 AS before,
                e.entry ->> 5 AS after,
                e.entry ->> 1 = '6' OR coalesce(e.entry ->> 6 = '1', false) AS truncated
            FROM %2$I.history h, jsonb_array_elements(h.changes::jsonb) WITH ORDINALITY AS e (entry, number)
            WHERE h.collection = %3$s AND h.version > (SELECT l.oldest FROM %2$I.leases l WHERE l.collection = %3$s)
                AND NOT (e.entry ->> 1 = '6' AND e.entry ->> 3 = '')
        $view$, view_name, {schema}.own_schema(), c, to_hex(c) || '-');
    END IF;
    RETURN view_name;
END
$body$;

CREATE OR REPLACE FUNCTION {schema}.drop_sql_objects(c bigint) RETURNS void LANGUAGE plpgsql SET lock_timeout = '1s' AS $body$
DECLARE
    side text;
BEGIN
    FOR side IN SELECT name FROM {schema}.side_tables WHERE collection_id = c LOOP
        PERFORM {schema}.drop_side_table(c, side);
    END LOOP;
    EXECUTE format('DROP VIEW IF EXISTS %s, %s', {schema}.view_name(c), {schema}.history_view_name(c));
END
$body$;
