-- What pg_dump gave of a server with format 6 that was killed, but for the views and what the migrations make.
-- A transaction was open, and SQL added an order afterwards.
CREATE FUNCTION xmltm.capture_2() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
            DECLARE
                keys text[] := '{NULL}';
            BEGIN
                IF TG_LEVEL = 'ROW' THEN
                    BEGIN
                        IF OLD.id::text COLLATE "C" = NEW.id::text COLLATE "C" THEN
                            IF OLD.body::text COLLATE "C" IS NOT DISTINCT FROM NEW.body::text COLLATE "C" THEN
                                RETURN NULL;
                            END IF;
                            keys := ARRAY[NEW.id::text];
                        ELSE
                            keys := array_remove(ARRAY[OLD.id::text, NEW.id::text], NULL);
                        END IF;
                    EXCEPTION WHEN syntax_error_or_access_rule_violation THEN
                        NULL;
                    END;
                END IF;
                INSERT INTO xmltm.source_changes (collection_id, key) SELECT 2, unnest(keys);
                RETURN NULL;
            END
        $$;
CREATE TABLE public.orders (
    id integer NOT NULL,
    body text
);
CREATE TABLE xmltm.doubts_shop__prices (
    document text NOT NULL,
    node_id text NOT NULL COLLATE pg_catalog."C",
    columns smallint[]
);
ALTER TABLE ONLY xmltm.doubts_shop__prices REPLICA IDENTITY FULL;
CREATE TABLE xmltm.side_shop__prices (
    document text NOT NULL,
    node_id text NOT NULL COLLATE pg_catalog."C",
    price numeric
);
ALTER TABLE ONLY xmltm.side_shop__prices REPLICA IDENTITY FULL;
INSERT INTO public.orders VALUES
	(2, '<order><total>20</total></order>'),
	(1, '<order><total>12</total></order>'),
	(3, '<order><total>30</total></order>');
INSERT INTO xmltm.before_images VALUES
	(1, 68719476736, 68719476739, 6, 92, '\x161c01121212011d1102f420000000250212031d1102f42000000025021401121212011e021802', E'<shop><item id="b"><price>7</price></item>\r\n <item id="c"><price>9</price></item>\r\n</shop>\r\n');
INSERT INTO xmltm.collections OVERRIDING SYSTEM VALUE VALUES
	('shop', 1),
	('orders', 2);
INSERT INTO xmltm.documents VALUES
	(1, 68719476741, 'line.xml', 68719476753, 13, '{"line_end":"crlf"}'),
	(1, 68719476736, 'shop.xml', 68719476760, 208, '{"entities":{"co":"Acme"},"line_end":"crlf"}'),
	(2, 68719476736, '2', 68719476736, 32, NULL),
	(2, 68719476739, '1', 68719476745, 32, NULL),
	(1, 68719476765, NULL, 68719476765, 8, NULL);
INSERT INTO xmltm.fragments VALUES
	(1, 68719476736, 68719476737, '\xf42000000000', '\xfe'),
	(1, 68719476736, 68719476738, '\xf42000000000161414', '\x081f'),
	(1, 68719476736, 68719476739, '\xf42000000000161c', '\xfa'),
	(1, 68719476741, 68719476742, '\xf4200000000a', '\x00e0'),
	(2, 68719476736, 68719476737, '\xf42000000000', '\x0e'),
	(2, 68719476739, 68719476740, '\xf42000000006', '\x0e'),
	(1, 68719476765, 68719476766, '\xf4200000003a', '\x000001');
INSERT INTO xmltm.images VALUES
	(1, 68719476736, 68719476738, 12, 57, '\x1614141204160318120016001a061a03', E'<shop><item><by>&co;</by></item>\r\n <note>joined</note>\r\n </shop>'),
	(1, 68719476741, 68719476742, 0, 13, '\x12', '<line></line>'),
	(1, 68719476736, 68719476737, 0, 77, '\x12251402161203140112121302f4200000002c01', E'<!DOCTYPE shop [<!ENTITY co "Acme">]>\r\n<shop>\r\n <item id="a"><price>6</price></item></shop>'),
	(2, 68719476736, 68719476737, 0, 32, '\x12121202', '<order><total>20</total></order>'),
	(2, 68719476739, 68719476740, 0, 32, '\x12121302f4200000000e02', '<order><total>12</total></order>'),
	(1, 68719476736, 68719476739, 6, 92, '\x161c0112121302f42000000034011d1102f420000000250212031d1102f42000000025021401121212011e021802', E'<shop><item id="b"><price>0</price></item>\r\n <item id="c"><price>9</price></item>\r\n</shop>\r\n'),
	(1, 68719476765, 68719476766, 0, 8, '\x12', '<draft/>');
INSERT INTO xmltm.instances VALUES
	('17ea29ff-2898-4699-8340-cd341fed34e1', 'http://127.0.0.1:18461', 'd3036fcc-561a-468d-9eec-c5da8c2d0692 65024 10013475 0 ab0e6742-2020-492f-857b-ef16b50c6afb', '2026-12-25 02:20:46.638382+00', 16812);
INSERT INTO xmltm.leases VALUES
	(1, 1, 7, '{"fragment_nodes":8,"indent":true,"language":"xquery-3.1","lock_depth":null,"locking":"dglock","namespaces":{}}', '17ea29ff-2898-4699-8340-cd341fed34e1'),
	(2, 1, 3, '{"fragment_nodes":256,"indent":false,"language":"xpath-1.0","lock_depth":null,"locking":"dglock","namespaces":{}}', '17ea29ff-2898-4699-8340-cd341fed34e1');
INSERT INTO xmltm.migrations VALUES
	(1, '2026-12-25 02:20:38.558943+00'),
	(2, '2026-12-25 02:20:38.558943+00'),
	(3, '2026-12-25 02:20:38.558943+00'),
	(4, '2026-12-25 02:20:38.558943+00'),
	(5, '2026-12-25 02:20:38.558943+00'),
	(6, '2026-12-25 02:20:38.558943+00');
INSERT INTO xmltm.outcomes VALUES
	(1, 'request order-1', '\x7dc4a28bcd5df64ba7446ccc51366bac7454e24f90960440bdc7e3d778c3b88e', '{"revision":null,"value":{"changes":1,"hints":[],"inserted":null,"items":null},"version":6}', '2026-12-25 02:20:40.827729+00'),
	(1, 'transaction 4375c499-0803-4703-87b0-3adf7b221092', '\x', '7', '2026-12-25 02:20:40.842846+00');
INSERT INTO xmltm.paths VALUES
	(1, 1, 0, 7, '', ''),
	(1, 2, 0, 1, '', 'shop'),
	(1, 3, 2, 3, '', ''),
	(1, 4, 2, 1, '', 'item'),
	(1, 5, 4, 2, '', 'id'),
	(1, 6, 4, 1, '', 'price'),
	(1, 7, 6, 3, '', ''),
	(1, 8, 4, 1, '', 'by'),
	(1, 9, 8, 3, '', ''),
	(1, 10, 2, 1, '', 'note'),
	(1, 11, 10, 3, '', ''),
	(1, 12, 10, 1, '', 'b'),
	(1, 13, 0, 1, '', 'line'),
	(1, 14, 13, 3, '', ''),
	(1, 15, 13, 1, '', 'gone'),
	(2, 1, 0, 1, '', 'order'),
	(2, 2, 1, 1, '', 'total'),
	(2, 3, 2, 3, '', ''),
	(1, 16, 0, 1, '', 'draft');
INSERT INTO xmltm.redo VALUES
	(1, 8, 68719476763, 0, '\x02000af42000000000161c12020af42000000000161c12ff000111f42000000000161c121302f4200000003412f42000000000161c121302f42000000034ff0130091302f420000000340100');
INSERT INTO xmltm.side_shop__prices VALUES
	('shop.xml', '1-9CAAAAAAFhw', 7),
	('shop.xml', '1-9CAAAAAAFh0RAvQgAAAAJQIU', 9),
	('shop.xml', '1-9CAAAAAAFhQ', 6);
INSERT INTO xmltm.side_tables VALUES
	(1, 'prices', 68719476744, '{"columns":[{"index":true,"name":"price","path":"price","type":"numeric"}],"from":"/shop/item","namespaces":{}}', '{"document text","node_id text","price numeric"}');
INSERT INTO xmltm.source_changes OVERRIDING SYSTEM VALUE VALUES
	(2, 4, '1'),
	(2, 5, '3');
INSERT INTO xmltm.source_rows VALUES
	(2, '2', '\xa628348a67ba57ed8b0fcfb2ff252cf7253070e3ffa830e06936c4acbd246012', NULL),
	(2, '1', '\x871f77b128b4f9d055aed478972d0d1480a0e3cb01a654f512b3104cd745998c', NULL);
INSERT INTO xmltm.sources VALUES
	(2, '{"column":"body","key":"id","table":"public.orders"}', 'public.orders', 'id', 'body');
INSERT INTO xmltm.xquery_modules VALUES
	(1, 'tax.xqm', 'module namespace t = "urn:tax"; declare function t:gross($net) { $net * 2 };');
SELECT pg_catalog.setval('xmltm.collections_id_seq', 2, true);
SELECT pg_catalog.setval('xmltm.source_changes_id_seq', 5, true);
ALTER TABLE ONLY public.orders
    ADD CONSTRAINT orders_pkey PRIMARY KEY (id);
CREATE INDEX index_doubts_1_1000000008_columns ON xmltm.doubts_shop__prices USING gin (columns) WITH (fastupdate=off);
CREATE INDEX index_doubts_1_1000000008_document ON xmltm.doubts_shop__prices USING btree (document);
CREATE INDEX index_doubts_1_1000000008_node_id ON xmltm.doubts_shop__prices USING hash (node_id);
CREATE INDEX index_side_1_1000000008_1_price ON xmltm.side_shop__prices USING btree (price);
CREATE INDEX index_side_1_1000000008_document ON xmltm.side_shop__prices USING btree (document);
CREATE INDEX index_side_1_1000000008_node_id ON xmltm.side_shop__prices USING hash (node_id);
CREATE TRIGGER xmltm_xmltm__2 AFTER INSERT OR DELETE OR UPDATE ON public.orders FOR EACH ROW EXECUTE FUNCTION xmltm.capture_2();
CREATE TRIGGER xmltm_xmltm__2__all AFTER TRUNCATE ON public.orders FOR EACH STATEMENT EXECUTE FUNCTION xmltm.capture_2();
CREATE TRIGGER changed AFTER INSERT OR DELETE OR UPDATE OR TRUNCATE ON xmltm.doubts_shop__prices FOR EACH STATEMENT WHEN ((current_setting('xmltm.keeps_side_tables'::text, true) IS DISTINCT FROM 'on'::text)) EXECUTE FUNCTION xmltm.side_table_changed('1', '68719476744');
CREATE TRIGGER changed AFTER INSERT OR DELETE OR UPDATE OR TRUNCATE ON xmltm.side_shop__prices FOR EACH STATEMENT WHEN ((current_setting('xmltm.keeps_side_tables'::text, true) IS DISTINCT FROM 'on'::text)) EXECUTE FUNCTION xmltm.side_table_changed('1', '68719476744');
REVOKE ALL ON FUNCTION xmltm.capture_2() FROM PUBLIC;
