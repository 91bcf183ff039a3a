//! From a footprint to the locks that it needs. None of this touches the table, so it runs outside the mutex.

use std::borrow::Cow;
use std::sync::Arc;

use dataguide::Guide;
use rustc_hash::FxHashSet;
use tree::TransactionId;
use tree::footprint::{Footprint, Read, Scope, Span, Write};

use crate::escalation::{MANY_LOCKS, escalate};
use crate::index::{Entry, Index, until};
use crate::lock::{Lock, LockInfo, Resource, Values};
use crate::mode::{Mode, SIX};
use crate::stretches::Stretches;

/// A mapping from footprints to locks.
///
/// **Invariant.** If a write can change what a read saw, or two writes do not commute, their locks conflict.
pub trait Protocol: Send + Sync {
    fn name(&self) -> &'static str;
    fn read(&self, read: &Read, scope: &Scope, locks: &mut Locks);
    fn write(&self, write: &Write, locks: &mut Locks);

    /// The modes that two locks of one owner on one thing can be converted to.
    fn conversions(&self) -> &'static [&'static Mode] {
        &[]
    }
}

/// How long read locks last. Write locks always last to the end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Isolation {
    #[default]
    Serializable,
    /// Locks on nodes that were found are long, those against phantoms short.
    Repeatable,
    Committed,
    /// Like `Committed` here: the caller drops the reads that need no locks.
    Uncommitted,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Policy {
    /// Anything deeper is locked with its ancestor at this depth. 0 locks whole documents.
    pub depth: Option<u32>,
    /// Read locks are update locks, and long at every isolation level.
    pub for_update: bool,
    pub isolation: Isolation,
}

/// The locks that a protocol has asked for so far.
pub struct Locks<'a> {
    pub(crate) guide: &'a Guide,
    pub(crate) depth: u32,
    pub(crate) for_update: bool,
    /// What the locks for the read at hand are limited to.
    pub(crate) stretches: Option<Stretches>,
    long: bool,
    conversions: &'static [&'static Mode],
    list: Vec<Lock>,
    compact_at: usize,
}

/// A new lock is dropped at once if one of this many before it covers it.
const RECENT: usize = 32;

impl Locks<'_> {
    /// A lock that lasts as long as the read or write at hand needs.
    pub(crate) fn lock(&self, resource: Resource, mode: &'static Mode, span: Span, values: Values) -> Lock {
        Lock { resource, mode, span, stretches: self.stretches.clone(), values, long: self.long }
    }

    pub(crate) fn add(&mut self, resource: Resource, mode: &'static Mode, span: Span, values: Values) {
        self.push(self.lock(resource, mode, span, values));
    }

    pub(crate) fn push(&mut self, lock: Lock) {
        for earlier in self.list.iter_mut().rev().take(RECENT).filter(|earlier| earlier.resource == lock.resource) {
            if earlier.covers(&lock) {
                return;
            }
            if let Some(mode) = earlier.conversion(&lock, self.conversions) {
                earlier.mode = mode;
                return;
            }
        }
        self.list.push(lock);
        if self.list.len() >= self.compact_at {
            self.compact();
        }
    }

    fn compact(&mut self) {
        let mut seen = FxHashSet::default();
        let distinct: Vec<&Lock> = self.list.iter().filter(|&lock| seen.insert(lock)).collect();
        let (mut list, rest) =
            if distinct.len() > MANY_LOCKS { escalate(distinct.into_iter()) } else { (Vec::new(), distinct) };
        list.extend(rest.into_iter().cloned());
        self.compact_at = 2 * list.len().max(MANY_LOCKS);
        self.list = list;
    }
}

/// All the locks of one request, which are granted together or not at all.
#[derive(Clone, Debug)]
pub struct Request {
    locks: Arc<Vec<Lock>>,
    /// The patterns among the locks have been applied to this many of the guide's paths.
    paths: usize,
    pub(crate) conversions: &'static [&'static Mode],
}

pub fn request(protocol: &dyn Protocol, footprint: &Footprint, guide: &Guide, policy: Policy) -> Request {
    let paths = guide.size();
    let mut locks = Locks {
        guide,
        depth: policy.depth.unwrap_or(u32::MAX),
        for_update: policy.for_update,
        stretches: None,
        long: true,
        conversions: protocol.conversions(),
        list: Vec::with_capacity(16),
        compact_at: 2 * MANY_LOCKS,
    };
    for write in &footprint.writes {
        protocol.write(write, &mut locks);
    }
    let passages = footprint.passages();
    for (read, scope) in footprint.reads() {
        locks.for_update = policy.for_update && !passages.contains(&(read, &scope.span));
        locks.stretches = None;
        locks.long = policy.for_update
            || match policy.isolation {
                Isolation::Serializable => true,
                Isolation::Repeatable => !matches!(read, Read::Path { .. } | Read::Neighbour { .. } | Read::Documents),
                Isolation::Committed | Isolation::Uncommitted => false,
            };
        protocol.read(read, scope, &mut locks);
    }
    if locks.list.len() > RECENT {
        locks.compact();
    }
    Request { locks: Arc::new(locks.list), paths, conversions: locks.conversions }
}

/// The write locks of a transaction that has ended.
#[derive(Debug, Default)]
pub struct Released(pub(crate) Vec<Lock>);

impl Released {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Their memory, counted in plain locks.
    pub(crate) fn weight(&self) -> usize {
        self.0.len() + self.0.iter().map(Lock::detail_bytes).sum::<usize>() / size_of::<Lock>()
    }
}

impl Request {
    pub(crate) fn locks(&self) -> &[Lock] {
        &self.locks
    }

    /// The locks that its patterns yield on paths made since it was built, among the guide's first `paths`.
    pub(crate) fn late_locks(&self, guide: &Guide, paths: usize) -> Vec<Lock> {
        let mut late = Vec::new();
        for lock in self.locks.iter().filter(|_| self.paths < paths) {
            if let Resource::Pattern(reach) = &lock.resource {
                late.extend(reach.among(guide, self.paths..paths).map(|id| lock.on_path(id, guide)));
            }
        }
        late
    }

    /// The request with each write lock spread over the node above. A new node gets another label whenever its insert
    /// is planned, so only such locks can cover those of the next evaluation.
    pub fn widened(&self) -> Request {
        let widen = |lock: &Lock| {
            let root = lock.span.root();
            let above = if lock.span.first == root && root.steps() > 1 { root.parent() } else { root };
            Lock { span: if lock.mode.writes { Span::subtree(&above) } else { lock.span.clone() }, ..lock.clone() }
        };
        let mut seen = FxHashSet::default();
        let locks = self.locks.iter().map(widen).filter(|lock| seen.insert(lock.clone())).collect();
        Request { locks: Arc::new(locks), ..self.clone() }
    }

    /// Its locks, with owner 0.
    pub fn describe(&self, guide: &Guide) -> Vec<LockInfo> {
        self.locks.iter().map(|lock| lock.describe(TransactionId::default(), false, guide)).collect()
    }

    /// Whether it would have had to wait for these locks, so that its footprint may be out of date.
    ///
    /// The paths and values that a write locks were found in the subtree that it changes. So any write within that
    /// subtree outdates them, also one that changes no value, such as a new attribute.
    pub fn conflicts_with(&self, released: &Released, guide: &Guide) -> bool {
        let late = self.late_locks(guide, guide.size());
        let mut wanted = self.locks.iter().chain(&late).map(|lock| match lock.resource {
            Resource::Path(_) if lock.mode.covers(&SIX) => Cow::Owned(Lock {
                resource: lock.resource.clone(),
                span: lock.span.clone(),
                stretches: None,
                values: Values::Any,
                ..*lock
            }),
            _ => Cow::Borrowed(lock),
        });
        if released.0.len().min(self.locks.len() + late.len()) <= 2 * RECENT {
            return wanted.any(|lock| released.0.iter().any(|held| lock.waits_for(held)));
        }
        let mut index = Index::default();
        for lock in &released.0 {
            index.insert(Entry { owner: TransactionId::default(), granted: true, lock: lock.clone() });
        }
        wanted.any(|lock| index.meeting(&lock, |mode, _| lock.mode.waits_for(mode), |_, _| until(true)).is_break())
    }
}
