//! XMLTM beside BaseX, the flat model and the floor. Each system loads the site once, and the rows that only read come
//! first, because BaseX's statistics go stale at its first update.

use std::{
    cell::{Cell, RefCell},
    slice,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use serde_json::json;

use super::{
    rig::{BASEX, Rig, SEED, XMLTM},
    xmark::Xmark,
};
use crate::{
    data::{
        cut, megabytes,
        operation::{Operation, range_scan, text_scan, with_read_back},
        site::Census,
    },
    measure::{Summary, Times, Window, drive, response_times, timed},
    options::System,
    report::{
        Bound, number,
        plot::{self, Panel},
    },
    systems::{Entrant, Store, agree, basex, flat::Flat, floor::Floor, xmltm},
};

pub const ROWS: [&str; 13] = [
    "xmark",
    "joins",
    "load",
    "cold",
    "point",
    "range",
    "contains",
    "update",
    "update-32",
    "hot",
    "alone",
    "insert",
    "mixed",
];
const FIRST_UPDATE: usize = 7;
const TURNS: u32 = 8;
const FLAT: &str = "flat, 1 MB documents";
const DOCUMENT_LOCKS: &str = "document locks";
const FLOOR: &str = "the floor";

/// Each system that a row measures besides XMLTM, and how many times as fast XMLTM should be.
type Rivals<'a> = &'a [(&'static str, f64)];

/// What each system gave in one row.
type Found = Vec<(&'static str, Summary)>;

struct Targets<'a> {
    rig: &'a Rig<'a>,
    seconds: f64,
    entrants: Vec<Entrant>,
    census: Census,
    /// The people and auctions of the flat model's first document.
    hot: Census,
    panels: RefCell<Vec<(String, Found)>>,
}

pub async fn run(rig: &Rig<'_>) -> Result<()> {
    let (options, report, seconds) = (rig.options, rig.report, rig.seconds(5.0));
    let (mut xmltm, mut basex) = (None, None);
    if options.has(System::Xmltm) || options.has(System::DocumentLocks) {
        xmltm = report.attempt("starting XMLTM", rig.xmltm(None)).await;
    }
    if options.has(System::Basex) {
        basex =
            report.attempt("starting BaseX", basex::Server::start(&rig.scratch.0, &rig.log("basex"))).await.flatten();
        report.setting(match &basex {
            Some(server) => server.version().await? + ": an update is written to the operating system, but not synced",
            None => "BaseX is left out: no basexserver was found or started".into(),
        });
    }
    let xmark = Xmark { rig, xmltm: xmltm.as_ref(), basex: basex.as_ref(), seconds: seconds / 10.0 };
    if options.runs("xmark") {
        report.attempt("xmark", xmark.queries()).await;
    }
    if options.runs("joins") {
        report.attempt("joins", xmark.joins()).await;
    }
    let rows: Vec<_> = ROWS[2..].iter().copied().filter(|row| options.runs(row)).collect();
    if rows.is_empty() {
        return Ok(());
    }
    let targets = Targets::load(rig, seconds, xmltm.as_ref(), basex.as_ref()).await?;
    if options.runs("cold") {
        report.attempt("cold", targets.cold(xmltm.as_mut(), basex.as_mut())).await;
    }
    report.attempt("comparing the answers to queries", targets.compare_queries()).await;
    let mut updated = false;
    for row in rows {
        if ROWS[FIRST_UPDATE..].contains(&row) && !std::mem::replace(&mut updated, true) {
            report.attempt("comparing the effects of updates", targets.compare_updates()).await;
        }
        report.attempt(row, targets.row(row)).await;
    }
    if let (Some(Store::Basex(database)), true) = (targets.store(BASEX), updated) {
        database.require_index(&targets.census.value_update(&mut Rng::new()).expression()).await?;
        report.checked("BaseX still finds an update's target by its attribute index after all updates".into());
    }
    Ok(())
}

impl<'a> Targets<'a> {
    async fn load(
        rig: &'a Rig<'a>,
        seconds: f64,
        xmltm: Option<&xmltm::Server>,
        basex: Option<&basex::Server>,
    ) -> Result<Targets<'a>> {
        let (report, site) = (rig.report, rig.site(105.0)?);
        let size = megabytes(slice::from_ref(&site));
        let parts = cut::documents(&site.xml, (size / 1.05).round().max(1.0) as usize)?;
        let (census, hot, count) = (Census::of(&parts), Census::of(&parts[..1]), parts.len());
        report.setting(format!("One document of {} MB; the flat model has it as {count} documents", number(size)));
        let mut targets = Targets { rig, seconds, entrants: Vec::new(), census, hot, panels: RefCell::default() };
        let (file, mut loads) = (rig.file("site", &site)?, Vec::new());
        for system in [XMLTM, BASEX, FLAT] {
            let load = async {
                let store = match (system, xmltm, basex) {
                    (XMLTM, Some(server), _) => {
                        let collection = server.create("site", json!({})).await?;
                        collection.load(slice::from_ref(&site)).await?;
                        Store::Xmltm(collection)
                    }
                    (BASEX, _, Some(server)) => Store::Basex(server.create("site", &file).await?),
                    (FLAT, ..) if rig.options.has(System::Flat) => {
                        Store::Flat(Flat::load(&rig.postgres, &parts, 1).await?)
                    }
                    _ => return Ok(None),
                };
                // An index that is built on first use is part of the load.
                store.connect().await?.run(&census.point_query(&mut Rng::new())).await?;
                Ok(Some(store))
            };
            rig.settle().await?;
            if let Some((Some(store), seconds)) = report.attempt(&format!("loading {system}"), timed(load)).await {
                targets.entrants.push((system, store));
                loads.push((system, Summary::once(seconds)));
            }
        }
        let work = "load and first query";
        loads.iter().for_each(|(system, summary)| report.figure(work, system, *summary));
        targets.judge(work, &loads, &[(BASEX, 1.0)]);
        Ok(targets)
    }

    fn store(&self, system: &str) -> Option<&Store> {
        let system = match system {
            DOCUMENT_LOCKS => self.rig.options.has(System::DocumentLocks).then_some(XMLTM)?,
            other => other,
        };
        self.entrants.iter().find(|(name, _)| *name == system).map(|(_, store)| store)
    }

    async fn cold(&self, mut xmltm: Option<&mut xmltm::Server>, mut basex: Option<&mut basex::Server>) -> Result<()> {
        let report = self.rig.report;
        for (system, store) in &self.entrants {
            let firsts = [("point query", self.census.point_query(&mut Rng::new())), ("contains()", text_scan())];
            for (work, first) in firsts {
                let ready = match (store, &mut xmltm, &mut basex) {
                    (Store::Xmltm(collection), Some(server), _) => server.restart(collection).await?,
                    (Store::Basex(database), _, Some(server)) => server.restart(database).await?,
                    _ => continue,
                };
                let (_, seconds) = timed(store.connect().await?.run(&first)).await?;
                report.figure(&format!("cold: first {work}"), system, Summary::once(seconds));
                if matches!(first, Operation::Get(..)) {
                    let next = store.measure(4, Window::cold(self.seconds / 5.0), |rng| self.census.point_query(rng));
                    report.figure("cold: the point queries after it, 4 clients", system, next.await?);
                    report.figure("restart", system, Summary::once(ready));
                }
            }
        }
        Ok(())
    }

    async fn compare_queries(&self) -> Result<()> {
        let rng = &mut Rng::with_seed(SEED);
        let mut script = vec![range_scan(rng), text_scan()];
        script.extend((0..20).map(|_| self.census.point_query(rng)));
        self.compare("20 point queries and both scans", &script).await?;
        if let Some(store @ Store::Basex(database)) = self.store(BASEX) {
            database.require_index(&self.census.point_query(rng).expression()).await?;
            self.rig.report.checked("BaseX answers the point query from its attribute index".into());
            self.rig.report.progress("warming up BaseX's compiler");
            store.measure(2, Window::cold(3.0 * self.seconds), |rng| self.census.point_query(rng)).await?;
        }
        Ok(())
    }

    async fn compare_updates(&self) -> Result<()> {
        let rng = &mut Rng::with_seed(SEED);
        let updates = (0..5).flat_map(|_| [self.census.value_update(rng), self.census.insert(rng)]);
        self.compare("the effects of 5 value updates and 5 inserts", &with_read_back(updates)).await
    }

    async fn compare(&self, what: &str, script: &[Operation]) -> Result<()> {
        agree(&self.entrants, script).await?;
        self.rig.agreed(what, &self.entrants);
        Ok(())
    }

    async fn row(&self, row: &str) -> Result<()> {
        let census = &self.census;
        match row {
            "point" => {
                let rivals = [(BASEX, 3.0), (FLAT, 50.0)];
                self.stream("point query, 4 clients", 4, &rivals, |rng| census.point_query(rng)).await?;
            }
            "range" => self.stream("range scan, 1 client", 1, &[(BASEX, 2.0)], range_scan).await?,
            "contains" => self.stream("contains() scan, 1 client", 1, &[(BASEX, 2.0)], |_| text_scan()).await?,
            "update" => {
                let rivals = [(BASEX, 5.0), (FLAT, 50.0)];
                self.stream("value update, 4 clients", 4, &rivals, |rng| census.value_update(rng)).await?;
            }
            "update-32" => self.beside_the_floor().await?,
            "hot" => self.hot_document().await,
            "alone" => self.alone().await?,
            "insert" => self.inserts().await,
            "mixed" => self.queries_beside_inserts().await,
            _ => {}
        }
        Ok(())
    }

    /// Java compiles each kind of work as it first meets it, so BaseX warms up for longer.
    fn window(&self, system: &str) -> Window {
        let window = Window::warm(self.seconds);
        if system == BASEX { Window { warm_up: window.length * 3 / 5, ..window } } else { window }
    }

    /// XMLTM, and those of its rivals that take part.
    fn systems(&self, rivals: Rivals) -> Vec<&'static str> {
        let all = [XMLTM].into_iter().chain(rivals.iter().map(|rival| rival.0));
        all.filter(|system| self.store(system).is_some()).collect()
    }

    /// A system's store, set up for a measurement.
    async fn ready(&self, system: &str) -> Result<&Store> {
        let store = self.store(system).context("the system takes no part")?;
        if let Store::Xmltm(collection) = store {
            collection.lock_with(if system == DOCUMENT_LOCKS { "document" } else { "dglock" }).await?;
        }
        self.rig.settle().await.map(|()| store)
    }

    /// Measures XMLTM and then each rival, in one piece.
    async fn measure(
        &self,
        work: &str,
        rivals: Rivals<'_>,
        measure: impl AsyncFn(&'static str, &Store) -> Result<Summary>,
    ) -> Found {
        let mut found = Vec::new();
        for system in self.systems(rivals) {
            let run = async { measure(system, self.ready(system).await?).await };
            if let Some(summary) = self.rig.report.attempt(&format!("{work} on {system}"), run).await {
                self.rig.report.figure(work, system, summary);
                found.push((system, summary));
            }
        }
        found
    }

    /// Measures the systems in short turns, so that a drift in the machine's speed falls on all of them.
    async fn in_turns(
        &self,
        work: &str,
        systems: Vec<&'static str>,
        turn: impl AsyncFn(&'static str, Window) -> Result<Times>,
    ) -> Result<Found> {
        let mut all = vec![Times::new(); systems.len()];
        for round in 0..TURNS {
            for (&system, all) in systems.iter().zip(&mut all) {
                let short = Window::warm(self.seconds / f64::from(TURNS));
                let window = if round == 0 { Window { length: short.length, ..self.window(system) } } else { short };
                let times = turn(system, window).await.context(system)?;
                all.resize(times.len(), Vec::new());
                all.iter_mut().zip(times).for_each(|(all, times)| all.extend(times));
            }
        }
        let found: Found = systems.into_iter().zip(all.iter().map(|times| Summary::of(times))).collect();
        found.iter().for_each(|(system, summary)| self.rig.report.figure(work, system, *summary));
        Ok(found)
    }

    fn judge(&self, work: &str, found: &[(&'static str, Summary)], rivals: Rivals) {
        let report = self.rig.report;
        let rate = |system| found.iter().find(|(name, _)| *name == system).map(|(_, summary)| summary.per_second);
        for &(rival, times) in rivals {
            let ratio = rate(XMLTM).zip(rate(rival)).map(|(ours, theirs)| ours / theirs);
            report.target(work, &format!("times {rival}"), ratio, Bound::AtLeast(times));
        }
        self.panels.borrow_mut().push((work.to_owned(), found.to_vec()));
        let draw = |name, title, value: fn(&Summary) -> f64| {
            let panel = |(work, found): &(String, Found)| Panel {
                title: work.clone(),
                points: found.iter().map(|(system, it)| (system.to_string(), String::new(), value(it))).collect(),
            };
            report.plot(name, self.panels.borrow().iter().map(panel).collect(), |panels| plot::bars(title, panels));
        };
        draw("targets", "Operations a second (longer is better)", |summary| summary.per_second);
        draw("targets-p99", "99th percentile of response time, ms (shorter is better)", |summary| summary.p99 * 1e3);
    }

    async fn stream(
        &self,
        work: &str,
        clients: usize,
        rivals: Rivals<'_>,
        next: impl Fn(&mut Rng) -> Operation,
    ) -> Result<()> {
        let turn = async |system, window| self.ready(system).await?.times(clients, window, &next).await;
        self.judge(work, &self.in_turns(work, self.systems(rivals), turn).await?, rivals);
        Ok(())
    }

    async fn beside_the_floor(&self) -> Result<()> {
        let (rig, work, mut systems, mut floor) = (self.rig, "value update, 32 clients", self.systems(&[]), None);
        if rig.options.has(System::Floor) {
            floor = Some(Floor::start(&rig.postgres.url, &rig.log("floor")).await?);
            systems.push(FLOOR);
        }
        let turn = async |system, window| match floor.as_ref().filter(|_| system == FLOOR) {
            Some(floor) => {
                rig.settle().await?;
                floor.times(32, window).await
            }
            None => self.ready(system).await?.times(32, window, |rng| self.census.value_update(rng)).await,
        };
        self.judge(work, &self.in_turns(work, systems, turn).await?, &[(FLOOR, 0.5)]);
        Ok(())
    }

    async fn hot_document(&self) {
        let (work, rivals) = ("transactions on one document, 32 clients", [(DOCUMENT_LOCKS, 10.0), (FLAT, 10.0)]);
        let found = self.measure(work, &rivals, async |_, store| {
            let (pause, commits) = (Duration::from_millis(5), RefCell::new(Vec::new()));
            let summary = drive(store.clients(32).await?, Window::warm(self.seconds), async |client, rng| {
                client.run_together(&self.hot.four_requests(rng), pause).await?;
                commits.borrow_mut().push(std::time::Instant::now());
                Ok(())
            });
            let summary = summary.await?;
            // A queue for one lock takes seconds to fill, and its first clients' short waits would overstate the rate.
            let commits = commits.take();
            let span = (commits[commits.len() - 1] - commits[0]).as_secs_f64();
            Ok(Summary { per_second: (commits.len() - 1) as f64 / span, ..summary })
        });
        self.judge(work, &found.await, &rivals);
    }

    async fn alone(&self) -> Result<()> {
        let (work, rivals) = ("transactions without conflicts, 1 client", [(DOCUMENT_LOCKS, 0.9)]);
        let turn = async |system, window| {
            let clients = self.ready(system).await?.clients(1).await?;
            response_times(clients, window, async |client, rng| {
                client.run_together(&self.census.four_requests(rng), Duration::ZERO).await
            })
            .await
        };
        self.judge(work, &self.in_turns(work, self.systems(&rivals), turn).await?, &rivals);
        Ok(())
    }

    async fn inserts(&self) {
        let (work, rivals) = ("insert into an auction, 4 clients", [(BASEX, 30.0)]);
        let found = self.measure(work, &rivals, async |system, store| {
            let bidders = Operation::Count("/site/open_auctions/open_auction/bidder".into());
            let count = async || anyhow::Ok(store.connect().await?.run(&bidders).await?.trim().parse::<usize>()?);
            let (before, sent) = (count().await?, Cell::new(0));
            let summary = store.measure(4, self.window(system), |rng| {
                sent.set(sent.get() + 1);
                self.census.insert(rng)
            });
            let (summary, sent, after) = (summary.await?, sent.get(), count().await?);
            ensure!(after == before + sent, "{sent} inserts took the bidders from {before} to {after}");
            self.rig.report.checked(format!("{system} holds all {sent} inserts that it answered"));
            Ok(summary)
        });
        self.judge(work, &found.await, &rivals);
    }

    async fn queries_beside_inserts(&self) {
        let (work, rivals) = ("point query, 4 clients, beside 2 inserters", [(BASEX, 30.0)]);
        let found = self.measure(work, &rivals, async |system, store| {
            let (queries, inserts) = tokio::join!(
                store.measure(4, self.window(system), |rng| self.census.point_query(rng)),
                store.measure(2, self.window(system), |rng| self.census.insert(rng)),
            );
            self.rig.report.figure("insert, 2 clients, beside 4 that query", system, inserts?);
            queries
        });
        self.judge(work, &found.await, &rivals);
    }
}
