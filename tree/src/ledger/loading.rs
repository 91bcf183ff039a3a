//! Bringing a new document in. Its fragments are staged a batch at a time, under no name, so that a large one is
//! stored between other requests' writes. Giving it its name is then a small step.

use std::sync::Arc;

use dataguide::Guide;

use super::Ledger;
use crate::cache::Fragment;
use crate::context::Context;
use crate::directory::Directory;
use crate::fault::Fault;
use crate::image::label_paths;
use crate::intake::Source;
use crate::label::Label;
use crate::state::{Document, Identity};
use crate::text::{KeyRange, Outline};

/// A node cannot be cut, and PostgreSQL takes no statement above 1 GiB, which may hold two images of it.
const NODE_BYTES: usize = 256 << 20;

pub struct Loading {
    context: Arc<Context>,
    identity: Arc<Identity>,
    outline: Outline,
    ranges: std::vec::IntoIter<KeyRange>,
}

/// The next fragments of a document.
pub struct Staged {
    identity: Arc<Identity>,
    fragments: Vec<Arc<Fragment>>,
}

impl Loading {
    /// `memory` is what the document's outline may take beyond the length of its text.
    pub fn new(context: Arc<Context>, name: &str, source: Source, memory: usize) -> Result<Loading, Fault> {
        let identity = Arc::new(Identity { id: context.stamp(), name: name.into(), doctype: source.doctype });
        let (label, memory) = (Label::document(identity.id), memory.saturating_add(source.text.len()));
        let outline = Outline::number(source.text, label.clone(), memory)?;
        // The guide never shrinks, so a document that cannot fit must not be let in to fill it.
        if outline.len() > context.guide.limit() {
            label_paths(&outline, &Guide::new(context.guide.limit()), &identity.doctype)?;
        }
        let ranges = KeyRange::of_document(&label).cut(&outline.cuts(1, context.fragment_nodes())).into_iter();
        Ok(Loading { context, identity, outline, ranges })
    }

    pub fn identity(&self) -> &Arc<Identity> {
        &self.identity
    }

    pub fn is_done(&self) -> bool {
        self.ranges.len() == 0
    }

    /// Fragments with about this many bytes of text.
    pub fn next_batch(&mut self, bytes: usize) -> Result<Staged, Fault> {
        let (mut fragments, mut taken) = (Vec::new(), 0);
        while taken < bytes
            && let Some(range) = self.ranges.next()
        {
            let image = self.context.clip(&self.outline, &range, &self.identity)?;
            if image.piece().xml.len() > NODE_BYTES {
                return Err(Fault::Limit(format!("one node passes the fixed limit of {} MiB", NODE_BYTES >> 20)));
            }
            taken += image.piece().xml.len();
            let address = self.context.new_address(&self.identity, &range.start);
            fragments.push(Fragment::new(&self.context.cache, address, image));
        }
        Ok(Staged { identity: self.identity.clone(), fragments })
    }
}

impl Ledger {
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
