//! Following a source: rows that SQL has changed come in as requests of their own, under ordinary locks.
//!
//! A trigger notes the keys durably, and an entry is deleted only after the commit that shows its row. So whatever
//! fails here is simply tried again in the next sweep. A row whose document is locked waits apart from the others.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::future::join_all;
use schemars::JsonSchema;
use serde::Serialize;
use tree::{Plan, View, intake};

use super::collection::Collection;
use super::documents::DOCUMENT_NAME_BYTES;
use super::evaluation::Evaluated;
use super::follower::Follower;
use super::gate::to_the_end;
use super::request::{Access, Intent};
use super::service::Service;
use crate::error::{Code, Error, Result};
use crate::store::{Backlog, Noted, Reading, SeenRow, Source};

const POLL: Duration = Duration::from_millis(150);
/// Every so many sweeps look at the table's definition, even if no row has changed.
const SWEEPS_PER_INSPECTION: u64 = 5;
/// How often sources whose collections are not open are looked for.
const SEARCH: Duration = Duration::from_secs(1);
const MOST_WAITING: usize = 256;
const LOCK_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Serialize, JsonSchema)]
pub struct SourceState {
    source: Source,
    source_status: SourceStatus,
}

#[derive(Serialize, JsonSchema)]
struct SourceStatus {
    problem: Option<String>,
    #[serde(flatten)]
    backlog: Backlog,
}

/// A row, and the revision that its document had before the row was read.
struct Import {
    row: Noted,
    revision: Option<u64>,
}

impl Follower {
    async fn run(self: Arc<Self>, collection: Weak<Collection>) {
        for round in 0.. {
            let Some(collection) = collection.upgrade().filter(|collection| collection.is_open()) else { return };
            let wishes = self.asked.load(SeqCst);
            let inspects = round % SWEEPS_PER_INSPECTION == 0 || self.problem.lock().is_some();
            let problem = self.sweep(&collection, inspects).await.err().map(|error| error.detail);
            if std::mem::replace(&mut *self.problem.lock(), problem.clone()) != problem
                && let Some(problem) = problem
            {
                tracing::warn!(collection = ?collection.name, "cannot follow the source: {problem}");
            }
            drop(collection);
            self.swept.send_replace(wishes);
            tokio::time::timeout(POLL, self.wake.notified()).await.ok();
        }
    }

    async fn sweep(self: &Arc<Self>, collection: &Arc<Collection>, inspects: bool) -> Result<()> {
        let (store, longest) = (&collection.commons.store, collection.commons.settings.max_document_mb << 20);
        let (mut after, mut outcome) = (0, Ok(()));
        loop {
            let (waiting, state) = (self.waiting.lock().clone(), collection.published.read().state.clone());
            let held_back = waiting.iter().map(String::as_str).collect();
            let reading = Reading { after, held_back, inspects, longest };
            let (rows, has_more) = store.read_source(collection.lease, reading).await?;
            after = rows.last().map_or(after, |row| row.entries[0]);
            let revision = |key: &str| state.document(key).map(|document| document.revision);
            let imports: Vec<Import> =
                rows.into_iter().map(|row| Import { revision: revision(&row.key), row }).collect();
            drop(state);
            let attempt = |import: Import| async { (collection.take_in(&import, Duration::ZERO).await, import) };
            // Side by side, they share batches.
            let attempts = join_all(imports.into_iter().map(attempt)).await;
            let mut done = Vec::new();
            for (attempt, import) in attempts {
                match attempt {
                    Ok(()) => done.extend(import.row.entries),
                    Err(Error { code: Code::LockTimeout, .. }) => self.wait_apart(collection.clone(), import),
                    Err(Error { code: Code::PreconditionFailed, .. }) => {}
                    Err(error) => outcome = Err(error),
                }
            }
            if !done.is_empty() {
                store.settle_source_changes(collection.lease.collection, &done).await?;
            }
            if !has_more || !collection.is_open() {
                return outcome;
            }
        }
    }

    /// Queues a row for its locks, so that a stream of other transactions cannot keep it out for ever.
    fn wait_apart(self: &Arc<Self>, collection: Arc<Collection>, import: Import) {
        let mut waiting = self.waiting.lock();
        if waiting.len() < MOST_WAITING && waiting.insert(import.row.key.clone()) {
            let follower = self.clone();
            tokio::spawn(async move {
                // The next sweep deletes its entries, or tries again.
                collection.take_in(&import, LOCK_TIMEOUT).await.ok();
                follower.waiting.lock().remove(&import.row.key);
                follower.wake.notify_one();
            });
        }
    }
}

impl Collection {
    pub(super) fn follower(&self) -> Option<Arc<Follower>> {
        self.follower.read().clone()
    }

    /// Begins to follow the source, if there is one.
    pub(super) fn follow(&self) {
        self.follower().map(|follower| tokio::spawn(follower.run(self.itself.clone())));
    }

    pub async fn source_state(&self) -> Result<Option<SourceState>> {
        let Some(follower) = self.follower() else { return Ok(None) };
        let backlog = self.commons.store.source_backlog(self.lease.collection).await?;
        let source_status = SourceStatus { problem: follower.problem.lock().clone(), backlog };
        Ok(Some(SourceState { source: follower.source.clone(), source_status }))
    }

    /// Makes a row a document, or takes its document away if it has gone or can be none.
    async fn take_in(&self, Import { row, revision }: &Import, lock_timeout: Duration) -> Result<()> {
        if !row.differs {
            return Ok(());
        }
        let access = |problem| {
            let seen = SeenRow { key: row.key.clone(), digest: row.digest.clone(), problem };
            Access { transaction: None, lock_timeout, for_update: false, idempotency: None, source_row: Some(seen) }
        };
        let revision = *revision;
        // A commit since the row was read has written it anew.
        let check = move |view: &View, name: &str| match view.whole(name).map(|document| document.revision) {
            now if now == revision => Ok(()),
            _ => Err(Code::PreconditionFailed.because("the document has changed since its row was read")),
        };
        let problem = match (&row.text, row.bytes) {
            _ if row.digest.is_none() => None,
            _ if !(1..=DOCUMENT_NAME_BYTES).contains(&row.key.len()) || row.key.contains(char::is_control) => {
                Some(format!(
                    "its key is no document's name, which has 1 to {DOCUMENT_NAME_BYTES} bytes and no control characters"
                ))
            }
            (_, None) => Some("it is NULL".into()),
            (None, Some(bytes)) => Some(format!("it has {bytes} bytes, more than a document may (max_document_mb)")),
            (Some(text), _) => {
                let (bytes, limits) = (text.clone().into_bytes(), self.commons.settings.intake_limits());
                let read = self.commons.elsewhere(move |_| Ok(intake::read(bytes, Some("utf-8"), &limits)?));
                let put = async { self.put(&access(None), &row.key, read.await?, check).await };
                match put.await {
                    Ok(_) => return Ok(()),
                    Err(Error { code: Code::MalformedXml, detail, position: Some((line, column)) }) => {
                        Some(format!("it is malformed at line {line}, column {column}: {detail}"))
                    }
                    // Memory that others have pinned is no fault of the row.
                    Err(Error { code: Code::LimitExceeded, detail, .. })
                        if self.commons.cache.pinned() <= self.commons.cache.budget() =>
                    {
                        Some(detail)
                    }
                    Err(error) => return Err(error),
                }
            }
        };
        let name = row.key.clone();
        let remove = move |view: &View| {
            check(view, &name)?;
            let plan = Plan::delete(view, &name)?;
            let updates = usize::from(plan.deletes());
            Ok(Evaluated::write((), plan, updates))
        };
        self.write(&access(problem), Intent::default(), remove).await.map(drop)
    }

    /// Says whether the collection was empty, and so free to take a source.
    async fn attach(self: &Arc<Self>, source: Source) -> (Result<()>, bool) {
        let claimed = self.quiet_gate().await.and_then(|gate| {
            self.at_desk(|desk| match self.follower() {
                Some(follower) if follower.source == source => Ok(None),
                Some(_) => {
                    Err(Code::Conflict.because("the collection has another source; delete the collection first"))
                }
                None if desk.ledger.committed().document_count() + desk.ledger.working().document_count() > 0 => {
                    Err(Code::Conflict.because("only a collection without documents can be given a source"))
                }
                // From here on, a commit waits at the gate.
                None => {
                    *self.follower.write() = Some(Follower::new(source.clone()));
                    Ok(Some(gate))
                }
            })
        });
        let Ok(Some(_gate)) = claimed else { return (claimed.map(drop), false) };
        let attached = async {
            let mut storing = self.commons.store.storing(self.lease).await?;
            storing.attach(&source).await?;
            self.commit_or_close(storing).await
        };
        let attached = attached.await;
        match attached {
            Ok(()) => self.follow(),
            Err(_) => *self.follower.write() = None,
        }
        (attached, true)
    }
}

impl Service {
    /// Puts a collection in front of a table, and waits a while for the rows. If the collection was made for that
    /// and the table will not do, it is deleted again.
    pub async fn attach(self: &Arc<Self>, collection: &Arc<Collection>, source: Source, is_new: bool) -> Result<()> {
        let (service, own) = (self.clone(), collection.clone());
        to_the_end(async move {
            let (attached, was_empty) = own.attach(source).await;
            if attached.is_err() && is_new && was_empty {
                // The first error is the one to tell.
                service.delete(&own.name).await.ok();
            }
            attached
        })
        .await?;
        if let Some(follower) = collection.follower() {
            follower.catch_up(self.commons.request_timeout() / 2).await;
        }
        Ok(())
    }

    /// Keeps the collections with a source open, for their views and side tables must follow it unasked.
    pub(super) async fn open_sources(self: Arc<Self>) {
        loop {
            for name in self.commons.store.source_collections().await.unwrap_or_default() {
                // It may be another instance's. If it cannot be opened, the next request for it says why.
                self.collection(&name).await.ok();
            }
            tokio::time::sleep(SEARCH).await;
        }
    }
}
