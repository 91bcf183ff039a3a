//! XMLTM alone, from a tenth of a gigabyte to the whole, in documents of three sizes.

use anyhow::{Result, ensure};
use fastrand::Rng;
use serde_json::json;

use super::rig::Rig;
use crate::{
    data::{
        Document, megabytes,
        operation::{range_scan, text_scan},
        site::Census,
        words::NEEDLE,
    },
    measure::{Summary, Window, timed},
    report::{
        Bound, number,
        plot::{self, Panel},
    },
    systems::{Store, xmltm},
};

const MEGABYTES: f64 = 1050.0;
/// Room for all the data, so that "warm" means what it says.
const AMPLE_CACHE_MB: usize = 4096;
const TIGHT_CACHE_MB: usize = 256;

pub struct Shape {
    pub row: &'static str,
    documents: usize,
    cache_mb: usize,
}

pub const SHAPES: [Shape; 3] = [
    Shape { row: "large", documents: 10, cache_mb: AMPLE_CACHE_MB },
    Shape { row: "small", documents: 100_000, cache_mb: AMPLE_CACHE_MB },
    Shape { row: "tight", documents: 1000, cache_mb: TIGHT_CACHE_MB },
];

/// What one size of a collection gave.
struct Stage {
    megabytes: f64,
    /// Of all loading up to this size.
    load_seconds: f64,
    point: Summary,
    update: Summary,
    range: Summary,
    contains: Summary,
}

type Cost = fn(&Stage) -> f64;

/// What may grow, and by how many times from the first stage to the second.
const COSTS: [(&str, Cost, f64); 5] = [
    ("point query, ms", |stage| stage.point.p50 * 1e3, 2.0),
    ("value update, ms", |stage| stage.update.p50 * 1e3, 2.0),
    ("load, ms per MB", |stage| stage.load_seconds * 1e3 / stage.megabytes, 1.5),
    ("range scan, ms per MB", |stage| stage.range.p50 * 1e3 / stage.megabytes, 1.5),
    ("contains() scan, ms per MB", |stage| stage.contains.p50 * 1e3 / stage.megabytes, 1.5),
];

pub async fn run(rig: &Rig<'_>) -> Result<()> {
    let seconds = rig.seconds(2.0);
    let mut panels = COSTS.map(|(cost, ..)| Panel { title: cost.into(), points: Vec::new() });
    for shape in SHAPES.iter().filter(|shape| rig.options.runs(shape.row)) {
        let Some(stages) = rig.report.attempt(shape.row, grow(rig, shape, seconds)).await else { continue };
        for ((_, cost, _), panel) in COSTS.iter().zip(&mut panels) {
            let label = |stage: &Stage| format!(", {} MB", number(stage.megabytes));
            panel.points.extend(stages.iter().map(|stage| (shape.row.into(), label(stage), cost(stage))));
        }
        let title = "Median cost as a collection grows tenfold (shorter is better)";
        rig.report.plot("growth", panels.to_vec(), |panels| plot::bars(title, panels));
    }
    Ok(())
}

async fn grow(rig: &Rig<'_>, shape: &Shape, seconds: f64) -> Result<[Stage; 2]> {
    let (report, row, scale) = (rig.report, shape.row, rig.options.scale);
    // A smaller scale gives fewer documents while there are enough, and then smaller ones.
    let count = ((shape.documents as f64 * scale / 10.0).round() as usize).max(1) * 10;
    let site = rig.generated(MEGABYTES);
    let documents: Vec<_> = (0..count).map(|number| site.part(number, count)).collect();
    let each = number(megabytes(&documents) / count as f64);
    report.setting(format!("{row}: {} documents of {each} MB, --cache-mb {}", number(count as f64), shape.cache_mb));

    let server = rig.xmltm(Some(shape.cache_mb)).await?;
    let collection = server.create(row, json!({})).await?;
    let mut growing = Growing { rig, row, seconds, server, collection, peak: 0.0 };
    let first = growing.load(&documents[..count / 10]).await?;
    if count == 10 && shape.cache_mb == AMPLE_CACHE_MB {
        let work = format!("load one document of {each} MB");
        report.target(&work, "MB resident", Some(growing.server.peak_megabytes()?), Bound::AtMost(700.0));
    }
    let tenth = growing.measure(&documents[..count / 10], first).await?;
    let rest = growing.load(&documents[count / 10..]).await?;
    let whole = growing.measure(&documents, first + rest).await?;

    let work = format!("{row}, {} MB", number(whole.megabytes));
    if shape.cache_mb == TIGHT_CACHE_MB {
        report.target(
            &format!("{work}: load, query and scan"),
            "MB resident",
            Some(growing.peak),
            Bound::AtMost(600.0),
        );
    } else {
        for (name, cost, most) in COSTS {
            let measure = format!("times that at {} MB", number(tenth.megabytes));
            report.target(&format!("{work}: {name}"), &measure, Some(cost(&whole) / cost(&tenth)), Bound::AtMost(most));
        }
        let beside = growing.queries_beside_a_scan(Census::of(&documents)).await?;
        report.figure("point query, 4 clients, beside a scan", &work, beside);
        let (work, times) = (format!("{work}: point query beside a scan"), beside.p99 / whole.point.p99);
        report.target(&work, "times the p99 without it", Some(times), Bound::AtMost(5.0));
    }
    Ok([tenth, whole])
}

struct Growing<'a> {
    rig: &'a Rig<'a>,
    row: &'static str,
    seconds: f64,
    server: xmltm::Server,
    collection: xmltm::Collection,
    /// The most that any of the server's lives has had resident.
    peak: f64,
}

impl Growing<'_> {
    async fn load(&self, documents: &[Document]) -> Result<f64> {
        self.rig.report.progress(&format!("{}: loading {} MB", self.row, number(megabytes(documents))));
        self.rig.settle().await?;
        Ok(timed(self.collection.load(documents)).await?.1)
    }

    fn note_memory(&mut self, name: &str, during: &str) -> Result<()> {
        let peak = self.server.peak_megabytes()?;
        self.peak = self.peak.max(peak);
        self.rig.report.row(
            "Memory",
            "collection | after | VmHWM, MB",
            format!("{name} | {during} | {}", number(peak)),
        );
        Ok(())
    }

    async fn measure(&mut self, documents: &[Document], load_seconds: f64) -> Result<Stage> {
        let (report, census, megabytes) = (self.rig.report, Census::of(documents), megabytes(documents));
        let (name, store) = (format!("{}, {} MB", self.row, number(megabytes)), Store::Xmltm(self.collection.clone()));
        let entered = |work: &str, summary| {
            report.figure(work, &name, summary);
            summary
        };
        entered("load", Summary::once(load_seconds));
        self.note_memory(&name, "the load")?;
        self.rig.settle().await?;
        let ready = self.server.restart(&self.collection).await?;
        report.target(&format!("{name}: restart"), "seconds until ready", Some(ready), Bound::AtMost(5.0));

        let (mut client, point_query) = (store.connect().await?, |rng: &mut Rng| census.point_query(rng));
        let (_, first) = timed(client.run(&point_query(&mut Rng::new()))).await?;
        entered("cold: first point query", Summary::once(first));
        entered(
            "cold: the point queries after it, 4 clients",
            store.measure(4, Window::cold(self.seconds / 2.0), point_query).await?,
        );
        let (found, first) = timed(client.run(&text_scan())).await?;
        entered("cold: first contains()", Summary::once(first));
        let expected: usize = documents.iter().map(|document| descriptions_with_needle(&document.xml)).sum();
        ensure!(found.trim() == expected.to_string(), "the scan counted {found}, and the text has {expected}");
        report.checked(format!("{name}: the scan finds the {expected} descriptions that the generated text has"));
        let (_, first) = timed(client.run(&range_scan(&mut Rng::new()))).await?;
        entered("cold: first range scan", Summary::once(first));
        // Reads every person, so that all that the point queries reach is warm.
        client.query("count(/site/people/person[string-length(name) > 0])").await?;

        let (window, scans) = (Window::warm(self.seconds), Window::cold(self.seconds / 2.0));
        let stage = Stage {
            megabytes,
            load_seconds,
            point: entered("point query, 4 clients", store.measure(4, window, point_query).await?),
            range: entered("range scan", store.measure(1, scans, range_scan).await?),
            contains: entered("contains() scan", store.measure(1, scans, |_| text_scan()).await?),
            update: entered("value update, 4 clients", store.measure(4, window, |rng| census.value_update(rng)).await?),
        };
        self.note_memory(&name, "a restart, queries, scans and updates")?;
        Ok(stage)
    }

    async fn queries_beside_a_scan(&self, census: Census) -> Result<Summary> {
        let (store, window) = (Store::Xmltm(self.collection.clone()), Window::warm(self.seconds));
        let queries = store.measure(4, window, |rng| census.point_query(rng));
        let scans = store.measure(1, window, |_| text_scan());
        Ok(tokio::try_join!(queries, scans)?.0)
    }
}

fn descriptions_with_needle(xml: &str) -> usize {
    let positions = |text| memchr::memmem::find_iter(xml.as_bytes(), text);
    positions("<description>")
        .zip(positions("</description>"))
        .filter(|&(start, end)| xml[start..end].contains(NEEDLE))
        .count()
}
