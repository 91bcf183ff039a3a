//! Merging a saved document and reverting a commit: the rules case by case, and against splices of plain strings.

mod editor;
mod generated;
mod properties;
mod reverts;
mod rules;

use dataguide::{Kind, Pattern, Test};
use xmltm_tree::intake::{Limits, read};
use xmltm_tree::merge::{Conflict, Merge, Outcome, Revert};
use xmltm_tree::{Fault, Label, Node, Origin, Sandbox, Update, View, WriteSet};

const SIZES: [usize; 3] = [2, 4, 256];
const NAME: &str = "d.xml";

/// The number of changes, or the conflicts.
type Ending = Result<usize, Vec<Conflict>>;

/// A collection with its history, which has one document unless a test adds more.
struct Shelf(Sandbox);

impl Shelf {
    fn new(fragment_nodes: usize, text: &str) -> Shelf {
        let mut sandbox = Sandbox::new(fragment_nodes).with_history();
        sandbox.put(NAME, text).unwrap();
        Shelf(sandbox)
    }

    fn text(&self) -> String {
        self.0.text(NAME)
    }

    fn version(&self) -> u64 {
        self.0.version()
    }

    fn put(&mut self, text: &str) {
        self.0.put(NAME, text).unwrap();
    }

    fn delete(&mut self, name: &str) {
        let write_set = WriteSet::delete(&self.0.view(), name).unwrap();
        self.0.commit(write_set).unwrap();
    }

    fn update(&mut self, updates: impl FnOnce(&View) -> Vec<Update>) {
        let view = self.0.view();
        let write_set = self.0.plan(&view, &updates(&view)).unwrap();
        self.0.commit(write_set).unwrap();
    }

    fn try_merge(&mut self, base: u64, body: &str) -> Result<Ending, Fault> {
        let (past, body) = (self.0.past_view(base)?, read(body.into(), None, &Limits::default()).unwrap());
        let merge = Merge::new(&past, &past.whole(NAME).unwrap(), &body)?;
        let staged = merge.replaces_document().then(|| self.0.stage_source(NAME, body)).transpose()?;
        merge.plan(&self.0.view(), staged.as_deref()).and_then(|outcome| self.end(outcome))
    }

    fn merge(&mut self, base: u64, body: &str) -> Ending {
        self.try_merge(base, body).unwrap_or_else(|fault| panic!("{fault}, from saving\n{body}\nover\n{}", self.text()))
    }

    /// Saves an edit of the present text.
    fn save(&mut self, body: &str) {
        assert_eq!(self.merge(self.version(), body).map(drop), Ok(()));
        assert_eq!(self.text(), body);
    }

    fn try_revert(&mut self, version: u64) -> Result<Ending, Fault> {
        let (view, mut staged) = (self.0.snapshot(), Vec::new());
        let revert = Revert::new(&view, &self.0.past_commit(version)?)?;
        for document in revert.returning() {
            staged.push(self.0.stage_source(&document.identity.name, revert.source(&view, document)?)?);
        }
        revert.plan(&self.0.view(), &staged).and_then(|outcome| self.end(outcome))
    }

    fn revert(&mut self, version: u64) -> Ending {
        self.try_revert(version).unwrap()
    }

    fn end(&mut self, outcome: Outcome) -> Result<Ending, Fault> {
        match outcome {
            Outcome::Changes(_, 0) => Ok(Ok(0)),
            Outcome::Changes(write_set, changes) => self.0.commit(write_set).map(|()| Ok(changes)),
            Outcome::Conflicts(conflicts) => Ok(Err(conflicts)),
        }
    }

    fn labels(&self, kind: Kind) -> Vec<Label> {
        let view = self.0.view();
        nodes(&view, kind).into_iter().map(|node| view.label(node).unwrap()).collect()
    }

    fn assert_sound(&self) {
        assert_eq!(self.0.problems().unwrap(), [""; 0]);
        if self.0.view().whole(NAME).is_some() {
            let text = self.text();
            assert!(read(text.as_str().into(), None, &Limits::default()).is_ok(), "{text}");
        }
    }
}

/// The document's nodes of one kind, in order.
fn nodes(view: &View, kind: Kind) -> Vec<Node> {
    let (document, all) = (view.document(NAME).unwrap().unwrap(), Pattern::descendant(Test::of_kind(kind)));
    view.select(Origin::Node(document), &all, None).unwrap().map(Result::unwrap).collect()
}

fn element(view: &View, number: usize) -> Node {
    nodes(view, Kind::Element)[number]
}

/// How many seeds a property is tried with. `SEEDS` asks for more.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("SEEDS").map_or(usual, |seeds| seeds.parse().unwrap())
}
