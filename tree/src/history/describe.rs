//! The changes of a commit, as the feed tells them.
//!
//! A commit knows which stored nodes differ. Readers know the nodes that queries find, so those are what is told:
//!
//! ```text
//! stored                                          told
//! the text 12.10 has gone, the text 9.90 is new   replace-value of /shop/item[2]/price
//! a line break and <tag/> have gone               delete of /shop/item[3]/tag
//! ```
//!
//! **Invariant.** Describing has no effect and fails only when it is interrupted. What cannot be read becomes an
//! omission, so the commit is stored all the same.

mod description;
mod nodes;
mod texts;

use std::sync::Arc;

pub use self::description::{Change, Description, Omission, Operation};
use self::nodes::Describer;
use super::{ChangedDocument, Commit, Difference, DifferenceKind};
use crate::fragment::state::Document;
use crate::model::fault::Fault;
use crate::view::View;

/// A list has this many changes of nodes at most.
const MOST_CHANGES: usize = 1000;
/// No change of a node is added to a list that has reached this size.
const MOST_BYTES: usize = 256 << 10;

/// A description in the making.
#[derive(Default)]
struct List {
    description: Description,
    bytes: usize,
}

impl Commit {
    /// `differences` are those of all documents that it has edited, in the order of the labels. `view` gives the
    /// context and the budget.
    pub fn describe(&self, view: &View, differences: &[Difference]) -> Result<Description, Fault> {
        let (views, mut list) = ([view.of_past(&self.before), view.of_past(&self.after)], List::default());
        let mut describer = Describer::new(self, &views, differences);
        for document in &self.documents {
            view.budget().work(1)?;
            match document.edited() {
                Some(sides) => list.add_edited(&mut describer, sides, within(differences, sides[0]))?,
                // This takes no more room than an omission would.
                None => list.add(whole(document)),
            }
        }
        Ok(list.description)
    }
}

fn within<'a>(differences: &'a [Difference], document: &Document) -> &'a [Difference] {
    let label = document.label();
    let rest = &differences[differences.partition_point(|difference| difference.label < label)..];
    &rest[..rest.partition_point(|difference| label.contains(&difference.label))]
}

fn whole(ChangedDocument { name, before, after }: &ChangedDocument) -> Change {
    let op = if after.is_some() { Operation::PutDocument } else { Operation::DeleteDocument };
    let label = after.as_ref().or(before.as_ref()).map(|document| document.label());
    Change { label, path: Some("/".into()), ..Change::new(name.clone(), op) }
}

impl List {
    fn add(&mut self, change: Change) {
        self.bytes += change.bytes();
        self.description.changes.push(change);
    }

    fn is_full(&self) -> bool {
        self.description.changes.len() >= MOST_CHANGES || self.bytes >= MOST_BYTES
    }

    fn add_edited(
        &mut self,
        describer: &mut Describer,
        sides: [&Arc<Document>; 2],
        differences: &[Difference],
    ) -> Result<(), Fault> {
        let (name, listed) = (&sides[0].identity.name, self.description.changes.len());
        let mut respelled = None;
        for difference in differences.iter().filter(|difference| difference.kind != DifferenceKind::Retagged) {
            let omit_from = |first| {
                let last = differences.last().unwrap_or(difference).label.end();
                Omission { document: name.clone(), first, last }
            };
            // A document that has entries goes on, so that it is not called truncated for a last line break.
            let is_worth_a_look = !self.is_full() || self.description.changes.len() > listed;
            let told = match is_worth_a_look.then(|| describer.describe(sides, difference)) {
                Some(Ok(told)) => told,
                Some(Err(Fault::Interrupted)) => return Err(Fault::Interrupted),
                Some(Err(_)) | None => {
                    self.description.omissions.push(omit_from(difference.label.clone()));
                    return Ok(());
                }
            };
            respelled = respelled.or(told.respelled);
            for change in told.changes {
                if self.is_full() {
                    let first = change.label.filter(|label| *label < difference.label);
                    self.description.omissions.push(omit_from(first.unwrap_or_else(|| difference.label.clone())));
                    return Ok(());
                }
                self.add(change);
            }
        }
        if self.description.changes.len() == listed {
            match respelled {
                Some(change) => self.add(change),
                None => self.description.omissions.push(Omission::of_nothing(name.clone())),
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
