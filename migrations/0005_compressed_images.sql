-- An image is compressed and stays in its row, which makes an update write and log less than half as much. Rows that
-- are stored already stay as they are until they change. ANALYZE sorts no XML, for no statement searches by it.
--
-- All this is only faster, so it is left out where it cannot be had: without lz4, and on tables that Citus has spread.
DO $tuning$
BEGIN
    ALTER TABLE {schema}.images ALTER xml SET STATISTICS 0, ALTER marks SET STATISTICS 0;
    ALTER TABLE {schema}.before_images ALTER xml SET STATISTICS 0, ALTER marks SET STATISTICS 0;
    ALTER TABLE {schema}.fragments ALTER start SET STATISTICS 0, ALTER summary SET STATISTICS 0;
    IF (SELECT attcompression = 'l' FROM pg_catalog.pg_attribute
        WHERE attrelid = {schema}.qualified('images')::regclass AND attname = 'xml')
    THEN
        ALTER TABLE {schema}.images ALTER xml SET STORAGE MAIN, ALTER marks SET STORAGE MAIN, RESET (toast_tuple_target);
        ALTER TABLE {schema}.before_images
            ALTER xml SET STORAGE MAIN, ALTER marks SET STORAGE MAIN, RESET (toast_tuple_target);
    END IF;
EXCEPTION WHEN feature_not_supported THEN
    NULL;
END
$tuning$;
