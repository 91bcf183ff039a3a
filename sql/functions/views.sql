-- A collection's view, which is dropped together with its side tables.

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

CREATE OR REPLACE FUNCTION {schema}.drop_sql_objects(c bigint) RETURNS void LANGUAGE plpgsql SET lock_timeout = '1s' AS $body$
DECLARE
    side text;
BEGIN
    FOR side IN SELECT name FROM {schema}.side_tables WHERE collection_id = c LOOP
        PERFORM {schema}.drop_side_table(c, side);
    END LOOP;
    EXECUTE format('DROP VIEW IF EXISTS %s', {schema}.view_name(c));
END
$body$;
