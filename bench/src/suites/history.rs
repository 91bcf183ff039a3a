//! What the history costs a writer, and how fast the past, a merge and the feed are.

use std::{cell::Cell, slice};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use futures_util::future::try_join_all;
use serde_json::json;

use super::{
    rig::{Rig, SEED, XMLTM},
    subscribers,
};
use crate::{
    data::{
        Document, document_name, megabytes,
        operation::{Entity, Operation},
        site::{Census, mailbox},
    },
    measure::{Summary, Window, median, timed},
    report::{Bound, number},
    systems::{
        Store,
        http::XML,
        xmltm::{Collection, SCHEMA, Server},
    },
};

pub const ROWS: [&str; 5] = ["history-bytes", "history-rate", "past", "merge", "subscribers"];
/// The child of a person that the updates change.
const CHANGED: &str = "emailaddress";
const ROUNDS: usize = 9;
const MERGES: usize = 3;
const PAST_QUERIES: usize = 200;

struct History<'a> {
    rig: &'a Rig<'a>,
    server: Server,
    site: Document,
    census: Census,
    /// The site, in a collection with the default settings.
    kept: Collection,
}

pub async fn run(rig: &Rig<'_>) -> Result<()> {
    let (report, site) = (rig.report, rig.site(105.0)?);
    report.setting(format!("One document of {} MB", number(megabytes(slice::from_ref(&site)))));
    let (server, census) = (rig.xmltm(Some(4096)).await?, Census::of(slice::from_ref(&site)));
    let kept = server.create("kept", json!({})).await?;
    let days = &kept.call("GET", "", None).await?["history_days"];
    ensure!(*days == 30, "a new collection has the history_days {days}");
    kept.load(slice::from_ref(&site)).await?;
    let history = History { rig, server, site, census, kept };
    for row in ROWS.into_iter().filter(|row| rig.options.runs(row)) {
        report.attempt(row, history.row(row)).await;
    }
    Ok(())
}

impl History<'_> {
    async fn row(&self, row: &str) -> Result<()> {
        match row {
            "history-bytes" => self.bytes().await,
            "history-rate" => self.rate().await,
            "past" => {
                self.past("spread over the document", |rng| self.census.person(rng)).await?;
                self.past("on one node", |_| Entity::Person(self.census.people / 2)).await
            }
            "merge" => self.merge().await,
            _ => subscribers::run(self.rig, &self.kept, &self.census).await,
        }
    }

    /// A number of commits, which shrinks with the data.
    fn scaled(&self, commits: usize) -> usize {
        ((commits as f64 * self.rig.options.scale) as usize).max(100)
    }

    /// Makes so many commits, and checks that each update was one.
    async fn commit(&self, count: usize, clients: usize, next: impl Fn(usize, &mut Rng) -> Operation) -> Result<()> {
        let (before, sent) = (self.kept.version().await?, Cell::new(0));
        let write = async |_| {
            let (mut client, mut rng) = (self.kept.connect().await?, Rng::new());
            while sent.get() < count {
                client.run(&next(sent.replace(sent.get() + 1), &mut rng), "").await?;
            }
            anyhow::Ok(())
        };
        try_join_all((0..clients).map(write)).await?;
        let after = self.kept.version().await?;
        ensure!(after == before + count as u64, "{count} updates took the version from {before} to {after}");
        Ok(())
    }

    /// Comes first, while no table has room that deleted rows have left.
    async fn bytes(&self) -> Result<()> {
        let size = format!(
            "SELECT sum(pg_total_relation_size(oid))::bigint FROM pg_class \
             WHERE relnamespace = '{SCHEMA}'::regnamespace AND relkind = 'r' AND relname ~ '^(history|past|forgotten)'"
        );
        let (people, commits) = (self.census.people.min(self.scaled(2000)), self.scaled(20_000));
        let ten_bytes = |person: usize, rng: &mut Rng| {
            let value = (0..10).map(|_| rng.alphanumeric()).collect();
            Operation::Set(Entity::Person(person * self.census.people / people), CHANGED, value)
        };
        // The old value is stored too, so it must have ten bytes as well.
        self.commit(people, 1, ten_bytes).await?;
        let before = self.rig.postgres.number(&size).await?;
        self.commit(commits, 1, |_, rng| ten_bytes(rng.usize(..people), rng)).await?;
        let bytes = (self.rig.postgres.number(&size).await? - before) as f64 / commits as f64;
        let measure = format!("bytes of history, mean of {}", number(commits as f64));
        self.rig.report.target("a change of 10 bytes", &measure, Some(bytes), Bound::AtMost(300.0));
        Ok(())
    }

    async fn rate(&self) -> Result<()> {
        let (report, seconds) = (self.rig.report, self.rig.seconds(9.0));
        let unkept = self.server.create("unkept", json!({"history_days": 0})).await?;
        unkept.load(slice::from_ref(&self.site)).await?;
        let stores = [("history_days 30", self.kept.clone()), ("history_days 0", unkept)];
        let stores = stores.map(|(name, collection)| (name, Store::Xmltm(collection)));
        let update = |rng: &mut Rng| self.census.value_update(rng);
        for (_, store) in &stores {
            store.measure(4, Window::cold(seconds / 4.0), update).await?;
        }
        for (clients, name) in [(1, "1 client"), (4, "4 clients"), (32, "32 clients")] {
            let (work, mut rounds) = (format!("value update, {name}"), [Vec::new(), Vec::new()]);
            for round in 0..ROUNDS {
                for side in [round % 2, 1 - round % 2] {
                    self.rig.settle().await?;
                    let window = Window::warm(seconds / ROUNDS as f64);
                    rounds[side].push(stores[side].1.measure(clients, window, update).await?);
                }
            }
            let [with, without] = rounds.map(|rounds| Summary::median_of(&rounds));
            report.figure(&work, stores[0].0, with);
            report.figure(&work, stores[1].0, without);
            let lost = 100.0 * (1.0 - with.per_second / without.per_second);
            report.target(&work, "% of the rate that history costs", Some(lost), Bound::AtMost(15.0));
        }
        Ok(())
    }

    /// Asks for values that later commits have overwritten, first for one that the commits aim at.
    async fn past(&self, how: &str, changed: impl Fn(&mut Rng) -> Entity) -> Result<()> {
        let (report, rng, commits) = (self.rig.report, &mut Rng::with_seed(SEED), self.scaled(100_000));
        let mut people = vec![changed(rng)];
        people.extend((1..PAST_QUERIES).map(|_| self.census.person(rng)));
        let (mut client, mut then) = (self.kept.connect().await?, Vec::new());
        for query in people.into_iter().map(|person| Operation::Get(person, CHANGED)) {
            then.push((client.run(&query, "").await?, query));
        }
        let at = format!("?at={}", self.kept.version().await?);
        self.commit(commits, 32, |_, rng| Operation::Set(changed(rng), CHANGED, mailbox(rng))).await?;
        self.rig.settle().await?;
        let (mut client, mut times) = (self.kept.connect().await?, Vec::new());
        for (expected, query) in &then {
            let (found, seconds) = timed(client.run(query, &at)).await?;
            ensure!(found == *expected, "{} gave {expected:?} then, and {found:?} {at}", query.expression());
            times.push(seconds);
        }
        let work = format!("point query {} commits back, {how}", number(commits as f64));
        report.checked(format!("{PAST_QUERIES} answers are those of then: {work}"));
        let later = Summary::of(&[times[1..].to_vec()]);
        report.figure(&format!("{work}: the first"), XMLTM, Summary::once(times[0]));
        report.figure(&format!("{work}: later ones"), XMLTM, later);
        report.target(&work, "ms, the first at its version", Some(times[0] * 1e3), Bound::AtMost(50.0));
        report.target(&work, "ms, p99 of later ones", Some(later.p99 * 1e3), Bound::AtMost(50.0));
        Ok(())
    }

    async fn merge(&self) -> Result<()> {
        let (report, mut loads, mut merges) = (self.rig.report, Vec::new(), Vec::new());
        for round in 0..MERGES {
            let empty = self.server.create(&format!("loaded-{round}"), json!({})).await?;
            self.rig.settle().await?;
            loads.push(timed(empty.load(slice::from_ref(&self.site))).await?.1);
            merges.push(self.merge_word(round).await?);
        }
        report.checked(format!("{MERGES} merges kept both their word and another client's update"));
        let work = "merge of one changed word";
        let ratio = median(&merges) / median(&loads);
        report.figure("load", XMLTM, Summary::of(&[loads]));
        report.figure(work, XMLTM, Summary::of(&[merges]));
        report.target(work, "times as long as a load", Some(ratio), Bound::AtMost(1.0));
        Ok(())
    }

    /// Saves the document with another first name for one person, after someone else's update. Gives the seconds.
    async fn merge_word(&self, round: usize) -> Result<f64> {
        let (mut client, word) = (self.kept.connect().await?, format!("Merged{round}"));
        let listed = client.call("GET", "/documents", None).await?;
        let base = listed["documents"][0]["etag"].as_str().context("a list without an ETag")?.replace('"', "%22");
        let (mut text, person) = (client.get(self.site.number).await?, Entity::Person(self.census.people / 2));
        let start = text.find(&format!("<person id=\"{}\"", person.id())).context("the person is missing")?;
        let name = start + text[start..].find("<name>").context("the person has no name")? + "<name>".len();
        text.replace_range(name..name + text[name..].find([' ', '<']).unwrap_or(0), &word);
        client.run(&Operation::Set(Entity::Person(0), CHANGED, word.clone()), "").await?;
        self.rig.settle().await?;

        let (mut client, target) = (self.kept.connect().await?, document_name(self.site.number));
        let (_, seconds) = timed(client.send("PUT", &format!("/documents/{target}?base={base}"), XML, &text)).await?;
        for query in [Operation::Get(person, "name"), Operation::Get(Entity::Person(0), CHANGED)] {
            let found = client.run(&query, "").await?;
            ensure!(found.starts_with(&word), "after the merge {} gives {found:?}", query.expression());
        }
        Ok(seconds)
    }
}
