//! What all protocols read from a footprint in the same way.

use std::sync::Arc;

use tree::Label;
use tree::footprint::{Gap, Read, Side, Span, Target, Write};

use crate::lock::{Resource, Values};
use crate::mode::{Mode, S, X};
use crate::request::Locks;

pub fn target(write: &Write) -> &Target {
    let (Write::Insert { node, .. }
    | Write::Delete { node, .. }
    | Write::Value { node, .. }
    | Write::Rename { node, .. }
    | Write::Document { node, .. }) = write;
    node
}

/// The two edges that lead into a gap among the children of `parent`.
pub fn edges<'a>(parent: &'a Label, gap: &'a Gap) -> [(&'a Label, Side); 2] {
    [
        gap.before.as_ref().map_or((parent, Side::FirstChild), |before| (before, Side::NextSibling)),
        gap.after.as_ref().map_or((parent, Side::LastChild), |after| (after, Side::PreviousSibling)),
    ]
}

impl Locks<'_> {
    /// Locks the names of documents if the read is of them, and tells whether it was.
    pub(super) fn read_names(&mut self, read: &Read) -> bool {
        match read {
            Read::Document(name) => self.name(&S, name),
            Read::Documents => self.add(Resource::Names, &S, Span::everything(), Values::Any),
            _ => return false,
        }
        true
    }

    pub(super) fn write_names(&mut self, write: &Write) {
        if let Write::Document { name, .. } = write {
            self.name(&X, name);
        }
    }

    fn name(&mut self, mode: &'static Mode, name: &Arc<str>) {
        self.add(Resource::Names, mode, Span::everything(), Values::one_of(std::slice::from_ref(name)));
    }
}
