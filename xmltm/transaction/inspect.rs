//! What a collection shows of itself: sizes, transactions, locks, label paths, and what a request would do.

use std::ops::Bound;

use dataguide::{GuideId, Kind};
use locks::{Isolation, LockInfo, Owner, Policy};
use rustc_hash::FxHashMap;
use schemars::JsonSchema;
use serde::Serialize;
use tree::footprint::Read;
use tree::{Recording, View};
use uuid::Uuid;

use super::collection::Collection;
use super::desk::Desk;
use super::ending::IsolationName;
use super::evaluation::Work;
use crate::error::Result;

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
        Lock { transaction: None, path, mode, predicate, within, granted: None, waits_for: Vec::new() }
    }
}

impl Desk {
    fn name_of(&self, owner: Owner) -> String {
        self.id_of(owner).map_or_else(|| format!("request-{owner}"), |id| id.to_string())
    }

    fn waits_for(&self, owner: Owner) -> Vec<String> {
        self.table.waits_for(owner).into_iter().map(|other| self.name_of(other)).collect()
    }
}

impl Collection {
    pub fn sizes(&self) -> Sizes {
        let snapshot = self.published.read().clone();
        let mut sizes =
            Sizes { documents: snapshot.state.document_count(), version: snapshot.version, ..Sizes::default() };
        for document in snapshot.state.documents(Bound::Unbounded) {
            sizes.bytes += document.bytes;
            sizes.fragments += document.fragments();
        }
        sizes
    }

    /// Oldest first.
    pub fn transactions(&self) -> Result<Vec<OpenTransaction>> {
        self.at_desk(|desk| {
            let mut open: Vec<_> = desk.transactions.iter().collect();
            open.sort_unstable_by_key(|(owner, _)| **owner);
            let described = open.into_iter().filter_map(|(&owner, transaction)| {
                let session = transaction.session.as_ref()?;
                Some(OpenTransaction {
                    id: session.id,
                    read_only: session.snapshot.is_some(),
                    isolation: transaction.isolation,
                    age_ms: transaction.started.elapsed().as_millis() as u64,
                    idle_ms: session.last_used.elapsed().as_millis() as u64,
                    updates: transaction.updates,
                    locks: desk.table.count(owner),
                    waits_for: desk.waits_for(owner),
                })
            });
            Ok(described.collect())
        })
    }

    pub fn locks(&self) -> Result<Vec<Lock>> {
        self.at_desk(|desk| {
            // A waiter may want thousands of locks, and finding its blockers tests them all.
            let mut blockers = FxHashMap::default();
            let mut waits_for = |owner| blockers.entry(owner).or_insert_with(|| desk.waits_for(owner)).clone();
            let described = desk.table.locks().into_iter().map(|lock| Lock {
                transaction: Some(desk.name_of(lock.owner)),
                granted: Some(lock.granted),
                waits_for: if lock.granted { Vec::new() } else { waits_for(lock.owner) },
                ..lock.into()
            });
            Ok(described.collect())
        })
    }

    /// The paths that the documents have, open transactions' included, each after its parent.
    pub fn label_paths(&self) -> Result<Vec<LabelPath>> {
        let states = self.at_desk(|desk| Ok([desk.ledger.committed().clone(), desk.ledger.working().clone()]))?;
        let (guide, present) = (&self.context.guide, states[0].summary().union(&states[1].summary()));
        let shown =
            |&id: &GuideId| present.may_hold(id) && !matches!(guide.node(id).kind, Kind::Prolog | Kind::Namespace);
        let ids = (1..guide.size() as u32).map(GuideId).filter(shown);
        let mut paths: Vec<LabelPath> =
            ids.map(|id| LabelPath { path: guide.path(id), depth: guide.node(id).depth }).collect();
        paths.sort_unstable_by(|a, b| a.path.split('/').cmp(b.path.split('/')));
        Ok(paths)
    }

    /// Runs work on a snapshot, and tells what it read and would lock.
    pub async fn explain<T>(&self, for_update: bool, work: impl Work<T>) -> Result<Explanation> {
        let (protocol, depth) = self.at_desk(|desk| Ok((desk.protocol, desk.lock_depth)))?;
        let (context, state) = (self.context.clone(), self.published.read().state.clone());
        let job = move |budget| {
            let view = View::new(context.clone(), state.clone(), None, Recording::Reads, budget);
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
        self.commons.evaluate(job).await
    }
}
