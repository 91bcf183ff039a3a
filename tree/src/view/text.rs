//! A document's bytes, a stretch at a time.

use std::sync::Arc;

use super::View;
use crate::budget::Budget;
use crate::context::Context;
use crate::fragment::state::Document;
use crate::fragment::summary::Summary;
use crate::fragment::text::Joiner;
use crate::model::fault::Fault;
use crate::model::label::Label;

pub struct DocumentText {
    context: Arc<Context>,
    document: Arc<Document>,
    /// The start of the last fragment that was read.
    after: Label,
    joiner: Joiner,
}

impl DocumentText {
    pub fn new(context: Arc<Context>, document: Arc<Document>) -> DocumentText {
        DocumentText { context, document, after: Label::collection(), joiner: Joiner::default() }
    }

    /// Appends fragments until `out` has `bytes`, and says whether the document has ended. After a fault it can go
    /// on where it stopped.
    pub fn read(&mut self, bytes: usize, budget: &Budget, out: &mut String) -> Result<bool, Fault> {
        let Document { identity, directory, .. } = &*self.document;
        while let Some(fragment) = directory.after(&self.after) {
            if out.len() >= bytes {
                return Ok(false);
            }
            let ahead = directory.following(fragment.start(), None).map(|next| (&**identity, next));
            let image = self.context.image((identity, fragment), ahead, budget)?;
            self.joiner.push(image.own_text(), image.starts_in_root(), out);
            self.after = fragment.start().clone();
        }
        Ok(true)
    }
}

impl View {
    /// The length of a document's text. Only the fragments beside a seam that may be escaped are read, mostly none.
    pub fn length(&self, document: &Document) -> Result<u64, Fault> {
        let Document { identity, directory, bytes, .. } = document;
        let (mut length, mut joiner, mut after, seam) =
            (*bytes, Joiner::default(), Label::collection(), Summary::seam());
        while let Some(fragment) = directory.following(&after, (!joiner.may_escape_next()).then_some(&seam)).next() {
            let (image, mut joined) = (self.context.image((identity, fragment), [], self.budget())?, String::new());
            joiner.push(image.own_text(), image.starts_in_root(), &mut joined);
            length += (joined.len() - image.own().len()) as u64;
            after = fragment.start().clone();
        }
        Ok(length)
    }
}
