//! Maps. A changed map shares all but one path of its trie with the old one, so a loop that adds keys is not quadratic.

use std::rc::Rc;

use rpds::HashTrieMap;
use tree::Budget;

use super::Seq;
use super::copied::Copied;
use crate::error::Res;
use crate::model::atomic::Atomic;
use crate::model::identity::Identity;
use crate::model::memory::Charge;

/// An entry, and its share of the trie.
const ENTRY_BYTES: usize = size_of::<Entry>() + size_of::<Identity>() + 96;

#[derive(Debug)]
struct Entry {
    /// Entries are listed in the order in which their keys were first added.
    serial: usize,
    key: Atomic,
    value: Seq,
    _charge: Charge,
}

#[derive(Clone, Debug, Default)]
struct Entries {
    trie: HashTrieMap<Identity, Entry>,
    added: usize,
    nesting: u16,
    copied: Copied,
}

#[derive(Clone, Debug, Default)]
pub struct Map(Rc<Entries>);

impl Map {
    pub fn len(&self) -> usize {
        self.0.trie.size()
    }

    pub fn get(&self, key: &Atomic) -> Option<&Seq> {
        self.0.trie.get(&Identity::of_key(key)).map(|entry| &entry.value)
    }

    /// Adds an entry, in place of the one with the same key.
    pub fn put(&mut self, budget: &Budget, key: Atomic, value: Seq) -> Res<()> {
        let mut charge = Charge::default();
        charge.grow(budget, ENTRY_BYTES)?;
        budget.work(4 + key.work())?;
        let (entries, identity) = (self.changing(budget)?, Identity::of_key(&key));
        entries.nesting = entries.nesting.max(value.nesting_around(budget)?);
        entries.added += 1;
        let serial = entries.trie.get(&identity).map_or(entries.added, |old| old.serial);
        entries.trie.insert_mut(identity, Entry { serial, key, value, _charge: charge });
        Ok(())
    }

    pub fn remove(&mut self, budget: &Budget, key: &Atomic) -> Res<()> {
        self.changing(budget)?.trie.remove_mut(&Identity::of_key(key));
        Ok(())
    }

    fn changing(&mut self, budget: &Budget) -> Res<&mut Entries> {
        let entries = Rc::make_mut(&mut self.0);
        entries.copied.note_change(budget, entries.trie.size())?;
        Ok(entries)
    }

    pub fn entries(&self, budget: &Budget) -> Res<impl Iterator<Item = (&Atomic, &Seq)> + use<'_>> {
        budget.work(1 + self.len())?;
        let mut entries: Vec<&Entry> = self.0.trie.values().collect();
        entries.sort_unstable_by_key(|entry| entry.serial);
        Ok(entries.into_iter().map(|entry| (&entry.key, &entry.value)))
    }

    pub(super) fn nesting(&self) -> u16 {
        self.0.nesting
    }
}
