//! What the history must say: it has the versions of the serial replay, and no others.

use std::ops::Bound;

use tree::{Node, View};
use xmltm_transactions::{Snapshot, Version};

use super::{Checked, Oracle, ensure, revisions, texts};
use crate::history::CommitRow;
use crate::work::members;
use crate::{description, naive};

/// So many ids are looked up in a past state that is read whole.
const IDS: usize = 40;

impl Oracle {
    /// The history's rows, once `version` is stored.
    pub fn check_kept(&self, found: &[Version], version: Version) -> Checked {
        let due = Vec::from_iter((1..=version.0).filter(|&it| self.history[it as usize].is_kept).map(Version));
        ensure(found == due, || format!("the history has {found:?}, not {due:?}"))
    }

    pub fn check_description(&self, CommitRow { version, changes, .. }: &CommitRow) -> Checked {
        let [before, after] = [version.0 - 1, version.0].map(|version| &self.history[version as usize]);
        let texts_differ = |name: &str| before.texts.get(name) != after.texts.get(name);
        description::check(changes, [&before.model, &after.model], texts_differ).map_err(|problem| {
            format!("version {version} is told as {changes}\n{problem}\nfrom {:?}\nto {:?}", before.texts, after.texts)
        })
    }

    /// Reads all of a past state, which `view` shows.
    pub fn check_past(&self, Snapshot { state, version }: &Snapshot, view: &View) -> Checked {
        let then = &self.history[version.0 as usize];
        if self.is_serializable {
            self.check_ids_at(*version, view, IDS.min(self.labels.len()))?;
        }
        let found = texts(view, state);
        ensure(found == then.texts, || format!("version {version} reads {found:?}, not {:?}", then.texts))?;
        ensure(revisions(state) == then.revisions, || format!("version {version} has other revisions than it had"))?;
        let lengths = state.documents(Bound::Unbounded).map(|document| document.bytes as usize);
        ensure(lengths.eq(found.values().map(String::len)), || format!("version {version} has wrong lengths"))?;
        then.model.documents.iter().try_for_each(|(name, document)| {
            let is_same = has_labels(view, view.document(name).unwrap().unwrap(), document);
            ensure(is_same, || format!("version {version} has other ids in {name} than it had"))
        })
    }
}

fn has_labels(view: &View, node: Node, naive: &naive::Node) -> bool {
    let found = members(view, node).unwrap();
    naive.committed.as_ref().is_some_and(|(label, _)| view.label(node).unwrap().as_bytes() == label)
        && found.len() == naive.members().count()
        && found.into_iter().zip(naive.members()).all(|(node, naive)| has_labels(view, node, naive))
}
