//! A collection's source: the table whose rows are its documents, if it has one.

use std::sync::{Arc, Weak};

use parking_lot::RwLock;
use schemars::JsonSchema;
use serde::Serialize;
use tree::TransactionId;

use super::attempts::Attempts;
use super::follower::{Follower, Importer, is_lasting};
use super::write_back::{Approval, WriteBack};
use crate::error::{Code, Result};
use crate::shared::Shared;
use crate::store::{Backlog, Source};
use crate::writer::Writer;

pub struct SourceTable {
    shared: Arc<Shared>,
    writer: Arc<Writer>,
    /// It is set under the manager's mutex, while the collection has no documents. So no commit can miss it.
    follower: RwLock<Option<Arc<Follower>>>,
}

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

impl SourceTable {
    /// A source comes with the keys of its rows that are no documents.
    pub fn new(shared: Arc<Shared>, writer: Arc<Writer>, source: Option<(Source, Vec<String>)>) -> Arc<SourceTable> {
        let follower = source.map(|(source, skipped)| Follower::new(shared.clone(), &writer, source, skipped));
        Arc::new(SourceTable { shared, writer, follower: follower.into() })
    }

    /// Begins to take the source's rows in, if there is a source.
    pub fn follow(&self, importer: Weak<impl Importer>) {
        if let Some(follower) = self.follower() {
            follower.start(importer);
        }
    }

    pub fn is_attached(&self) -> bool {
        self.follower.read().is_some()
    }

    /// Whether the table has a row of this name that is no document.
    pub fn has_skipped(&self, name: &str) -> bool {
        self.follower().is_some_and(|follower| follower.has_skipped(name))
    }

    /// Waits until the collection has all that SQL has committed. While the table's definition keeps it from being read,
    /// the documents stay readable as they are, and the status has the problem.
    pub async fn refresh(&self) -> Result<()> {
        let Some(follower) = self.follower().filter(|follower| follower.is_started()) else { return Ok(()) };
        match Box::pin(follower.catch_up(self.shared.scheduler.request_timeout)).await {
            Err(error) if is_lasting(&error) => Ok(()),
            Err(error) if error.code == Code::NotFound => Err(error),
            outcome => outcome.map_err(|error| {
                Code::Unavailable.because(format!("{error}; a read with stale=true does not wait for the table"))
            }),
        }
    }

    /// Asks the table whether it takes a transaction's changes. `None` if there is no table or no change.
    pub async fn approve(&self, transaction: TransactionId, attempts: &mut Attempts) -> Result<Option<Approval>> {
        let Some(follower) = self.follower() else { return Ok(None) };
        if !self.writer.manager.step(|manager| Ok(manager.has_changes(transaction)?))? {
            return Ok(None);
        }
        let write_back = WriteBack { shared: self.shared.clone(), writer: self.writer.clone(), follower, transaction };
        Box::pin(write_back.ask(attempts)).await.map(Some)
    }

    pub async fn state(&self) -> Result<Option<SourceState>> {
        let Some(follower) = self.follower() else { return Ok(None) };
        let backlog = self.shared.store.source_backlog(self.writer.lease.collection).await?;
        let source_status = SourceStatus { problem: follower.problem(), backlog };
        Ok(Some(SourceState { source: follower.source.read().clone(), source_status }))
    }

    /// Puts the collection in front of a table, or points it at that table's new names. `also` is the rest of the request.
    /// It runs once the table has proved fit, and if it fails the source stays as it was.
    pub async fn attach<T>(
        &self,
        source: Source,
        importer: Weak<impl Importer>,
        also: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        // No rows may be coming in while the source is given other names.
        let _gate = match self.follower() {
            Some(follower) => Some(follower.pass_gate().await?),
            None => None,
        };
        let _state = self.writer.lock_flushed().await?;
        let former = self.claim(&source)?;
        if former.as_ref().is_some_and(|follower| *follower.source.read() == source) {
            return also();
        }
        let attached = async {
            let mut storage = self.shared.store.begin_storage(self.writer.lease).await?;
            if former.is_some() {
                storage.repoint(&source).await?
            } else {
                storage.attach(&source).await?
            };
            let value = also()?;
            self.writer.commit_or_close(storage).await.map(|()| value)
        };
        let attached = attached.await;
        match (&attached, former) {
            (Ok(_), None) => self.follow(importer),
            (Ok(_), Some(follower)) => *follower.source.write() = source,
            (Err(_), None) => *self.follower.write() = None,
            (Err(_), Some(_)) => {}
        }
        attached
    }

    /// Keeps the collection's own commits and imports off the table for as long as the result is held. A closed collection
    /// has none.
    pub async fn pause(&self) -> Option<impl Send + use<>> {
        self.follower()?.pause().await.ok()
    }

    /// Waits a while for the rows that the table has now. If they do not come, the status says why.
    pub async fn catch_up(&self) {
        if let Some(follower) = self.follower() {
            follower.catch_up(self.shared.scheduler.request_timeout / 2).await.ok();
        }
    }

    /// Makes every later commit ask the source. Gives the follower if the collection had one already.
    fn claim(&self, source: &Source) -> Result<Option<Arc<Follower>>> {
        self.writer.manager.step(|manager| {
            let versions = manager.versions();
            match self.follower() {
                Some(follower) => Ok(Some(follower)),
                None if versions.committed().document_count() + versions.working().document_count() > 0 => {
                    Err(Code::Conflict.because("only a collection without documents can be given a source"))
                }
                None => {
                    let follower = Follower::new(self.shared.clone(), &self.writer, source.clone(), Vec::new());
                    *self.follower.write() = Some(follower);
                    Ok(None)
                }
            }
        })
    }

    fn follower(&self) -> Option<Arc<Follower>> {
        self.follower.read().clone()
    }
}
