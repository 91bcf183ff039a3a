//! One commit of the feed: its JSON, and the part of it that a filter lets through.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::Serialize;
use transactions::Version;
use tree::Label;
use tree::history::{Change, Description, Omission, Operation};

use crate::error::Result;
use crate::node_id::node_id;
use crate::store::StoredCommit;
use crate::timestamp::Timestamp;

/// Which commits are shown, and which of their changes.
pub struct Filter {
    pub document: Option<String>,
    pub node: Option<Label>,
    pub author: Option<String>,
}

pub(super) struct Entry {
    pub version: Version,
    collection: u64,
    time: Timestamp,
    author: Option<String>,
    message: Option<String>,
    description: Description,
    /// The names of the documents that the commit has deleted or replaced, by their ids.
    ended: FxHashMap<u64, String>,
    /// Of the whole commit.
    json: Arc<str>,
}

#[derive(Serialize)]
struct ShownCommit<'a> {
    version: Version,
    time: String,
    author: Option<&'a str>,
    message: Option<&'a str>,
    changes: Vec<ShownChange<'a>>,
    #[serde(flatten)]
    truncation: Option<Truncation<'a>>,
}

#[derive(Serialize)]
struct Truncation<'a> {
    truncated: bool,
    documents: BTreeSet<&'a str>,
}

#[derive(Serialize)]
struct ShownChange<'a> {
    document: &'a str,
    op: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    path: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    before: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    after: Option<&'a str>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    truncated: bool,
}

impl Entry {
    pub fn new(collection: u64, row: StoredCommit) -> Result<Entry> {
        let StoredCommit { version, time, author, message, changes, ended } = row;
        let description = Description::from_json(&changes)?;
        let entry = Entry { version, collection, time, author, message, description, ended, json: Arc::default() };
        let Description { changes, omissions } = &entry.description;
        Ok(Entry { json: entry.render(&Vec::from_iter(changes), &Vec::from_iter(omissions)), ..entry })
    }

    /// About the memory that it takes: its JSON, and the same once more in parts.
    pub fn bytes(&self) -> usize {
        size_of::<Entry>() + 2 * self.json.len() + self.description.changes.len() * size_of::<Change>()
    }

    /// Its JSON with the changes that pass the filter, unless the commit does not pass.
    pub fn shown(&self, filter: &Filter) -> Option<Arc<str>> {
        if filter.author.is_some() && filter.author != self.author {
            return None;
        }
        if filter.document.is_none() && filter.node.is_none() {
            return Some(self.json.clone());
        }
        let is_named = |name: &str| filter.document.as_deref().is_none_or(|wanted| wanted == name);
        let Description { changes: all_changes, omissions: all_omissions } = &self.description;
        let changes = all_changes.iter().filter(|change| {
            is_named(&change.document) && filter.node.as_ref().is_none_or(|node| self.concerns(change, node))
        });
        let omissions = all_omissions.iter().filter(|omission| {
            is_named(&omission.document) && filter.node.as_ref().is_none_or(|node| self.may_concern(omission, node))
        });
        let (changes, omissions) = (Vec::from_iter(changes), Vec::from_iter(omissions));
        match changes.len() + omissions.len() {
            0 => None,
            all if all == all_changes.len() + all_omissions.len() => Some(self.json.clone()),
            _ => Some(self.render(&changes, &omissions)),
        }
    }

    /// Whether a change lies in a node's subtree, or has made or removed the node along with what was around it.
    fn concerns(&self, change: &Change, node: &Label) -> bool {
        let Some(label) = &change.label else { return self.has_ended(&change.document, node) };
        let reaches_down = match change.op {
            Operation::Rename => false,
            // The value of an element takes the place of its children, and leaves its attributes.
            Operation::ReplaceValue => !(node.is_in_tag() && node.parent() == *label),
            Operation::Insert | Operation::Delete | Operation::PutDocument | Operation::DeleteDocument => true,
        };
        node.contains(label) || (reaches_down && label.contains(node)) || self.has_ended(&change.document, node)
    }

    fn may_concern(&self, omission: &Omission, node: &Label) -> bool {
        let keys = omission.first.as_bytes()..=omission.last.as_bytes();
        omission.may_lie_in(node)
            || node.lineage().any(|ancestor| keys.contains(&ancestor))
            || self.has_ended(&omission.document, node)
    }

    /// Whether the node lay in a document of this name that the commit has deleted or replaced.
    fn has_ended(&self, document: &str, node: &Label) -> bool {
        node.document_id().and_then(|id| self.ended.get(&id)).is_some_and(|name| name == document)
    }

    fn render(&self, changes: &[&Change], omissions: &[&Omission]) -> Arc<str> {
        let truncation = omissions.iter().any(|omission| !omission.is_empty()).then(|| {
            let listed = changes.iter().map(|change| &*change.document);
            Truncation { truncated: true, documents: listed.chain(omissions.iter().map(|it| &*it.document)).collect() }
        });
        let changes = changes.iter().map(|change| ShownChange {
            document: &change.document,
            op: change.op.name(),
            id: change.label.as_ref().map(|label| node_id(self.collection, label)),
            path: change.path.as_deref(),
            before: change.before.as_deref(),
            after: change.after.as_deref(),
            truncated: change.is_cut,
        });
        let commit = ShownCommit {
            version: self.version,
            time: self.time.to_string(),
            author: self.author.as_deref(),
            message: self.message.as_deref(),
            changes: changes.collect(),
            truncation,
        };
        serde_json::to_string(&commit).expect("strings and numbers make JSON").into()
    }
}
