//! The most that is resident under requests which are permitted and want much memory, with small settings.

use std::{cell::Cell, io::Write};

use anyhow::{Result, ensure};
use flate2::{Compression, write::GzEncoder};
use futures_util::future::try_join_all;
use serde_json::json;

use super::rig::Rig;
use crate::{
    measure::timed,
    report::{Bound, number},
    systems::{
        http::{JSON, Refusal, TEXT, XML},
        xmltm::{self, Collection, id},
    },
};

const CACHE_MB: usize = 32;
const REQUESTS_MB: usize = 128;
const MOST_MB: f64 = 1.5 * (CACHE_MB + REQUESTS_MB) as f64 + 100.0;
const DOCUMENT_BYTES: usize = 7_600_000;

pub const ROWS: [&str; 11] = [
    "tiny-elements",
    "shapes",
    "tiny-fragments",
    "long-text",
    "crowd",
    "names",
    "updates",
    "bodies",
    "transactions",
    "queries",
    "indexes",
];

pub async fn run(rig: &Rig<'_>) -> Result<()> {
    let flags = [format!("--cache-mb={CACHE_MB}"), format!("--total-request-memory-mb={REQUESTS_MB}")];
    rig.report.setting(format!("Each row has a new server, with {}", flags.join(" ")));
    for row in ROWS.into_iter().filter(|row| rig.options.runs(row)) {
        rig.report.attempt(row, measure(rig, row, &flags)).await;
    }
    Ok(())
}

async fn measure(rig: &Rig<'_>, row: &str, flags: &[String]) -> Result<()> {
    let server = rig.xmltm_with(flags).await?;
    let collection = server.create("c", json!({})).await?;
    let mix = Mix { server, collection, answers: Default::default() };
    let ((), seconds) = timed(async {
        match row {
            "tiny-elements" => mix.tiny_elements().await,
            "shapes" => mix.shapes().await,
            "tiny-fragments" => mix.tiny_fragments().await,
            "long-text" => mix.long_text().await,
            "crowd" => mix.crowd().await,
            "names" => mix.names().await,
            "updates" => mix.updates().await,
            "bodies" => mix.bodies().await,
            "transactions" => mix.transactions().await,
            "queries" => mix.queries().await,
            _ => mix.indexes().await,
        }
    })
    .await?;
    let (peak, [done, too_large, busy]) = (mix.server.peak_megabytes()?, mix.answers.map(Cell::into_inner));
    rig.report.target(row, "MB resident", Some(peak), Bound::AtMost(MOST_MB));
    let cells = format!("{row} | {} | {done} | {too_large} | {busy} | {}", number(peak), number(seconds));
    rig.report.row("Requests", "row | MB resident | done | 413 | 503 | seconds", cells);
    ensure!(done > 0, "every request was refused");
    Ok(())
}

struct Request {
    collection: Collection,
    method: &'static str,
    resource: String,
    headers: &'static str,
    body: Vec<u8>,
}

fn put(collection: &Collection, name: usize, xml: impl Into<Vec<u8>>) -> Request {
    let resource = format!("/documents/{name}");
    Request { collection: collection.clone(), method: "PUT", resource, headers: XML, body: xml.into() }
}

fn post(collection: &Collection, resource: String, body: impl Into<Vec<u8>>) -> Request {
    Request { collection: collection.clone(), method: "POST", resource, headers: "", body: body.into() }
}

/// A root element around about so many bytes of a piece.
fn filled(piece: &str, bytes: usize) -> String {
    format!("<r>{}</r>", piece.repeat(bytes / piece.len()))
}

fn numbered(count: usize, piece: impl Fn(usize) -> String) -> String {
    format!("<r>{}</r>", (0..count).map(piece).collect::<String>())
}

struct Mix {
    server: xmltm::Server,
    collection: Collection,
    /// How many requests were done, got 413, and got 503.
    answers: [Cell<usize>; 3],
}

impl Mix {
    /// Sends all at once, each on a connection of its own.
    async fn together(&self, requests: impl IntoIterator<Item = Request>) -> Result<()> {
        let send = async |Request { collection, method, resource, headers, body }| {
            let answer = match collection.connect().await?.send(method, &resource, headers, body).await {
                Ok(_) => 0,
                Err(error) => match Refusal::code(&error).as_deref() {
                    Some("limit-exceeded") => 1,
                    Some("unavailable") => 2,
                    _ => return Err(error),
                },
            };
            self.answers[answer].update(|count| count + 1);
            Ok(())
        };
        try_join_all(requests.into_iter().map(send)).await.map(drop)
    }

    async fn put_each(&self, count: usize, xml: &str) -> Result<()> {
        self.together((0..count).map(|name| put(&self.collection, name, xml))).await
    }

    fn ask(&self, route: &str, document: usize, expression: &str) -> Request {
        post(&self.collection, format!("/{route}?document={document}"), expression)
    }

    async fn begin(&self) -> Result<String> {
        id(&self.collection.call("POST", "/transactions", None).await?)
    }

    async fn tiny_elements(&self) -> Result<()> {
        self.put_each(8, &filled("<a/>", DOCUMENT_BYTES)).await?;
        self.together((0..16).map(|n| self.ask("query", n % 8, "string-length(/r)"))).await
    }

    async fn shapes(&self) -> Result<()> {
        let (c, tiny) = (&self.collection, filled("x<a/>", DOCUMENT_BYTES / 2));
        let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
        packed.write_all(tiny.as_bytes())?;
        let packed = packed.finish()?;
        let attributes: String = ('a'..='z').map(|name| format!(" {name}=''")).collect();
        let deep = "<a>".repeat(500) + &"<b/>".repeat(1000) + &"</a>".repeat(500);
        let entities = format!("<!DOCTYPE r [<!ENTITY e '{}'>]>{}", "<a/>".repeat(1000), filled("&e;", 3000));
        let requests = [0, 5].into_iter().flat_map(|first| {
            [
                put(c, first, filled(&format!("<a{attributes}/>"), DOCUMENT_BYTES)),
                put(c, first + 1, filled(&deep, DOCUMENT_BYTES / 4)),
                put(c, first + 2, &*entities),
                put(c, first + 3, tiny.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()),
                Request { headers: "content-encoding: gzip\r\n", ..put(c, first + 4, &*packed) },
            ]
        });
        self.together(requests).await
    }

    async fn tiny_fragments(&self) -> Result<()> {
        self.collection.configure(json!({"fragment_nodes": 2})).await?;
        self.put_each(2, &filled("<a/>", DOCUMENT_BYTES)).await?;
        self.put_each(200, &filled("<a/>", 40_000)).await
    }

    async fn long_text(&self) -> Result<()> {
        self.put_each(24, &filled("x", DOCUMENT_BYTES)).await?;
        self.together((0..48).map(|n| self.ask("query", n % 24, "string-length(/r)"))).await?;
        self.together([post(&self.collection, "/query".into(), "count(/r[contains(., 'y')])")]).await?;
        self.together((0..24).map(|n| self.ask("update", n, "insert node <a/> into /r"))).await
    }

    async fn crowd(&self) -> Result<()> {
        let (xml, mut requests) = (filled("<a>some text</a>", 200_000), Vec::new());
        for name in 0..600 {
            let mut request = put(&self.collection, name, &*xml);
            if name % 2 == 0 {
                request.resource += &format!("?txn={}", self.begin().await?);
            }
            requests.push(request);
        }
        self.together(requests).await
    }

    async fn names(&self) -> Result<()> {
        let mut requests = vec![put(&self.collection, 0, numbered(900_000, |n| format!("<n{n}/>")))];
        for name in 0..8 {
            let collection = self.server.create(&format!("c{name}"), json!({})).await?;
            requests.push(put(&collection, 0, numbered(60_000, |n| format!("<n{n}/>"))));
        }
        self.together(requests).await
    }

    async fn updates(&self) -> Result<()> {
        self.put_each(8, &filled("<a b=''/>", 200_000)).await?;
        for update in [
            "for $a in /r/a return rename node $a as 'c'",
            "for $c in /r/c return insert node <d>text</d> into $c",
            "insert node <e>{for $i in 1 to 100000 return <f/>}</e> into /r",
            "delete nodes /r/c/@b",
            "insert nodes (for $i in 1 to 3000000 return <f/>) into /r",
        ] {
            self.together((0..8).map(|document| self.ask("update", document, update))).await?;
        }
        Ok(())
    }

    async fn bodies(&self) -> Result<()> {
        self.put_each(8, "<r/>").await?;
        let (c, mut roots) = (&self.collection, Vec::new());
        for document in 0..8 {
            roots.extend(c.connect().await?.ids(&format!("doc('{document}')/r")).await?);
        }
        for content in [filled("<a/>", 400_000), filled("<a/>", DOCUMENT_BYTES)] {
            self.together(roots.iter().map(|root| post(c, format!("/nodes/{root}/append"), &*content))).await?;
            let patch = format!("<diff><add sel='/r'>{content}</add></diff>");
            self.together((0..8).map(|name| Request { method: "PATCH", ..put(c, name, &*patch) })).await?;
        }
        let sum = format!("sum(({}1))", "1,".repeat(300_000));
        self.together((0..8).map(|document| self.ask("query", document, &sum))).await?;
        let bound = json!({"expression": "sum($v)", "variables": {"v": vec![1; 500_000]}}).to_string();
        self.together((0..8).map(|_| Request { headers: JSON, ..post(c, "/query".into(), &*bound) })).await
    }

    /// Each transaction stays open, and so keeps two images of every fragment of its document.
    async fn transactions(&self) -> Result<()> {
        self.put_each(14, &filled("<a/>", 1_000_000)).await?;
        for document in 0..14 {
            let mut request = self.ask("update", document, "rename node /r as 's'");
            request.resource += &format!("&txn={}", self.begin().await?);
            self.together([request]).await?;
        }
        Ok(())
    }

    async fn queries(&self) -> Result<()> {
        self.put_each(1, &numbered(200_000, |n| format!("<a b='{n}'>some text</a>"))).await?;
        let recursion =
            "declare function local:f($n) { if ($n = 0) then count(/r/a[@c or @d]) else 1 + local:f($n - 1) };
                         local:f(3000)";
        for expression in [
            "/r/a",
            "for $i in 1 to 6 return /r",
            "count(for $a in /r/a order by string($a/@b) descending return $a)",
            "count(<copy>{/r}</copy>//a)",
            "string-length(string-join(for $i in 1 to 1000 return string(/r), ''))",
            recursion,
        ] {
            let streamed = (0..4).map(|_| Request { headers: TEXT, ..self.ask("query", 0, expression) });
            self.together(streamed.chain((0..4).map(|_| self.ask("query", 0, expression)))).await?;
        }
        Ok(())
    }

    async fn indexes(&self) -> Result<()> {
        let (xml, mut collections) = (numbered(80_000, |n| format!("<a b='{n}'/>")), Vec::new());
        for name in 0..48 {
            collections.push(self.server.create(&format!("c{name}"), json!({})).await?);
        }
        self.together(collections.iter().map(|collection| put(collection, 0, &*xml))).await?;
        let lookup = |collection| post(collection, "/query".into(), "/r/a[@b = '7']");
        self.together(collections.iter().map(lookup)).await?;
        for collection in &collections {
            self.together([lookup(collection)]).await?;
        }
        Ok(())
    }
}
