-- What pg_dump gave of a server with format 5 that was killed, but for the views and what the migrations make.
-- Three transactions were open, and SQL added an order afterwards.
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
	(1, 68719476736, 68719476739, 32, 132, '\x180112141a051702f4200000001401121212011902f420000000141b02f420000000140112121201', '<shop xmlns:n="urn:notes"><note>three</note><item id="b"><price>7</price></item><!--é--><item id="c"><price>9</price></item></shop>'),
	(2, 68719476736, 68719476737, 0, 32, '\x12121202', '<order><total>20</total></order>');
INSERT INTO xmltm.collections OVERRIDING SYSTEM VALUE VALUES
	('shop', 1),
	('orders', 2);
INSERT INTO xmltm.documents VALUES
	(1, 68719476736, 'shop.xml', 68719476752, 262, '{"entities":{"co":"Acme &amp; Sons"}}'),
	(2, 68719476736, '2', 68719476736, 32, NULL),
	(2, 68719476739, '1', 68719476745, 32, NULL),
	(1, 68719476757, NULL, 68719476757, 8, NULL);
INSERT INTO xmltm.fragments VALUES
	(1, 68719476736, 68719476737, '\xf42000000000', '\x3e'),
	(1, 68719476736, 68719476738, '\xf42000000000181212', '\xc01f'),
	(2, 68719476739, 68719476740, '\xf42000000006', '\x0e'),
	(1, 68719476757, 68719476758, '\xf4200000002a', '\x0080'),
	(1, 68719476736, 68719476739, '\xf42000000000181418', '\xf04801'),
	(2, 68719476736, 68719476737, '\xf42000000000', '\x2e');
INSERT INTO xmltm.images VALUES
	(1, 68719476736, 68719476737, 0, 110, '\x121514021630180112120112', '<?xml version="1.0"?>' || E'\r\n' || '<!DOCTYPE shop [<!ENTITY co "Acme &amp; Sons">]><shop xmlns:n="urn:notes"><item id="a"></item></shop>'),
	(1, 68719476736, 68719476738, 32, 84, '\x18011212121302f4200000001c011412041412031603', '<shop xmlns:n="urn:notes"><item><price>6</price><n:by>&co;</n:by></item><note>onetwo</note></shop>'),
	(2, 68719476739, 68719476740, 0, 32, '\x12121302f4200000000e02', '<order><total>12</total></order>'),
	(1, 68719476757, 68719476758, 0, 8, '\x12', '<draft/>'),
	(1, 68719476736, 68719476739, 32, 146, '\x180112141a051702f4200000001401121212011902f420000000141b02f420000000140112121302f42000000024011d02f420000000301f02f42000000030', '<shop xmlns:n="urn:notes"><note>three</note><item id="b"><price>7</price></item><!--é--><item id="c"><price>0</price></item><open/><open/></shop>'),
	(2, 68719476736, 68719476737, 0, 39, '\x121212021502f42000000014', '<order><total>20</total><late/></order>');
INSERT INTO xmltm.instances VALUES
	('39ec33d4-9d0b-40c0-98d6-7780716a9c8b', 'http://127.0.0.1:18080', '8167b3c7-af7f-4c1a-a76a-2ecfeac04709 65024 10010653 0 ab045a7b-b271-4159-bbf9-f8ece4188c1b', '2026-12-21 03:22:42.352113+00', 16867);
INSERT INTO xmltm.leases VALUES
	(1, 1, 4, '{"fragment_nodes":8,"lock_depth":null,"locking":"dglock","namespaces":{"n":"urn:notes"}}', '39ec33d4-9d0b-40c0-98d6-7780716a9c8b'),
	(2, 1, 3, '{"fragment_nodes":256,"lock_depth":null,"locking":"dglock","namespaces":{}}', '39ec33d4-9d0b-40c0-98d6-7780716a9c8b');
INSERT INTO xmltm.migrations VALUES
	(1, '2026-12-21 03:22:36.170489+00'),
	(2, '2026-12-21 03:22:36.170489+00'),
	(3, '2026-12-21 03:22:36.170489+00'),
	(4, '2026-12-21 03:22:36.170489+00'),
	(5, '2026-12-21 03:22:36.170489+00');
INSERT INTO xmltm.outcomes VALUES
	(1, 'request order-1', '\x0887cf7734475605720152783cdb0c283a76136fc7205256616866b923845355', '{"revision":null,"value":1,"version":3}', '2026-12-21 03:22:36.5363+00'),
	(1, 'transaction a12c3ea1-c1cd-49df-a54a-dcbb051a24bf', '\x', '4', '2026-12-21 03:22:36.562553+00');
INSERT INTO xmltm.paths VALUES
	(1, 1, 0, 7, '', ''),
	(1, 2, 0, 1, '', 'shop'),
	(1, 3, 2, 6, '', 'n'),
	(1, 4, 2, 1, '', 'item'),
	(1, 5, 4, 2, '', 'id'),
	(1, 6, 4, 1, '', 'price'),
	(1, 7, 6, 3, '', ''),
	(1, 8, 4, 1, 'urn:notes', 'by'),
	(1, 9, 8, 3, '', ''),
	(1, 10, 2, 1, '', 'note'),
	(1, 11, 10, 3, '', ''),
	(1, 12, 10, 1, '', 'b'),
	(1, 13, 2, 3, '', ''),
	(1, 14, 2, 4, '', ''),
	(2, 1, 0, 1, '', 'order'),
	(2, 2, 1, 1, '', 'total'),
	(2, 3, 2, 3, '', ''),
	(1, 15, 0, 1, '', 'draft'),
	(1, 16, 2, 1, '', 'open'),
	(2, 4, 1, 3, '', ''),
	(2, 5, 1, 1, '', 'late');
INSERT INTO xmltm.redo VALUES
	(1, 5, 68719476755, 0, '\x020011f42000000000181b02f42000000014120211f42000000000181b02f4200000001412ff000118f42000000000181b02f42000000014121302f4200000002419f42000000000181b02f42000000014121302f42000000024ff0130091302f420000000240100'),
	(1, 6, 68719476761, 0, '\x01010ff42000000000181d02f4200000003010f42000000000181f02f42000000030ff0e3c6f70656e2f3e3c6f70656e2f3e101d02f420000000301f02f4200000003000'),
	(2, 4, 68719476747, 0, '\x01010ff42000000000121502f4200000001410f42000000000121502f42000000014ff073c6c6174652f3e081502f4200000001400');
INSERT INTO xmltm.side_shop__prices VALUES
	('shop.xml', '1-9CAAAAAAGBcC9CAAAAAU', 7),
	('shop.xml', '1-9CAAAAAAGBsC9CAAAAAU', 9),
	('shop.xml', '1-9CAAAAAAGBI', 6);
INSERT INTO xmltm.side_tables VALUES
	(1, 'prices', 68719476741, '{"columns":[{"index":true,"name":"price","path":"price","type":"numeric"}],"from":"/shop/item","namespaces":{"n":"urn:notes"}}', '{"document text","node_id text","price numeric"}');
INSERT INTO xmltm.source_changes OVERRIDING SYSTEM VALUE VALUES
	(2, 4, '1'),
	(2, 5, '3');
INSERT INTO xmltm.source_rows VALUES
	(2, '2', '\xa628348a67ba57ed8b0fcfb2ff252cf7253070e3ffa830e06936c4acbd246012', NULL),
	(2, '1', '\x871f77b128b4f9d055aed478972d0d1480a0e3cb01a654f512b3104cd745998c', NULL);
INSERT INTO xmltm.sources VALUES
	(2, '{"column":"body","key":"id","table":"public.orders"}', 'public.orders', 'id', 'body');
SELECT pg_catalog.setval('xmltm.collections_id_seq', 2, true);
SELECT pg_catalog.setval('xmltm.source_changes_id_seq', 5, true);
ALTER TABLE ONLY public.orders
    ADD CONSTRAINT orders_pkey PRIMARY KEY (id);
CREATE INDEX index_doubts_1_1000000005_columns ON xmltm.doubts_shop__prices USING gin (columns) WITH (fastupdate=off);
CREATE INDEX index_doubts_1_1000000005_document ON xmltm.doubts_shop__prices USING btree (document);
CREATE INDEX index_doubts_1_1000000005_node_id ON xmltm.doubts_shop__prices USING hash (node_id);
CREATE INDEX index_side_1_1000000005_1_price ON xmltm.side_shop__prices USING btree (price);
CREATE INDEX index_side_1_1000000005_document ON xmltm.side_shop__prices USING btree (document);
CREATE INDEX index_side_1_1000000005_node_id ON xmltm.side_shop__prices USING hash (node_id);
CREATE TRIGGER xmltm_xmltm__2 AFTER INSERT OR DELETE OR UPDATE ON public.orders FOR EACH ROW EXECUTE FUNCTION xmltm.capture_2();
CREATE TRIGGER xmltm_xmltm__2__all AFTER TRUNCATE ON public.orders FOR EACH STATEMENT EXECUTE FUNCTION xmltm.capture_2();
CREATE TRIGGER changed AFTER INSERT OR DELETE OR UPDATE OR TRUNCATE ON xmltm.doubts_shop__prices FOR EACH STATEMENT WHEN ((current_setting('xmltm.keeps_side_tables'::text, true) IS DISTINCT FROM 'on'::text)) EXECUTE FUNCTION xmltm.side_table_changed('1', '68719476741');
CREATE TRIGGER changed AFTER INSERT OR DELETE OR UPDATE OR TRUNCATE ON xmltm.side_shop__prices FOR EACH STATEMENT WHEN ((current_setting('xmltm.keeps_side_tables'::text, true) IS DISTINCT FROM 'on'::text)) EXECUTE FUNCTION xmltm.side_table_changed('1', '68719476741');
REVOKE ALL ON FUNCTION xmltm.capture_2() FROM PUBLIC;
