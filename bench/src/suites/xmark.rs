//! XMark's twenty queries on XMLTM and BaseX, and how the joins grow.

use anyhow::Result;
use serde_json::json;

use super::rig::{BASEX, Rig, XMLTM};
use crate::{
    data::{
        Document, MB,
        queries::{JOINS, XMARK},
    },
    measure::{Summary, Window, drive, geometric_mean, timed},
    report::{
        Bound, number,
        plot::{self, Panel},
    },
    systems::{Entrant, Store, basex, compare, xmltm},
};

const MEGABYTES: f64 = 35.0;

pub struct Xmark<'a> {
    pub rig: &'a Rig<'a>,
    pub xmltm: Option<&'a xmltm::Server>,
    pub basex: Option<&'a basex::Server>,
    /// How long each query is repeated.
    pub seconds: f64,
}

impl Xmark<'_> {
    async fn load(&self, name: &str, document: Document) -> Result<Vec<Entrant>> {
        let mut entrants = Vec::new();
        if let Some(server) = self.xmltm {
            let collection = server.create(name, json!({})).await?;
            collection.load(std::slice::from_ref(&document)).await?;
            entrants.push((XMLTM, Store::Xmltm(collection)));
        }
        if let Some(server) = self.basex {
            entrants.push((BASEX, Store::Basex(server.create(name, &self.rig.file(name, &document)?).await?)));
        }
        self.rig.settle().await?;
        Ok(entrants)
    }

    /// The answer, the seconds of the first run, and the runs after it.
    async fn measure(&self, store: &Store, query: &str) -> Result<(String, f64, Summary)> {
        let mut client = store.connect().await?;
        let (answer, first) = timed(client.query(query)).await?;
        // A run this long has warmed itself up, and more of them would take most of the suite's time.
        if first > 4.0 * self.seconds.max(0.5) {
            return Ok((answer, first, Summary::once(first)));
        }
        let window = Window::warm(self.seconds);
        Ok((answer, first, drive(vec![client], window, async |client, _| client.query(query).await.map(drop)).await?))
    }

    pub async fn queries(&self) -> Result<()> {
        let report = self.rig.report;
        report.progress("warming up on a small site");
        for (_, store) in self.load("rehearsal", self.rig.generated(2.0).whole()).await? {
            let all = async |client: &mut crate::systems::Client, _: &mut _| {
                for query in XMARK {
                    client.query(query).await?;
                }
                Ok(())
            };
            let seconds = self.seconds * if matches!(store, Store::Basex(_)) { 16.0 } else { 1.0 };
            report.attempt("XMark warm-up", drive(store.clients(1).await?, Window::cold(seconds), all)).await;
        }
        let site = self.rig.site(MEGABYTES)?;
        let work = format!("XMark's 20 queries at {} MB", number(site.xml.len() as f64 / MB));
        let entrants = self.load("xmark", site).await?;
        let (mut panels, mut ratios) = (Vec::new(), Vec::new());
        for (index, query) in XMARK.iter().enumerate() {
            let name = format!("Q{}", index + 1);
            let (mut answers, mut points) = (Vec::new(), Vec::new());
            for (system, store) in &entrants {
                let measured = report.attempt(&format!("{name} on {system}"), self.measure(store, query)).await;
                let Some((answer, first, warm)) = measured else { continue };
                let [first, p50, p99] = [first, warm.p50, warm.p99].map(|seconds| number(seconds * 1e3));
                let columns = "query | system | first run, ms | p50, ms | p99, ms | runs";
                report.row("XMark", columns, format!("{name} | {system} | {first} | {p50} | {p99} | {}", warm.samples));
                answers.push((*system, answer));
                points.push((system.to_string(), String::new(), warm.p50 * 1e3));
            }
            let agreed = report.attempt(&name, async { compare(&name, &answers) }).await;
            if let (Some(()), [ours, theirs]) = (agreed, &points[..]) {
                ratios.push(theirs.2 / ours.2);
            }
            panels.push(Panel { title: name, points });
        }
        report.plot("xmark", panels, |panels| {
            plot::bars(&format!("{work}: median time, ms (shorter is better)"), panels)
        });
        if !ratios.is_empty() {
            report.checked(format!("XMLTM and BaseX give the same answer to {} of XMark's 20 queries", ratios.len()));
        }
        let mean = (ratios.len() == XMARK.len()).then(|| geometric_mean(&ratios));
        report.target(&work, "times BaseX, geometric mean", mean, Bound::AtLeast(1.0));
        Ok(())
    }

    /// Four times the data takes 4 times as long if a join is linear, and 16 times if it is quadratic.
    pub async fn joins(&self) -> Result<()> {
        let alone = Xmark { basex: None, ..*self };
        let small = alone.load("joins-small", self.rig.generated(MEGABYTES / 4.0).whole()).await?;
        let large = alone.load("joins-large", self.rig.generated(MEGABYTES).whole()).await?;
        for ((_, small), (_, large)) in small.iter().zip(&large) {
            for join in JOINS {
                let (.., small) = self.measure(small, XMARK[join - 1]).await?;
                let (.., large) = self.measure(large, XMARK[join - 1]).await?;
                let (work, growth) = (format!("Q{join} on 4 times the data"), Some(large.p50 / small.p50));
                self.rig.report.target(&work, "times as long (quadratic is 16)", growth, Bound::AtMost(8.0));
            }
        }
        Ok(())
    }
}
