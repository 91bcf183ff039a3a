//! The experiments of the XMLTM paper (Grabs, Böhm and Schek, 2002): one stream of queries beside one of updates, on
//! 100 documents of 1 MB, at three granularities. Then XMLTM alone at more fragment sizes.

use std::cell::{Cell, RefCell};

use anyhow::Result;
use fastrand::Rng;
use serde_json::json;

use super::rig::{Rig, SEED, XMLTM};
use crate::{
    data::{
        Document, cut, megabytes,
        operation::{Entity, Operation, text_scan, with_read_back},
        site::Census,
    },
    measure::{Summary, Window, drive, timed},
    options::System,
    report::{
        number,
        plot::{self, Panel, Point, Scale},
    },
    systems::{Client, Entrant, Store, agree, compare, flat::Flat, xmltm},
};

pub const ROWS: [&str; 3] = ["data-centric", "document-centric", "fragment-size"];
const GRANULARITIES: [usize; 3] = [1, 10, 100];
const FRAGMENT_NODES: [usize; 5] = [64, 128, 256, 512, 1024];
const SNAPSHOTS: &str = "flat, snapshots";
const LOCKING: &str = "flat, locking reads";

/// A path and a type.
type Column = (&'static str, &'static str);

/// The same values as the flat model's side tables hold: a name, the rows, and the columns, the first with an index.
const SIDE_TABLES: [(&str, &str, &[Column]); 4] = [
    ("items", "/site/regions/*/item", &[("@id", "text")]),
    ("people", "/site/people/person", &[("@id", "text")]),
    ("auctions", "/site/open_auctions/open_auction", &[("@id", "text"), ("current", "numeric")]),
    ("sales", "/site/closed_auctions/closed_auction", &[("price", "numeric")]),
];

struct Paper<'a> {
    rig: &'a Rig<'a>,
    window: Window,
    documents: Vec<Document>,
    census: Census,
    /// By plot.
    panels: RefCell<Vec<(&'static str, Panel)>>,
}

pub async fn run(rig: &Rig<'_>) -> Result<()> {
    let window = Window::warm(rig.seconds(2.0));
    let site = rig.site(100.0)?;
    let documents = cut::documents(&site.xml, (megabytes(std::slice::from_ref(&site)).round() as usize).max(1))?;
    rig.report.setting(format!("{} documents, {} MB in all", documents.len(), number(megabytes(&documents))));
    let paper = Paper { rig, window, census: Census::of(&documents), documents, panels: RefCell::default() };
    if ROWS[..2].iter().any(|row| rig.options.runs(row)) {
        for granularity in GRANULARITIES {
            rig.report.attempt(&format!("{granularity} fragments a document"), paper.granularity(granularity)).await;
        }
    }
    if rig.options.runs(ROWS[2]) && rig.options.has(System::Xmltm) {
        for nodes in FRAGMENT_NODES {
            rig.report.attempt(&format!("fragments of {nodes} nodes"), paper.fragment_size(nodes)).await;
        }
    }
    Ok(())
}

/// The data-centric requests. The first half of the auctions is read and bid on, and the second is closed in turn.
struct Auctions {
    open: Census,
    left: Cell<usize>,
}

impl Auctions {
    fn new(census: Census) -> Auctions {
        Auctions { open: Census { auctions: census.auctions / 2, ..census }, left: Cell::new(census.auctions) }
    }

    fn query(&self, rng: &mut Rng) -> Operation {
        let cents = rng.u32(2000..20_000);
        match rng.u8(..3) {
            0 => self.open.point_query(rng),
            1 => Operation::Get(self.open.auction(rng), "bidder/increase"),
            _ => Operation::Buyers(cents, cents + 10),
        }
    }

    fn close(&self, rng: &mut Rng) -> Operation {
        if self.left.get() == self.open.auctions {
            return self.open.bid(rng);
        }
        self.left.set(self.left.get() - 1);
        Operation::Close(Entity::Auction(self.left.get()), self.open.person(rng))
    }

    fn update(&self, rng: &mut Rng) -> Operation {
        match rng.u8(..10) {
            0 => self.close(rng),
            1..4 => self.open.shipping_change(rng),
            _ => self.open.bid(rng),
        }
    }
}

impl Paper<'_> {
    /// A new server that holds the documents, and the seconds that they took to load.
    async fn xmltm(&self, fragment_nodes: usize) -> Result<(xmltm::Server, xmltm::Collection, f64)> {
        let server = self.rig.xmltm(None).await?;
        let collection = server.create("paper", json!({"fragment_nodes": fragment_nodes})).await?;
        let ((), seconds) = timed(collection.load(&self.documents)).await?;
        Ok((server, collection, seconds))
    }

    async fn fragments_a_document(&self, collection: &xmltm::Collection) -> Result<String> {
        let fragments = collection.call("GET", "", None).await?["fragments"].as_f64();
        Ok(number(fragments.unwrap_or(f64::NAN) / self.documents.len() as f64))
    }

    async fn granularity(&self, granularity: usize) -> Result<()> {
        let (options, report) = (self.rig.options, self.rig.report);
        report.progress(&format!("loading at {granularity} fragments a document"));
        let (mut server, mut flat) = (None, None);
        if options.has(System::Xmltm) {
            // For one fragment, with room for the largest document and its bids.
            let nodes = cut::nodes(&self.documents[0].xml)? * if granularity == 1 { 4 } else { 1 } / granularity;
            let (process, collection, _) = self.xmltm(nodes).await?;
            let fragments = self.fragments_a_document(&collection).await?;
            report.setting(format!(
                "For {granularity}, XMLTM has fragment_nodes {nodes}: {fragments} fragments a document"
            ));
            server = Some((process, collection));
        }
        if options.has(System::Flat) {
            flat = Some(Flat::load(&self.rig.postgres, &self.documents, granularity).await?);
        }
        let collection = server.as_ref().map(|(_, collection)| collection);
        let trial = |side_tables, collection: Option<&xmltm::Collection>| {
            let ours = collection.map(|collection| (XMLTM, Store::Xmltm(collection.clone())));
            let flat = flat.iter().flat_map(|flat| {
                [(SNAPSHOTS, false), (LOCKING, true)]
                    .map(|(name, locks)| (name, Store::Flat(flat.with(side_tables, locks))))
            });
            Trial { paper: self, granularity, side_tables, entrants: ours.into_iter().chain(flat).collect() }
        };
        report.attempt("comparing queries without side tables", trial(false, collection).compare_queries()).await;
        let mut declared = None;
        if let Some(collection) = collection {
            declared = report.attempt("making side tables", side_tables(collection, "PUT")).await.map(|()| collection);
        }
        // One for XMLTM's copy of the data, and one for the flat model's.
        let auctions = [(); 2].map(|()| Auctions::new(self.census));
        let with = trial(true, declared);
        report.attempt("comparing queries with side tables", with.compare_queries()).await;
        report.attempt("comparing updates", with.compare_updates(&auctions)).await;
        with.run(&auctions).await;
        if let Some(collection) = declared {
            side_tables(collection, "DELETE").await?;
        }
        trial(false, collection).run(&auctions).await;
        Ok(())
    }

    async fn fragment_size(&self, nodes: usize) -> Result<()> {
        let (_server, collection, load) = self.xmltm(nodes).await?;
        let fragments = self.fragments_a_document(&collection).await?;
        let (store, census) = (Store::Xmltm(collection), &self.census);
        let short = Window::warm(self.window.length.as_secs_f64() / 2.0);
        self.rig.settle().await?;
        let rates = [
            ("load, MB a second", megabytes(&self.documents) / load),
            ("contains() scans a second", store.measure(1, short, |_| text_scan()).await?.per_second),
            (
                "point queries a second, 4 clients",
                store.measure(4, short, |rng| census.point_query(rng)).await?.per_second,
            ),
            (
                "value updates a second, 32 clients",
                store.measure(32, self.window, |rng| census.value_update(rng)).await?.per_second,
            ),
        ];
        self.rig.report.row(
            "XMLTM by fragment size",
            "fragment_nodes | fragments a document | load, MB/s | scans/s | point queries/s | value updates/s",
            format!("{nodes} | {fragments} | {}", rates.map(|(_, rate)| number(rate)).join(" | ")),
        );
        for (panel, rate) in rates {
            self.add_point("fragment-size", panel, (XMLTM.into(), nodes.to_string(), rate));
        }
        self.draw("fragment-size", "XMLTM by fragment size (higher is better)", "fragment_nodes", Scale::Linear);
        Ok(())
    }

    fn add_point(&self, plot: &'static str, title: &str, point: Point) {
        let mut panels = self.panels.borrow_mut();
        match panels.iter_mut().find(|(name, panel)| *name == plot && panel.title == title) {
            Some((_, panel)) => panel.points.push(point),
            None => panels.push((plot, Panel { title: title.into(), points: vec![point] })),
        }
    }

    fn draw(&self, plot: &str, title: &str, x_axis: &str, scale: Scale) {
        let panels = self.panels.borrow().iter().filter(|it| it.0 == plot).map(|it| it.1.clone()).collect();
        self.rig.report.plot(plot, panels, |panels| plot::lines(title, x_axis, scale, panels));
    }
}

async fn side_tables(collection: &xmltm::Collection, method: &str) -> Result<()> {
    for (name, from, columns) in SIDE_TABLES {
        let column = |(index, (path, kind)): (usize, &Column)| json!({"name": path.trim_start_matches('@'), "path": path, "type": kind, "index": index == 0});
        let mapping = json!({"from": from, "columns": Vec::from_iter(columns.iter().enumerate().map(column))});
        collection.call(method, &format!("/side-tables/{name}"), (method == "PUT").then_some(mapping)).await?;
    }
    Ok(())
}

/// One granularity, with or without side tables.
struct Trial<'a> {
    paper: &'a Paper<'a>,
    granularity: usize,
    side_tables: bool,
    entrants: Vec<Entrant>,
}

impl Trial<'_> {
    fn setting(&self) -> &'static str {
        if self.side_tables { "with side tables" } else { "without side tables" }
    }

    fn checked(&self, what: &str, entrants: &[Entrant]) {
        let what = format!("{what}, at granularity {} {}", self.granularity, self.setting());
        self.paper.rig.agreed(&what, entrants);
    }

    async fn compare_queries(&self) -> Result<()> {
        let (census, rng) = (&self.paper.census, &mut Rng::with_seed(SEED));
        let bids = Operation::Get(census.auction(rng), "bidder/increase");
        let shipping = Operation::Get(Entity::Item(census.items / 2), "shipping");
        agree(&self.entrants, &[census.point_query(rng), bids, shipping, Operation::Buyers(4000, 4300)]).await?;
        self.checked("each kind of query", &self.entrants);
        Ok(())
    }

    async fn compare_updates(&self, auctions: &[Auctions; 2]) -> Result<()> {
        // The two flat entrants are one copy of the data.
        let entrants: Vec<_> = self.entrants.iter().filter(|(name, _)| *name != LOCKING).cloned().collect();
        let (open, rng) = (auctions[0].open, &mut Rng::with_seed(SEED));
        let [close, _] = auctions.each_ref().map(|auctions| auctions.close(rng));
        agree(&entrants, &with_read_back([open.bid(rng), open.shipping_change(rng), close])).await?;
        let mut texts = Vec::new();
        for (name, store) in &entrants {
            texts.push((*name, store.connect().await?.get(self.paper.documents.len() - 1).await?));
        }
        compare("the document in which an auction closed", &texts)?;
        self.checked("the effect of each kind of update", &entrants);
        Ok(())
    }

    async fn run(&self, auctions: &[Auctions; 2]) {
        let Paper { rig, documents, .. } = self.paper;
        for (system, store) in self.entrants.iter().filter(|_| rig.options.runs(ROWS[0])) {
            let auctions = &auctions[usize::from(*system != XMLTM)];
            let query = async |client: &mut Client, rng: &mut Rng| client.run(&auctions.query(rng)).await.map(drop);
            let update = async |client: &mut Client, rng: &mut Rng| client.run(&auctions.update(rng)).await.map(drop);
            self.streams(ROWS[0], system, store, query, update).await;
        }
        for (system, store) in self.entrants.iter().filter(|_| rig.options.runs(ROWS[1])) {
            let get =
                async |client: &mut Client, rng: &mut Rng| client.get(rng.usize(..documents.len())).await.map(drop);
            let put =
                async |client: &mut Client, rng: &mut Rng| client.put(&documents[rng.usize(..documents.len())]).await;
            self.streams(ROWS[1], system, store, get, put).await;
        }
    }

    async fn streams(
        &self,
        pattern: &'static str,
        system: &str,
        store: &Store,
        query: impl AsyncFn(&mut Client, &mut Rng) -> Result<()>,
        update: impl AsyncFn(&mut Client, &mut Rng) -> Result<()>,
    ) {
        let (paper, granularity, setting) = (self.paper, self.granularity, self.setting());
        let both = async {
            paper.rig.settle().await?;
            let (reader, writer) = (store.clients(1).await?, store.clients(1).await?);
            let (queries, updates) =
                tokio::join!(drive(reader, paper.window, query), drive(writer, paper.window, update));
            Ok([("queries", queries?), ("updates", updates?)])
        };
        let step = format!("{pattern} {setting} at granularity {granularity} on {system}");
        let Some(streams) = paper.rig.report.attempt(&step, both).await else { return };
        let cells = |(_, it): (_, Summary)| [it.per_second, it.p50 * 1e3, it.p99 * 1e3].map(number).join(" | ");
        paper.rig.report.row(
            if pattern == ROWS[0] { "Data-centric" } else { "Document-centric" },
            "fragments | side tables | system | queries/s | p50, ms | p99, ms | updates/s | p50, ms | p99, ms",
            format!(
                "{granularity} | {} | {system} | {}",
                if self.side_tables { "yes" } else { "no" },
                streams.map(cells).join(" | ")
            ),
        );
        for (stream, summary) in streams {
            let point = (system.into(), granularity.to_string(), summary.per_second);
            paper.add_point(pattern, &format!("{stream} a second, {setting}"), point);
        }
        let title = format!("A query stream beside an update stream, {pattern} (higher is better)");
        paper.draw(pattern, &title, "fragments a document", Scale::Logarithmic);
    }
}
