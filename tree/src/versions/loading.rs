//! Bringing a new document in. Its fragments are staged a batch at a time, under no name, so that a large one is
//! stored between other requests' writes. Giving it its name is then a small step.

use std::sync::Arc;

use dataguide::Guide;

use super::VersionStore;
use super::storable::{encoded_len, refuse_unstorable};
use crate::context::Context;
use crate::fragment::cache::{FRAGMENT_BYTES, Fragment};
use crate::fragment::directory::Directory;
use crate::fragment::image::label_paths;
use crate::fragment::state::{Document, Identity};
use crate::fragment::text::{KeyRange, Outline, Window, Windows};
use crate::intake::Source;
use crate::model::fault::Fault;
use crate::model::label::Label;

/// A node cannot be cut, and an update needs room in one row for two images of it.
const NODE_BYTES: usize = 256 << 20;
/// The memory that one label path takes, in the DataGuide and in its row.
const PATH_BYTES: usize = 512;
/// The memory that the keys of one fragment take in a deeply nested document.
const KEY_BYTES: usize = 2048;

pub struct Loading {
    context: Arc<Context>,
    identity: Arc<Identity>,
    text: String,
    windows: Windows,
    /// The window at hand, and those of its ranges that are still to come.
    outline: Option<Outline>,
    ranges: std::vec::IntoIter<KeyRange>,
    fragment_nodes: usize,
    /// The most memory for the images of one batch.
    batch_bytes: usize,
}

/// The next fragments of a document.
pub struct Staged {
    identity: Arc<Identity>,
    fragments: Vec<Arc<Fragment>>,
}

impl Loading {
    /// `memory` is about what loading may take beside the text and one copy of it: half for the outline of a window,
    /// and half for the batches that are being made, waiting and being stored.
    pub fn new(context: Arc<Context>, name: &str, source: Source, memory: usize) -> Result<Loading, Fault> {
        let Source { mut text, doctype } = source;
        // The entities are stored as JSON, in which each byte may become two.
        refuse_unstorable("the document's entities", 2 * encoded_len(&doctype))?;
        let identity = Arc::new(Identity { id: context.stamp(), name: name.into(), doctype });
        let fragment_nodes = context.fragment_nodes(text.len() / 4);
        // An outline's arrays double as they grow.
        let nodes = memory / 2 / (2 * Outline::NODE_BYTES + KEY_BYTES / fragment_nodes);
        let from_start = || Windows::new(Label::document(identity.id), nodes);
        let mut windows = from_start();
        let mut first = Some(windows.next(&mut text)?);
        // The DataGuide does not shrink while the collection is open. So a document with too many paths must be refused
        // before it has added them.
        let most_paths = context.guide.limit().min(memory / PATH_BYTES);
        if !windows.is_done() || first.as_ref().is_some_and(|only| only.outline.len() > most_paths) {
            let trial = Guide::new(most_paths);
            let try_out = |window: &Window| match label_paths(&window.outline, &trial, &identity.doctype) {
                Err(Fault::Limit(_)) if most_paths < context.guide.limit() => Err(Fault::Limit(format!(
                    "the document has more than {most_paths} label paths, which is all that there is memory for \
                     (total_request_memory_mb)"
                ))),
                outcome => outcome.map(drop),
            };
            first.iter().try_for_each(try_out)?;
            first.take_if(|_| !windows.is_done());
            while !windows.is_done() {
                try_out(&windows.next(&mut text)?)?;
            }
        }
        let windows = if first.is_some() { windows } else { from_start() };
        let (outline, ranges, batch_bytes) = (None, Vec::new().into_iter(), memory / 8);
        let mut loading = Loading { context, identity, text, windows, outline, ranges, fragment_nodes, batch_bytes };
        first.into_iter().for_each(|window| loading.cut(window));
        Ok(loading)
    }

    fn cut(&mut self, Window { outline, first, range }: Window) {
        self.ranges = range.cut(&outline.cuts(first, self.fragment_nodes)).into_iter();
        self.outline = Some(outline);
    }

    pub fn identity(&self) -> &Arc<Identity> {
        &self.identity
    }

    pub fn is_done(&self) -> bool {
        self.ranges.len() == 0 && self.windows.is_done()
    }

    /// Fragments with about this many bytes of text, or fewer if they are dense.
    pub fn next_batch(&mut self, bytes: usize) -> Result<Staged, Fault> {
        let (mut fragments, mut taken, mut memory) = (Vec::new(), 0, 0);
        while taken < bytes && memory <= self.batch_bytes && !self.is_done() {
            let (Some(outline), Some(range)) = (&self.outline, self.ranges.next()) else {
                // The old outline is dropped first, so that two are never in memory together.
                self.outline = None;
                let window = self.windows.next(&mut self.text)?;
                self.cut(window);
                continue;
            };
            let image = self.context.clip(outline, &range, &self.identity)?;
            if image.piece().xml.len() > NODE_BYTES {
                return Err(Fault::Limit(format!("one node passes the fixed limit of {} MiB", NODE_BYTES >> 20)));
            }
            taken += image.piece().xml.len();
            memory += image.memory() + FRAGMENT_BYTES;
            let address = self.context.new_address(&self.identity, &range.start);
            fragments.push(Fragment::new(&self.context.cache, address, image));
        }
        Ok(Staged { identity: self.identity.clone(), fragments })
    }
}

impl VersionStore {
    /// Adds fragments to the end of a document that has no name yet. It stays until it is listed or discarded.
    pub fn stage(&mut self, Staged { identity, fragments }: Staged) {
        let mut bytes = 0;
        for fragment in &fragments {
            bytes += fragment.pinned_image().own().len() as u64;
            self.unwritten.add(&fragment.address);
            self.fresh.push((identity.clone(), fragment.clone()));
        }
        let directory = match self.working.documents.get(&identity.id) {
            Some(document) => {
                let last = document.directory.at(&document.label().end());
                bytes += document.bytes;
                Some(document.directory.replace(last.start(), [&[last.clone()][..], &fragments].concat()))
            }
            None => Directory::new(fragments),
        };
        let Some(directory) = directory else { return };
        let id = identity.id;
        let document = Arc::new(Document { identity, revision: id, bytes, listed: false, directory });
        self.committed.documents.insert(id, document.clone());
        self.working.documents.insert(id, document);
        self.unwritten.documents.insert(id);
        self.unwritten.staged.insert(id);
        self.advance();
    }
}
