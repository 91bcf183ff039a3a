//! What a collection shows of itself: sizes, transactions, locks, label paths, and what a request would do.

use std::ops::Bound;
use std::sync::Arc;
use std::time::Instant;

use dataguide::{GuideId, Kind};
use locks::{Isolation, LockInfo, Policy};
use schemars::JsonSchema;
use serde::Serialize;
use transactions::{LockEntry, Locking, Snapshot};
use tree::footprint::Read;
use tree::{Recording, View};
use uuid::Uuid;

use super::requests::Work;
use super::transactions::IsolationName;
use crate::error::Result;
use crate::manager::SharedManager;
use crate::shared::Shared;

pub struct Inspector {
    shared: Arc<Shared>,
    manager: Arc<SharedManager>,
}

#[derive(Default, Serialize, JsonSchema)]
pub struct Sizes {
    documents: usize,
    bytes: u64,
    fragments: usize,
    version: u64,
}

#[derive(Serialize, JsonSchema)]
pub struct OpenTransaction {
    #[schemars(with = "String")]
    pub id: Uuid,
    author: Option<String>,
    read_only: bool,
    #[serde(with = "IsolationName")]
    isolation: Isolation,
    age_ms: u64,
    idle_ms: u64,
    updates: usize,
    locks: usize,
    waits_for: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
pub struct Lock {
    #[serde(skip_serializing_if = "Option::is_none")]
    transaction: Option<String>,
    /// It is left out of a lock that nobody holds, and null if the holder has no author.
    #[serde(skip_serializing_if = "Option::is_none")]
    author: Option<Option<String>>,
    path: String,
    mode: &'static str,
    predicate: Option<String>,
    /// The first and last label that it covers.
    within: Option<[String; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    granted: Option<bool>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    waits_for: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
pub struct LabelPath {
    path: String,
    depth: u32,
}

#[derive(Serialize, PartialEq, Eq, PartialOrd, Ord, JsonSchema)]
pub struct Constraint {
    path: String,
    predicate: Option<String>,
}

#[derive(Serialize, JsonSchema)]
pub struct Explanation {
    constraints: Vec<Constraint>,
    locks: Vec<Lock>,
    side_tables: Vec<String>,
    candidate_fragments: usize,
}

impl From<LockInfo> for Lock {
    fn from(LockInfo { path, mode, predicate, span, .. }: LockInfo) -> Lock {
        let within = span.map(|span| [span.first.to_string(), span.last.to_string()]);
        Lock { transaction: None, author: None, path, mode, predicate, within, granted: None, waits_for: Vec::new() }
    }
}

impl Inspector {
    pub(super) fn new(shared: Arc<Shared>, manager: Arc<SharedManager>) -> Inspector {
        Inspector { shared, manager }
    }

    pub fn sizes(&self) -> Sizes {
        let snapshot = self.manager.snapshot();
        let mut sizes =
            Sizes { documents: snapshot.state.document_count(), version: snapshot.version.0, ..Sizes::default() };
        for document in snapshot.state.documents(Bound::Unbounded) {
            sizes.bytes += document.bytes;
            sizes.fragments += document.fragments();
        }
        sizes
    }

    /// Oldest first.
    pub fn transactions(&self) -> Result<Vec<OpenTransaction>> {
        let open = self.manager.step(|manager| Ok(manager.monitor().transactions(Instant::now())))?;
        let described = open.into_iter().map(|open| OpenTransaction {
            id: open.id,
            author: open.author.as_deref().map(String::from),
            read_only: open.is_read_only,
            isolation: open.isolation,
            age_ms: open.age.as_millis() as u64,
            idle_ms: open.idle.as_millis() as u64,
            updates: open.updates,
            locks: open.locks,
            waits_for: open.waits_for,
        });
        Ok(described.collect())
    }

    pub fn locks(&self) -> Result<Vec<Lock>> {
        let entries = self.manager.step(|manager| Ok(manager.monitor().locks()))?;
        let described = entries.into_iter().map(|LockEntry { lock, transaction, author, waits_for }| Lock {
            transaction: Some(transaction),
            author: Some(author.as_deref().map(String::from)),
            granted: Some(lock.granted),
            waits_for,
            ..lock.into()
        });
        Ok(described.collect())
    }

    /// The paths that the committed documents have, each after its parent.
    pub async fn label_paths(&self) -> Result<Vec<LabelPath>> {
        let context = self.manager.context.clone();
        let snapshot = self.manager.snapshot();
        let job = move |budget| {
            let view = snapshot.view(&context, budget);
            let guide = view.guide();
            let is_shown = |&id: &GuideId| !matches!(guide.node(id).kind, Kind::Prolog | Kind::Namespace);
            let ids: Vec<GuideId> = (1..guide.size() as u32).map(GuideId).filter(is_shown).collect();
            let mut paths = Vec::new();
            for id in view.committed_paths(&ids)? {
                let path = guide.path(id);
                // The text is copied once more into the answer.
                view.budget().allocate(size_of::<LabelPath>() + 2 * path.len())?;
                paths.push(LabelPath { path, depth: guide.node(id).depth });
            }
            paths.sort_unstable_by(|a, b| a.path.split('/').cmp(b.path.split('/')));
            Ok(paths)
        };
        self.shared.scheduler.evaluate(job).await
    }

    /// Runs work on the latest snapshot or a past one, and tells what it read and would lock.
    pub async fn explain<T>(
        &self,
        past: Option<Snapshot>,
        for_update: bool,
        work: impl Work<T>,
    ) -> Result<Explanation> {
        let Locking { protocol, depth } = self.manager.step(|manager| Ok(manager.locking()))?;
        let context = self.manager.context.clone();
        let snapshot = past.unwrap_or_else(|| self.manager.snapshot());
        let job = move |budget| {
            let recording = if for_update { Recording::ReadsForUpdate } else { Recording::Reads };
            let view = View::new(context.clone(), snapshot.state.clone(), None, recording, budget);
            work(&view)?;
            let (footprint, guide) = (view.footprint(), view.guide());
            let mut constraints = Vec::new();
            for (read, _) in footprint.reads() {
                if let Read::Path { anchor, pattern, range } = read {
                    let path = format!("{}{pattern}", guide.path(*anchor).trim_end_matches('/'));
                    constraints.push(Constraint { path, predicate: range.as_ref().map(ToString::to_string) });
                }
            }
            constraints.sort();
            constraints.dedup();
            let policy = Policy { depth, for_update, isolation: Isolation::Serializable };
            let locks = locks::request(protocol, &footprint, guide, policy).describe(guide).into_iter().map(Lock::from);
            Ok(Explanation {
                constraints,
                locks: locks.collect(),
                side_tables: view.side_tables_read(),
                candidate_fragments: view.fragments_read(),
            })
        };
        self.shared.scheduler.evaluate(job).await
    }
}
