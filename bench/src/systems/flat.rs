//! The flat model: XML in an `xml` column, and one database transaction for the whole XML transaction.
//!
//! A row is a fragment, or with one fragment to a document the whole of it. The client talks straight to PostgreSQL,
//! with prepared statements. A query runs `xpath()` on the rows that the side tables name, or without them on the
//! rows that hold a telltale string. An update locks its row, splices the text without parsing it, writes it back,
//! and changes only the side rows that it must.

use std::{ops::Range, time::Duration};

use anyhow::{Context, Result};
use futures_util::future::try_join_all;
use memchr::memmem;
use sqlx::{AssertSqlSafe, Connection, PgConnection, query, query_as, query_scalar};

use super::postgres::Postgres;
use crate::data::{
    Document, cut,
    operation::{Entity, Operation, buyers_path},
    site::money,
};

const TABLES: &str = "
    DROP TABLE IF EXISTS fragments, ids, sales;
    CREATE TABLE fragments (
        document int, place int, head int NOT NULL, tail int NOT NULL, body xml COMPRESSION lz4 NOT NULL,
        PRIMARY KEY (document, place));
    CREATE TABLE ids (id text PRIMARY KEY, document int NOT NULL, place int NOT NULL, current float8);
    CREATE INDEX ON ids (document);
    CREATE TABLE sales (price float8 NOT NULL, document int NOT NULL, place int NOT NULL);
    CREATE INDEX ON sales (price);
    CREATE INDEX ON sales (document);";

#[derive(Clone)]
pub struct Flat {
    url: String,
    fragments: usize,
    side_tables: bool,
    /// Whether queries share-lock the rows that they read, and so wait for writers.
    locking_reads: bool,
}

impl Flat {
    /// Replaces whatever the flat model held, with each document cut into this many fragments.
    pub async fn load(postgres: &Postgres, documents: &[Document], fragments: usize) -> Result<Flat> {
        postgres.execute(TABLES).await?;
        let flat = Flat { url: postgres.url.clone(), fragments, side_tables: true, locking_reads: false };
        let load = async |share: &[Document]| {
            let mut client = flat.connect().await?;
            for document in share {
                client.put(document).await?;
            }
            anyhow::Ok(())
        };
        try_join_all(documents.chunks(documents.len().div_ceil(4)).map(load)).await?;
        postgres.execute("ANALYZE fragments, ids, sales").await?;
        Ok(flat)
    }

    /// The same rows. Side tables that are not used are not kept up, so they are stale after the next update.
    pub fn with(&self, side_tables: bool, locking_reads: bool) -> Flat {
        Flat { side_tables, locking_reads, ..self.clone() }
    }

    pub async fn connect(&self) -> Result<Client> {
        Ok(Client { connection: PgConnection::connect(&self.url).await?, flat: self.clone() })
    }

    /// The condition on `fragments` for the one that holds the id `$1`.
    fn holds_id(&self) -> &'static str {
        match self.side_tables {
            true => "(document, place) = (SELECT document, place FROM ids WHERE id = $1)",
            false => "strpos(body::text, ' id=\"' || $1 || '\"') > 0",
        }
    }

    /// The end of a query's statement. A share lock is logged, but a reader need not wait for the disk.
    fn read_lock(&self) -> &'static str {
        match self.locking_reads {
            true => {
                "AND (SELECT set_config('synchronous_commit', 'off', true)) = 'off' ORDER BY document, place FOR SHARE"
            }
            false => "ORDER BY document, place",
        }
    }
}

pub struct Client {
    connection: PgConnection,
    flat: Flat,
}

/// A row that is locked for writing.
struct Row {
    document: i32,
    place: i32,
    xml: String,
}

impl Client {
    pub async fn run(&mut self, operation: &Operation) -> Result<String> {
        if operation.is_update() {
            return self.run_together(std::slice::from_ref(operation), Duration::ZERO).await.map(|()| String::new());
        }
        let lock = self.flat.read_lock();
        self.step(operation, lock).await
    }

    pub async fn run_together(&mut self, operations: &[Operation], pause: Duration) -> Result<()> {
        self.command("BEGIN").await?;
        for operation in operations {
            self.step(operation, "FOR UPDATE").await?;
            super::think(pause).await;
        }
        self.command("COMMIT").await
    }

    pub async fn get(&mut self, number: usize) -> Result<String> {
        let select =
            format!("SELECT head, tail, body::text FROM fragments WHERE document = $1 {}", self.flat.read_lock());
        let select = query_as(AssertSqlSafe(select)).bind(number as i32);
        let rows: Vec<(i32, i32, String)> = select.fetch_all(&mut self.connection).await?;
        Ok(rows.iter().map(|(head, tail, xml)| &xml[*head as usize..xml.len() - *tail as usize]).collect())
    }

    pub async fn put(&mut self, document: &Document) -> Result<()> {
        let (xml, count, number) = (document.xml.clone(), self.flat.fragments, document.number as i32);
        let fragments = tokio::task::spawn_blocking(move || cut::fragments(&xml, count)).await??;
        self.command("BEGIN").await?;
        query(
            "INSERT INTO fragments SELECT $1, place, head, tail, body::xml
             FROM unnest($2::int[], $3::int[], $4::text[]) WITH ORDINALITY AS new (head, tail, body, place)
             ON CONFLICT (document, place) DO UPDATE
             SET head = excluded.head, tail = excluded.tail, body = excluded.body",
        )
        .bind(number)
        .bind(fragments.iter().map(|it| it.head as i32).collect::<Vec<_>>())
        .bind(fragments.iter().map(|it| it.tail as i32).collect::<Vec<_>>())
        .bind(fragments.iter().map(|it| &it.xml[..]).collect::<Vec<_>>())
        .execute(&mut self.connection)
        .await?;
        if self.flat.side_tables {
            self.replace_side_rows(number, &fragments).await?;
        }
        self.command("COMMIT").await
    }

    async fn replace_side_rows(&mut self, document: i32, fragments: &[cut::Fragment]) -> Result<()> {
        let placed = || fragments.iter().zip(1..);
        let ids = placed().flat_map(|(it, place)| it.ids.iter().map(move |(id, current)| (&id[..], place, *current)));
        let (ids, id_places, currents): (Vec<_>, Vec<i32>, Vec<_>) = ids.collect();
        let sales = placed().flat_map(|(it, place)| it.sale_prices.iter().map(move |&price| (price, place)));
        let (prices, sale_places): (Vec<_>, Vec<i32>) = sales.collect();
        let clear = "WITH gone AS (DELETE FROM ids WHERE document = $1) DELETE FROM sales WHERE document = $1";
        query(clear).bind(document).execute(&mut self.connection).await?;
        let fill = query(
            "WITH new AS (INSERT INTO ids (document, id, place, current) SELECT $1, * FROM unnest($2, $3, $4))
             INSERT INTO sales (document, price, place) SELECT $1, * FROM unnest($5, $6)",
        );
        let fill = fill.bind(document).bind(ids).bind(id_places).bind(currents).bind(prices).bind(sale_places);
        fill.execute(&mut self.connection).await?;
        Ok(())
    }

    async fn command(&mut self, statement: &'static str) -> Result<()> {
        sqlx::raw_sql(statement).execute(&mut self.connection).await?;
        Ok(())
    }

    async fn step(&mut self, operation: &Operation, lock: &str) -> Result<String> {
        let xpath = |rows: &str| {
            let values = "array_to_string(xpath($2, body), ' ')";
            query_scalar::<_, String>(AssertSqlSafe(format!("SELECT {values} FROM fragments WHERE {rows} {lock}")))
        };
        let values = match operation {
            Operation::Get(entity, _) => xpath(self.flat.holds_id()).bind(entity.id()).bind(operation.expression()),
            Operation::Count(_) => xpath("$1").bind(true).bind(operation.expression()),
            Operation::Buyers(low, high) if self.flat.side_tables => {
                xpath("(document, place) IN (SELECT document, place FROM sales WHERE price >= $1 AND price < $3)")
                    .bind(f64::from(*low) / 100.0)
                    .bind(buyers_path(*low, *high))
                    .bind(f64::from(*high) / 100.0)
            }
            Operation::Buyers(low, high) => {
                xpath("strpos(body::text, $1) > 0").bind("<price>").bind(buyers_path(*low, *high))
            }
            Operation::Set(entity, child, text) => return self.edit(*entity, Some((child, text)), "").await,
            Operation::Insert(auction, bidder) => return self.edit(*auction, None, bidder).await,
            Operation::Bid(auction, bidder, cents) => {
                return self.edit(*auction, Some(("current", &money(*cents))), bidder).await;
            }
            Operation::Close(auction, buyer) => return self.close(*auction, *buyer).await,
        };
        let values = values.fetch_all(&mut self.connection).await?;
        if let Operation::Count(_) = operation {
            return Ok(values.iter().map(|count| count.parse::<u64>()).sum::<Result<u64, _>>()?.to_string());
        }
        Ok(values.join(" "))
    }

    /// Appends XML to an entity, and sets the text of one of its children.
    async fn edit(&mut self, entity: Entity, value: Option<(&str, &str)>, appended: &str) -> Result<String> {
        let (mut row, whole) = self.lock_entity(entity).await?;
        row.xml.insert_str(content(&row.xml, whole.clone())?.end, appended);
        if let Some((child, text)) = value {
            row.xml.replace_range(content(&row.xml, element(&row.xml, whole.start, child)?)?, text);
            if child == "current" && self.flat.side_tables {
                let update = query("UPDATE ids SET current = $2 WHERE id = $1").bind(entity.id());
                update.bind(text.parse::<f64>()?).execute(&mut self.connection).await?;
            }
        }
        self.write(row).await.map(|()| String::new())
    }

    async fn close(&mut self, auction: Entity, buyer: Entity) -> Result<String> {
        let (mut row, whole) = self.lock_entity(auction).await?;
        let old: String = row.xml.drain(whole).collect();
        let child = |name| anyhow::Ok(&old[element(&old, 0, name)?]);
        let price = &old[content(&old, element(&old, 0, "current")?)?];
        let (seller, item, annotation) = (child("seller")?, child("itemref")?, child("annotation")?);
        let sale = format!(
            "<closed_auction>{seller}<buyer person=\"{}\"/>{item}<price>{price}</price>{annotation}</closed_auction>",
            buyer.id()
        );
        // The list of sales ends in the last fragment, the only one that ends the site without the help of a tail.
        let last = "SELECT place, CASE WHEN place <> $2 THEN body::text END FROM fragments
                    WHERE document = $1 ORDER BY place DESC LIMIT 1 FOR UPDATE";
        let last = query_as(last).bind(row.document).bind(row.place).fetch_one(&mut self.connection);
        let (document, (place, xml)): (_, (i32, Option<String>)) = (row.document, last.await?);
        if let Some(xml) = xml {
            self.write(std::mem::replace(&mut row, Row { document, place, xml })).await?;
        }
        row.xml.insert_str(row.xml.rfind("</closed_auctions>").context("no list of closed auctions")?, &sale);
        self.write(row).await?;
        if self.flat.side_tables {
            let change = query("WITH gone AS (DELETE FROM ids WHERE id = $1) INSERT INTO sales VALUES ($2, $3, $4)");
            let change = change.bind(auction.id()).bind(price.parse::<f64>()?).bind(document).bind(place);
            change.execute(&mut self.connection).await?;
        }
        Ok(String::new())
    }

    /// The row of an entity, and where in it the entity is.
    async fn lock_entity(&mut self, entity: Entity) -> Result<(Row, Range<usize>)> {
        let (id, rows) = (entity.id(), self.flat.holds_id());
        let select = format!("SELECT document, place, body::text FROM fragments WHERE {rows} LIMIT 1 FOR UPDATE");
        let select = query_as(AssertSqlSafe(select)).bind(&id).fetch_one(&mut self.connection);
        let (document, place, xml): (_, _, String) = select.await.with_context(|| format!("looking for {id}"))?;
        let name = id.trim_end_matches(|last: char| last.is_ascii_digit());
        let whole = element(&xml, find(&xml, 0, &format!("<{name} id=\"{id}\""))?, name)?;
        Ok((Row { document, place, xml }, whole))
    }

    async fn write(&mut self, row: Row) -> Result<()> {
        let update = query("UPDATE fragments SET body = $3::xml WHERE document = $1 AND place = $2");
        update.bind(row.document).bind(row.place).bind(row.xml).execute(&mut self.connection).await?;
        Ok(())
    }
}

fn find(xml: &str, from: usize, text: &str) -> Result<usize> {
    Ok(from
        + memmem::find(&xml.as_bytes()[from..], text.as_bytes()).with_context(|| format!("no {text} in the row"))?)
}

/// The next element of a name. None that is edited holds another of its name.
fn element(xml: &str, from: usize, name: &str) -> Result<Range<usize>> {
    let start = find(xml, from, &format!("<{name}"))?;
    let tag_end = find(xml, start, ">")? + 1;
    let end_tag = format!("</{name}>");
    Ok(start..if xml[..tag_end].ends_with("/>") { tag_end } else { find(xml, tag_end, &end_tag)? + end_tag.len() })
}

fn content(xml: &str, element: Range<usize>) -> Result<Range<usize>> {
    let end_tag = xml[element.clone()].rfind("</").context("an empty element")?;
    Ok(find(xml, element.start, ">")? + 1..element.start + end_tag)
}
