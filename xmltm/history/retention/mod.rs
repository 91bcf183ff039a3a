//! Taking commits out of the history: those older than `history_days`, and those that a request wants forgotten.
//!
//! ```text
//!                      first, in one small write       then, a portion at a time
//! a collection's past  `oldest` in its lease rises     all rows before that version are deleted
//! a document's past    its name is noted as forgotten  its entries, undo steps and old images are erased
//! ```
//!
//! The first write makes the past unreadable, and is the record that the rest is due. So no reader meets half-deleted
//! rows, and after a crash the owner's next round finds the work and finishes it.

mod clearing;

use std::sync::Arc;
use std::time::{Duration, Instant};

use transactions::Version;

pub use self::clearing::Clearing;
use super::{Feed, History, Moment};
use crate::error::{Code, Error, Result};
use crate::manager::SharedManager;
use crate::scheduler::to_the_end;
use crate::store::{Gone, Lease, Store};

/// A request to forget gives the readers of its documents this long before it ends their transactions.
const READERS_GRACE: Duration = Duration::from_secs(1);
/// It gives up after this time, since a download or a running query cannot be ended.
const READERS_WAIT: Duration = Duration::from_secs(5);
const READERS_POLL: Duration = Duration::from_millis(20);

pub struct Retention {
    store: Store,
    lease: Lease,
    manager: Arc<SharedManager>,
    history: Arc<History>,
    feed: Arc<Feed>,
}

impl Retention {
    pub fn new(
        store: Store,
        lease: Lease,
        manager: Arc<SharedManager>,
        history: Arc<History>,
        feed: Arc<Feed>,
    ) -> Arc<Retention> {
        Arc::new(Retention { store, lease, manager, history, feed })
    }

    /// Lets the commits expire that are older than `history_days`, and deletes all that is due.
    pub async fn trim(&self) -> Result<()> {
        while let Some(expired) = self.store.expired_commit(self.lease.collection).await? {
            self.advance_oldest(expired.version).await?;
        }
        let cleared = self.clearing(false).finish().await;
        // It may have finished an erasure, or part of one.
        self.feed.forget_cached();
        cleared
    }

    /// Trims without waiting for it. If that fails, a later round of the janitor does the same.
    pub fn start_trimming(self: &Arc<Self>) {
        let retention = self.clone();
        tokio::spawn(async move { retention.trim().await.ok() });
    }

    /// Forgets the versions before a moment, of the collection or of one document. When it succeeds, no table has their
    /// text any more.
    pub async fn forget(self: &Arc<Self>, before: Moment, document: Option<&str>) -> Result<()> {
        let version = match self.history.version(before).await {
            // An earlier request may have been cut off, so its rows are still looked for.
            Err(Error { code: Code::HistoryExpired, .. }) => self.history.oldest(),
            version => version?,
        };
        let (retention, document) = (self.clone(), document.map(String::from));
        to_the_end(async move { retention.forget_before(version, document.as_deref()).await }).await
    }

    async fn forget_before(&self, version: Version, document: Option<&str>) -> Result<()> {
        match document {
            _ if version <= self.history.oldest() => {}
            None => self.advance_oldest(version).await?,
            Some(name) if self.store.documents_of_name(self.lease.collection, name).await?.is_empty() => {
                return Err(Code::NotFound.because(format!("no version in the history has a document {name:?}")));
            }
            Some(name) => self.store.note_forgotten(self.lease, name, version).await?,
        }
        loop {
            self.history.forget_states().await;
            let cleared = self.clear(document).await;
            self.feed.forget_cached();
            let left = Vec::from_iter(cleared?.into_iter().filter(|gone| gone.until <= version));
            if left.is_empty() {
                return Ok(());
            }
            self.wait_for_readers(&left).await?;
        }
    }

    /// Returns the documents that snapshots have kept it from deleting: those of this name, if one is given.
    async fn clear(&self, document: Option<&str>) -> Result<Vec<Gone>> {
        let clearing = self.clearing(true);
        let mut left = clearing.trim().await?;
        let Some(name) = document else { return Ok(left) };
        if !left.is_empty() {
            let own = self.store.documents_of_name(self.lease.collection, name).await?;
            left.retain(|gone| own.iter().any(|&(id, _)| id == gone.id));
        }
        let erasures = self.store.unfinished_erasures(self.lease.collection).await?;
        if let Some(erasure) = erasures.iter().find(|erasure| erasure.name == name) {
            left.extend(clearing.erase(erasure).await?);
        }
        Ok(left)
    }

    fn clearing(&self, is_awaited: bool) -> Clearing<'_> {
        let (oldest, held) = (self.history.oldest(), Box::new(|| self.history.held_documents()));
        Clearing { store: &self.store, collection: self.lease.collection, oldest, is_awaited, held }
    }

    async fn advance_oldest(&self, version: Version) -> Result<()> {
        self.history.advance_oldest(version).await?;
        if self.history.oldest() < version {
            return Err(Code::Internal.because(format!("the history lacks the commit {version}; run xmltm check")));
        }
        Ok(())
    }

    /// Waits until no snapshot has any of these documents.
    async fn wait_for_readers(&self, documents: &[Gone]) -> Result<()> {
        let began = Instant::now();
        loop {
            let held = self.history.held_documents()?;
            let last = documents.iter().filter(|gone| held.contains(&gone.id)).map(|gone| gone.until).max();
            let Some(last) = last else { return Ok(()) };
            if began.elapsed() > READERS_WAIT {
                return Err(Code::Conflict.because(
                    "that past can no longer be asked for, but a download or a query still reads a document of it, \
                     whose rows are deleted when that has ended; send the request again to be sure of that",
                ));
            }
            if began.elapsed() > READERS_GRACE {
                self.manager.step(|manager| {
                    for (_, transaction) in manager.monitor().snapshots_before(last) {
                        manager.abort(transaction, "the version that it read has been forgotten on request")?;
                    }
                    Ok(())
                })?;
            }
            tokio::time::sleep(READERS_POLL).await;
        }
    }
}
