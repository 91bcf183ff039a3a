-- Nothing here changes what is stored, only how fast.

-- An image is compressed and stays in its row, so an update writes and logs less. A page keeps room for one more, so
-- a new version stays beside the old one and needs no index entry. ANALYZE sorts no XML, for nothing searches by it.
-- Rows that are stored already stay as they are until they change.
--
-- This is left out where it cannot be had: on tables that Citus has spread, and behind a long SQL transaction, where
-- waiting would hold up every other user of the tables. Without lz4 nothing is compressed.
DO $tuning$
BEGIN
    SET LOCAL lock_timeout = '3s';
    ALTER TABLE {schema}.images SET (fillfactor = 70);
    ALTER TABLE {schema}.images ALTER xml SET STATISTICS 0, ALTER marks SET STATISTICS 0;
    ALTER TABLE {schema}.before_images ALTER xml SET STATISTICS 0, ALTER marks SET STATISTICS 0;
    ALTER TABLE {schema}.fragments ALTER start SET STATISTICS 0, ALTER summary SET STATISTICS 0;
    IF (SELECT attcompression = 'l' FROM pg_catalog.pg_attribute
        WHERE attrelid = (SELECT typrelid FROM pg_catalog.pg_type WHERE oid = pg_typeof(NULL::{schema}.images))
            AND attname = 'xml')
    THEN
        ALTER TABLE {schema}.images ALTER xml SET STORAGE MAIN, ALTER marks SET STORAGE MAIN, RESET (toast_tuple_target);
        ALTER TABLE {schema}.before_images
            ALTER xml SET STORAGE MAIN, ALTER marks SET STORAGE MAIN, RESET (toast_tuple_target);
    END IF;
    SET LOCAL lock_timeout TO DEFAULT;
EXCEPTION WHEN feature_not_supported OR lock_not_available OR deadlock_detected THEN
    RAISE WARNING 'the tables keep their old tuning, which makes updates slower: %', SQLERRM;
END
$tuning$;
