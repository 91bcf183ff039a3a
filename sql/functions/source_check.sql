-- Verifying a collection's copy of its source: the table's rows, their digests as last seen, and the documents.

-- The rows that are not pending and whose three forms disagree. A row whose text is not that of its document comes with
-- both texts and no problem, because reading it may have rewritten it. A problem without a name is that of the table.
CREATE OR REPLACE FUNCTION {schema}.check_source(c bigint)
RETURNS TABLE (row_key text, problem text, row_text text, document_text text)
LANGUAGE plpgsql STABLE SET lock_timeout = '5s' SET jit = off AS $body$
DECLARE
    s {schema}.source;
    doubts record;
    -- Only the view has the documents' texts. Without it, their names are compared.
    documents text := CASE WHEN has_table_privilege(to_regclass({schema}.view_name(c)), 'SELECT') THEN {schema}.view_name(c)
        ELSE format('(SELECT name, NULL AS xml FROM %s WHERE collection = %s AND name IS NOT NULL)', {schema}.qualified('documents'), c)
        END;
    compared refcursor;
    kind text;
    differing text[] := '{}';
    differs boolean;
BEGIN
    IF NOT EXISTS (SELECT FROM {schema}.sources WHERE collection_id = c) THEN
        RETURN;
    END IF;
    FOR row_key, kind IN EXECUTE format($query$
        SELECT coalesce(d.name, r.key), CASE WHEN r.key IS NULL THEN 'no row' WHEN d.name IS NULL THEN 'no document' END
        FROM (SELECT name COLLATE "C", CASE WHEN xml IS NOT NULL THEN %1$I.digest(xml) END FROM %2$s v OFFSET 0) AS d (name, digest)
        FULL JOIN (SELECT key, digest FROM %1$I.source_rows WHERE collection_id = $1 AND problem IS NULL) r ON r.key = d.name
        WHERE (r.key IS NULL OR d.name IS NULL OR d.digest <> r.digest)
            AND coalesce(d.name, r.key) NOT IN (SELECT key FROM %1$I.source_entries($1) WHERE key IS NOT NULL)
        ORDER BY 1
    $query$, {schema}.own_schema(), documents) USING c LOOP
        IF kind IS NULL THEN
            differing := differing || row_key;
        ELSE
            problem := CASE kind WHEN 'no row' THEN 'the document has no row in the source' ELSE 'the row has no document' END;
            RETURN NEXT;
        END IF;
    END LOOP;

    s := {schema}.source_of(c);
    doubts := {schema}.source_doubts(c);
    -- Parts in doubt are pending as a whole, and so is whatever a part that has gone took with it.
    OPEN compared NO SCROLL FOR EXECUTE format(
        'SELECT name, differs, body FROM (%s) compared WHERE NOT is_noted AND (differs OR name = ANY ($1))',
        {schema}.comparison_query(c, s, doubts.parts, doubts.parts, true)) USING differing;
    IF doubts.suspects IS NOT NULL OR doubts.finds_gone OR NOT {schema}.is_snapshot_of(c, s) THEN
        RETURN;
    END IF;
    LOOP
        FETCH compared INTO row_key, differs, row_text;
        EXIT WHEN NOT FOUND;
        IF differs THEN
            RETURN QUERY SELECT row_key, 'SQL has changed the row without the trigger firing', NULL, NULL;
        ELSE
            problem := NULL;
            EXECUTE format('SELECT xml FROM %s v WHERE name = $1', documents) INTO document_text USING row_key;
            RETURN NEXT;
        END IF;
    END LOOP;
EXCEPTION WHEN syntax_error_or_access_rule_violation OR lock_not_available THEN
    RETURN QUERY SELECT NULL, SQLERRM, NULL, NULL;
END
$body$;

-- Has these rows taken in again, whatever was seen of them. No text has the digest that they are given.
CREATE OR REPLACE FUNCTION {schema}.distrust_rows(c bigint, keys text[]) RETURNS void LANGUAGE plpgsql AS $body$
BEGIN
    PERFORM {schema}.note_rows(c, keys, array_fill(decode('00', 'hex'), ARRAY[cardinality(keys)]), '{}');
    INSERT INTO {schema}.source_changes (collection_id, key) SELECT c, unnest(keys);
END
$body$;
