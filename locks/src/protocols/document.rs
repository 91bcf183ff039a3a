//! The baseline: S or X on whole documents.

use tree::footprint::{Read, Scope, Write};

use super::parts::target;
use crate::lock::{Resource, Values, cut};
use crate::mode::{S, U, X};
use crate::request::{Locks, Protocol};

pub struct Documents;

impl Protocol for Documents {
    fn name(&self) -> &'static str {
        "document"
    }

    fn read(&self, read: &Read, scope: &Scope, locks: &mut Locks) {
        if !locks.read_names(read) {
            let mode = if locks.for_update { &U } else { &S };
            locks.add(Resource::Document, mode, cut(&scope.span, 0), Values::Any);
        }
    }

    fn write(&self, write: &Write, locks: &mut Locks) {
        locks.write_names(write);
        locks.add(Resource::Document, &X, cut(&target(write).span, 0), Values::Any);
    }
}
