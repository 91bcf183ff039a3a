//! What each open transaction has done to a document as a whole: its revision, and its size.
//!
//! A transaction sees the committed document with its own edits, since it can read all of it only while nobody else has
//! any. The revision of that text changes with its own edits and with the commits of others, never with their rollbacks.

use rustc_hash::FxHashMap;

use crate::context::Context;
use crate::model::transaction::TransactionId;

struct Share {
    revision: u64,
    /// The committed revision that `revision` was given on top of.
    base: u64,
    /// The bytes that the transaction has added, less those that it has removed.
    growth: i64,
}

/// The open transactions that have edited one document.
#[derive(Default)]
pub(super) struct Writers {
    shares: FxHashMap<TransactionId, Share>,
    /// By how much the document grows if all transactions that lengthen it commit, and all others roll back.
    most_growth: i64,
}

impl Share {
    fn revision_on(&mut self, committed: u64, context: &Context) -> u64 {
        if self.base != committed {
            (self.revision, self.base) = (context.stamp(), committed);
        }
        self.revision
    }
}

impl Writers {
    pub fn is_empty(&self) -> bool {
        self.shares.is_empty()
    }

    /// By how much the committed document could grow, whoever commits, after a transaction's further change of size.
    pub fn most_growth_with(&self, transaction: TransactionId, change: i64) -> i64 {
        let own = self.shares.get(&transaction).map_or(0, |share| share.growth);
        self.most_growth - own.max(0) + (own + change).max(0)
    }

    pub fn edit(&mut self, transaction: TransactionId, change: i64, committed: u64, context: &Context) {
        self.most_growth = self.most_growth_with(transaction, change);
        let growth = self.shares.get(&transaction).map_or(0, |share| share.growth) + change;
        self.shares.insert(transaction, Share { revision: context.stamp(), base: committed, growth });
    }

    /// The revision of the committed document with this transaction's edits.
    pub fn revision_for(&mut self, transaction: TransactionId, committed: u64, context: &Context) -> u64 {
        self.shares.get_mut(&transaction).map_or(committed, |share| share.revision_on(committed, context))
    }

    /// The revision of the committed document with the edits of all.
    pub fn working_revision(&mut self, committed: u64, context: &Context) -> u64 {
        match self.shares.len() {
            0 | 1 => self.shares.values_mut().next().map_or(committed, |only| only.revision_on(committed, context)),
            _ => context.stamp(),
        }
    }

    pub fn remove(&mut self, transaction: TransactionId) {
        self.most_growth -= self.shares.remove(&transaction).map_or(0, |share| share.growth.max(0));
    }
}
