//! What a node request demands of the documents that its nodes lie in.

use std::sync::Arc;

use tree::{Node, View};

use crate::error::{Code, Result};
use crate::http::call::Call;
use crate::http::conditions::Conditions;

pub(super) struct Scope {
    collection: u64,
    /// The only document that nodes may lie in.
    document: Option<String>,
    conditions: Conditions,
    writes: bool,
}

impl Scope {
    pub fn of(call: &Call, collection: u64, writes: bool) -> Result<Scope> {
        let conditions = if writes { Conditions::of_write(call)? } else { Conditions::of_read(call) };
        Ok(Scope { collection, document: call.parameters.document.clone(), conditions, writes })
    }

    /// The document whose new ETag a conditional write is answered with.
    pub fn guarded_document(&self) -> Option<Arc<str>> {
        self.document.as_deref().filter(|_| !self.conditions.is_empty()).map(Arc::from)
    }

    /// Checks a node of `view` that a step reads or changes. The conditions are about the documents as they were
    /// `before` the request: those that it changes or, if it only reads, those that it reads.
    pub fn admit(&self, before: &View, view: &View, node: Node, is_changed: bool) -> Result<()> {
        if self.document.is_none() && self.conditions.is_empty() {
            return Ok(());
        }
        let name = view.document_name(node);
        if let Some(named) = self.document.as_deref().filter(|named| **named != *name) {
            return Err(Code::BadRequest.because(format!("the node lies in {name:?}, but document is {named:?}")));
        }
        if is_changed == self.writes { self.conditions.check(before, self.collection, &name) } else { Ok(()) }
    }
}
