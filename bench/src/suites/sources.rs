//! A collection in front of a table: how fast rows come in and go back, and what that costs those who use SQL.

use std::time::Duration;

use anyhow::{Result, ensure};
use fastrand::Rng;
use serde_json::json;
use sqlx::{AssertSqlSafe, PgConnection};

use super::rig::{Rig, XMLTM};
use crate::{
    measure::{Summary, Window, drive, timed},
    report::{Bound, number},
    systems::{
        http::TEXT,
        xmltm::{Client, Collection, Server},
    },
};

pub const ROWS: [&str; 4] = ["bulk", "sql-writers", "fresh", "neighbours"];
const SQL: &str = "SQL";
const ROUNDS: usize = 3;
const SMALL_ROWS: usize = 1000;
const LARGE_WRITERS: usize = 4;
/// A row of about 500 bytes.
const SMALL: &str = "('<r><v>1</v>' || repeat('x', 500) || '</r>')::xml";
/// A row of about 5 MB that does not compress to nothing.
const LARGE: &str = "(SELECT '<r><v>1</v>' || string_agg('<p>' || repeat(md5(i::text), 4) || '</p>', '') || '</r>'
    FROM generate_series(1, 37000) i)::xml";

struct Sources<'a> {
    rig: &'a Rig<'a>,
    server: Server,
    window: Window,
}

pub async fn run(rig: &Rig<'_>) -> Result<()> {
    let sources = Sources { rig, server: rig.xmltm(None).await?, window: Window::warm(rig.seconds(2.0)) };
    for row in ROWS.into_iter().filter(|row| rig.options.runs(row)) {
        rig.report.attempt(row, sources.row(row)).await;
    }
    Ok(())
}

async fn increment(client: &mut Client, id: usize) -> Result<()> {
    let update = format!("for $v in doc('{id}')/r/v return replace value of node $v with $v + 1");
    client.send("POST", "/update", "", update).await.map(drop)
}

impl Sources<'_> {
    async fn row(&self, row: &str) -> Result<()> {
        match row {
            "bulk" => self.bulk().await,
            "sql-writers" => {
                let change = "body = ('<r><v>' || random() || '</v>' || repeat('x', 500) || '</r>')::xml";
                self.sql_writers("small", (SMALL_ROWS, SMALL), change, "updates the XML of a small row").await?;
                self.sql_writers("other", (SMALL_ROWS, SMALL), "n = n + 1", "updates another column of a small row")
                    .await?;
                self.sql_writers("large", (1, LARGE), "n = n + 1", "updates another column of a 5 MB row").await
            }
            "fresh" => self.fresh().await,
            _ => self.neighbours().await,
        }
    }

    /// The ids count from 1.
    async fn create_table(&self, table: &str, rows: usize, body: &str) -> Result<()> {
        let statements = format!(
            "CREATE TABLE {table} (id integer PRIMARY KEY, body xml, n integer DEFAULT 0);
             INSERT INTO {table} SELECT id, {body} FROM generate_series(1, {rows}) id"
        );
        self.rig.postgres.execute(&statements).await?;
        self.rig.settle().await
    }

    /// Returns once all rows are documents.
    async fn attach(&self, table: &str, rows: usize) -> Result<Collection> {
        let source = json!({"table": format!("public.{table}"), "key": "id", "column": "body"});
        let collection = self.server.create(table, json!({"source": source})).await?;
        let found = collection.connect().await?.query("count(/r)").await?;
        ensure!(found.trim() == rows.to_string(), "{found} of {rows} rows have come in");
        Ok(collection)
    }

    async fn bulk(&self) -> Result<()> {
        let Rig { report, postgres, options, .. } = self.rig;
        let rows = (20_000.0 * options.scale).ceil() as usize;
        let rate = |what: &str, seconds: f64| {
            let work = format!("{what} {} rows of 500 bytes", number(rows as f64));
            report.figure(&work, XMLTM, Summary::once(seconds));
            report.target(&work, "rows a second", Some(rows as f64 / seconds), Bound::AtLeast(5000.0));
        };
        self.create_table("bulk", rows, SMALL).await?;
        let (collection, seconds) = timed(self.attach("bulk", rows)).await?;
        rate("attaching", seconds);

        let mut client = collection.connect().await?;
        postgres.execute("UPDATE bulk SET body = replace(body::text, '<v>1', '<v>2')::xml").await?;
        let (shown, seconds) = timed(client.query("count(/r[v = 2])")).await?;
        ensure!(shown.trim() == rows.to_string(), "straight after the update, {shown} of {rows} rows show it");
        rate("taking in an update of", seconds);

        self.rig.settle().await?;
        let update = client.send("POST", "/update", "", "for $v in /r/v return replace value of node $v with 3");
        let (mut writer, mut longest) = (postgres.connect().await?, 0.0_f64);
        let write = async {
            loop {
                let statement = sqlx::query("UPDATE bulk SET n = n + 1 WHERE id = 1").execute(&mut writer);
                longest = longest.max(timed(async { Ok(statement.await?) }).await?.1);
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        };
        // An update that waited for the commit returns just after it.
        let seconds = tokio::select! {
            failed = write => return failed,
            done = async {
                let done = timed(update).await;
                tokio::time::sleep(Duration::from_millis(100)).await;
                done
            } => done?.1,
        };
        let written = postgres.number("SELECT count(*) FROM bulk WHERE body::text LIKE '<r><v>3<%'").await?;
        ensure!(written == rows as i64, "{written} of {rows} rows were written back");
        report.figure(&format!("one update of all {} documents", number(rows as f64)), XMLTM, Summary::once(seconds));
        report.figure("the longest wait for the first row meanwhile", SQL, Summary::once(longest));
        report.checked("every row came in, showed SQL's update at once, and was written back".into());
        Ok(())
    }

    /// Two equal tables take turns, and one of them has a collection in front of it.
    async fn sql_writers(&self, name: &str, (rows, body): (usize, &str), change: &str, what: &str) -> Result<()> {
        let tables = [format!("{name}_plain"), format!("{name}_attached")];
        for table in &tables {
            self.create_table(table, rows, body).await?;
        }
        let collection = self.attach(&tables[1], rows).await?;
        let mut rounds = [Vec::new(), Vec::new()];
        for _ in 0..ROUNDS {
            for (table, rounds) in tables.iter().zip(&mut rounds) {
                let statement = format!("UPDATE {table} SET {change} WHERE id = $1");
                let step = async |connection: &mut PgConnection, rng: &mut Rng| {
                    let update = sqlx::query(AssertSqlSafe(statement.as_str())).bind(rng.i32(1..=rows as i32));
                    Ok(update.execute(connection).await.map(drop)?)
                };
                rounds.push(drive(vec![self.rig.postgres.connect().await?], self.window, step).await?);
                // The query waits for what is pending, so that the other table's turn does not pay for it.
                collection.connect().await?.query("1").await?;
            }
        }
        let [plain, attached] = rounds.map(|rounds| Summary::median_of(&rounds));
        let cells =
            [plain.p50 * 1e3, attached.p50 * 1e3, plain.per_second, attached.per_second].map(number).join(" | ");
        self.rig.report.row(
            "What attaching costs SQL",
            "one SQL client | p50 without, ms | p50 with, ms | per second without | per second with",
            format!("{what} | {cells}"),
        );
        Ok(())
    }

    async fn fresh(&self) -> Result<()> {
        self.create_table("fresh", SMALL_ROWS, SMALL).await?;
        let collection = self.attach("fresh", SMALL_ROWS).await?;
        for clients in [1, 32] {
            for (kind, resource) in [("fresh", "/query"), ("stale=true", "/query?stale=true")] {
                let mut readers = Vec::new();
                for _ in 0..clients {
                    readers.push(collection.connect().await?);
                }
                let step = async |client: &mut Client, rng: &mut Rng| {
                    let query = format!("string(doc('{}')/r/v)", rng.usize(1..=SMALL_ROWS));
                    let found = client.send("POST", resource, TEXT, query).await?;
                    ensure!(found.trim() == "1", "a row has the value {found:?}");
                    Ok(())
                };
                let work = format!("a read of one row, {kind}, clients: {clients}");
                self.rig.report.figure(&work, XMLTM, drive(readers, self.window, step).await?);
            }
        }
        Ok(())
    }

    async fn neighbours(&self) -> Result<()> {
        let Rig { report, postgres, .. } = self.rig;
        self.create_table("neighbours", 2, &format!("CASE id WHEN 1 THEN {SMALL} ELSE {LARGE} END")).await?;
        let collection = self.attach("neighbours", 2).await?;
        let small = async || {
            drive(vec![collection.connect().await?], self.window, async |client, _| increment(client, 1).await).await
        };
        report.figure("a commit on a small row, alone", XMLTM, small().await?);
        let mut writers = Vec::new();
        for place in 1..=LARGE_WRITERS {
            writers.push((collection.connect().await?, place));
        }
        let large = drive(writers, self.window, async |(client, place), rng| {
            let update = format!("replace value of node doc('2')/r/p[{place}] with {}", rng.u64(..));
            client.send("POST", "/update", "", update).await.map(drop)
        });
        let (small, large) = tokio::try_join!(small(), large)?;
        report.figure("a commit on a small row, beside four writers of a 5 MB row", XMLTM, small);
        report.figure("a commit on that 5 MB row", XMLTM, large);
        let stored = "SELECT (xpath('/r/v/text()', body))[1]::text::bigint FROM neighbours WHERE id = 1";
        let shown = collection.connect().await?.query("string(doc('1')/r/v)").await?;
        ensure!(shown.trim() == postgres.number(stored).await?.to_string(), "the small row is not its document");
        report.checked("the small row has the value of its document".into());
        Ok(())
    }
}
