-- What pg_dump gave of a running server with format 4, but for what the migrations make. One transaction was open.
INSERT INTO xmltm.before_images VALUES
	(1, 68719476736, 68719476740, 26, 83, '\x1a01121a0112121201140d1c01', '<shop xmlns:n="urn:notes"><item id=''c''><price>9</price><![CDATA[<]]></item></shop>
');
INSERT INTO xmltm.collections OVERRIDING SYSTEM VALUE VALUES
	('shop', 1);
INSERT INTO xmltm.documents VALUES
	(1, 68719476736, 'shop.xml', 68719476752, 338, '{"attributes":{"item":{"id":"id"}},"entities":{"co":"Acme &amp; Sons"}}');
INSERT INTO xmltm.fragments VALUES
	(1, 68719476736, 68719476738, '\xf420000000001a1212', '\xf007'),
	(1, 68719476736, 68719476737, '\xf42000000000', '\x3e'),
	(1, 68719476736, 68719476739, '\xf420000000001a1612', '\xc078'),
	(1, 68719476736, 68719476740, '\xf420000000001a1a', '\xf20802');
INSERT INTO xmltm.images VALUES
	(1, 68719476736, 68719476737, 0, 142, '\x12151402164e18021a0112120112', '<?xml version="1.0"?>' || E'\r\n' || '<!DOCTYPE shop [<!ENTITY co "Acme &amp; Sons"><!ATTLIST item id ID #IMPLIED>]>' || E'\r\n' || '<shop xmlns:n="urn:notes"><item id="a"></item></shop>'),
	(1, 68719476736, 68719476739, 32, 72, '\x1a011216121201140118011c0418', '<shop xmlns:n="urn:notes"><item><price>7</price>]]&gt;</item><?sort up?></shop>'),
	(1, 68719476736, 68719476738, 32, 131, '\x1a011212121201141204131102f4200000001c011212120214160112', '<shop xmlns:n="urn:notes"><item><price>5</price><n:by>&co;</n:by></item><item id="d"><price>11</price></item><!--é--><item id="b"></item></shop>'),
	(1, 68719476736, 68719476740, 26, 90, '\x1a01121a0112121302f4200000002401140d1d02f420000000221c01', '<shop xmlns:n="urn:notes"><item id=''c''><price>0</price><![CDATA[<]]></item><open/></shop>
');
INSERT INTO xmltm.instances VALUES
	('2a35f07a-00ed-444b-97bd-01401305957e', 'http://127.0.0.1:18080', 'private', '2026-12-20 04:39:58.277876+00', 16463);
INSERT INTO xmltm.leases VALUES
	(1, 1, 5, '{"fragment_nodes":8,"lock_depth":null,"locking":"tadom3+","namespaces":{"n":"urn:notes"}}', '2a35f07a-00ed-444b-97bd-01401305957e');
INSERT INTO xmltm.migrations VALUES
	(1, '2026-12-20 04:39:51.050887+00'),
	(2, '2026-12-20 04:39:51.050887+00'),
	(3, '2026-12-20 04:39:51.050887+00'),
	(4, '2026-12-20 04:39:51.050887+00');
INSERT INTO xmltm.outcomes VALUES
	(1, 'request order-1', '\xc631630b50e44d7d8d1a5addf1c8902dd124d06ec56f807177a98715f4c9cd52', '{"revision":null,"value":1,"version":5}', '2026-12-20 04:39:51.723632+00');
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
	(1, 10, 2, 4, '', ''),
	(1, 11, 4, 3, '', ''),
	(1, 12, 4, 1, '', 'x'),
	(1, 13, 4, 1, '', 'y'),
	(1, 14, 2, 5, '', 'sort'),
	(1, 15, 0, 1, '', 'gone'),
	(1, 16, 2, 3, '', ''),
	(1, 17, 2, 1, '', 'open');
INSERT INTO xmltm.redo VALUES
	(1, 6, 68719476755, 0, '\x03010ff420000000001a1d02f4200000002210f420000000001a1d02f42000000022ff073c6f70656e2f3e081d02f4200000002200000af420000000001a1a12020af420000000001a1a12ff000111f420000000001a1a121302f4200000002412f420000000001a1a121302f42000000024ff0130091302f420000000240100');
INSERT INTO xmltm.side_tables VALUES
	(1, 'prices', 68719476746, '{"columns":[{"index":true,"name":"price","path":"price","type":"numeric"}],"from":"/shop/item","namespaces":{"n":"urn:notes"}}', '{"document text","node_id text","price numeric"}');
SELECT pg_catalog.setval('xmltm.collections_id_seq', 1, true);
SELECT pg_catalog.setval('xmltm.source_changes_id_seq', 1, false);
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
INSERT INTO xmltm.side_shop__prices VALUES
	('shop.xml', '1-9CAAAAAAGhI', 5),
	('shop.xml', '1-9CAAAAAAGhY', 7),
	('shop.xml', '1-9CAAAAAAGho', 9),
	('shop.xml', '1-9CAAAAAAGhMRAvQgAAAAHA', 11);
CREATE INDEX index_doubts_1_100000000a_columns ON xmltm.doubts_shop__prices USING gin (columns) WITH (fastupdate=off);
CREATE INDEX index_doubts_1_100000000a_document ON xmltm.doubts_shop__prices USING btree (document);
CREATE INDEX index_doubts_1_100000000a_node_id ON xmltm.doubts_shop__prices USING hash (node_id);
CREATE INDEX index_side_1_100000000a_1_price ON xmltm.side_shop__prices USING btree (price);
CREATE INDEX index_side_1_100000000a_document ON xmltm.side_shop__prices USING btree (document);
CREATE INDEX index_side_1_100000000a_node_id ON xmltm.side_shop__prices USING hash (node_id);
CREATE TRIGGER changed AFTER INSERT OR DELETE OR UPDATE OR TRUNCATE ON xmltm.doubts_shop__prices FOR EACH STATEMENT WHEN ((current_setting('xmltm.keeps_side_tables'::text, true) IS DISTINCT FROM 'on'::text)) EXECUTE FUNCTION xmltm.side_table_changed('1', '68719476746');
CREATE TRIGGER changed AFTER INSERT OR DELETE OR UPDATE OR TRUNCATE ON xmltm.side_shop__prices FOR EACH STATEMENT WHEN ((current_setting('xmltm.keeps_side_tables'::text, true) IS DISTINCT FROM 'on'::text)) EXECUTE FUNCTION xmltm.side_table_changed('1', '68719476746');
