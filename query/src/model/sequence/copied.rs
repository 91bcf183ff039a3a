//! Counts the memory that a changed map or array does not share with the one that it was made from.

use tree::Budget;

use crate::error::Res;
use crate::model::memory::Charge;

/// The most that one level of a trie takes, and what an entry takes of all levels.
const LEVEL_BYTES: usize = 640;
const ENTRY_BYTES: usize = 32;

/// What one version has copied of a trie. A clone is a new version, which has copied nothing yet.
#[derive(Debug, Default)]
pub struct Copied {
    charge: Charge,
    bytes: usize,
    /// Whether another version may hold the same trie.
    is_derived: bool,
}

impl Clone for Copied {
    fn clone(&self) -> Copied {
        Copied { is_derived: true, ..Copied::default() }
    }
}

impl Copied {
    /// A change copies one path from the root, and all changes together no more than the whole trie of so many entries.
    pub fn note_change(&mut self, budget: &Budget, entries: usize) -> Res<()> {
        if !self.is_derived {
            return Ok(());
        }
        let path = LEVEL_BYTES * (1 + (entries + 1).ilog(32) as usize);
        let more = path.min((128 + ENTRY_BYTES * entries).saturating_sub(self.bytes));
        self.bytes += more;
        self.charge.grow(budget, more)
    }
}
