//! A collection's source: the table whose rows are its documents, if it has one.

use std::sync::{Arc, Weak};

use parking_lot::RwLock;
use schemars::JsonSchema;
use serde::Serialize;
use tree::TransactionId;

use super::follower::{Follower, Importer};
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
    pub fn new(shared: Arc<Shared>, writer: Arc<Writer>, source: Option<Source>) -> Arc<SourceTable> {
        let follower = source.map(|source| Follower::new(shared.clone(), &writer, source));
        Arc::new(SourceTable { shared, writer, follower: follower.into() })
    }

    /// Begins to take the source's rows in, if there is a source.
    pub fn follow(&self, importer: Weak<impl Importer>) {
        if let Some(follower) = self.follower() {
            follower.start(importer);
        }
    }

    /// Asks the table whether it takes a transaction's changes. `None` if there is no table or no change.
    pub async fn approve(&self, transaction: TransactionId) -> Result<Option<Approval>> {
        let Some(follower) = self.follower() else { return Ok(None) };
        if !self.writer.manager.step(|manager| Ok(manager.has_changes(transaction)))? {
            return Ok(None);
        }
        let write_back = WriteBack { shared: self.shared.clone(), writer: self.writer.clone(), follower };
        Box::pin(write_back.ask(transaction)).await.map(Some)
    }

    pub async fn state(&self) -> Result<Option<SourceState>> {
        let Some(follower) = self.follower() else { return Ok(None) };
        let backlog = self.shared.store.source_backlog(self.writer.lease.collection).await?;
        let source_status = SourceStatus { problem: follower.problem(), backlog };
        Ok(Some(SourceState { source: follower.source.clone(), source_status }))
    }

    /// Puts the collection in front of a table, unless it is there already. `also` is the rest of the request. It runs
    /// once the table has proved fit, and if it fails the table is not attached.
    pub async fn attach<T>(
        &self,
        source: Source,
        importer: Weak<impl Importer>,
        also: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let _state = self.writer.lock_flushed().await?;
        if !self.claim(&source)? {
            return also();
        }
        let attached = async {
            let mut storage = self.shared.store.begin_storage(self.writer.lease).await?;
            storage.attach(&source).await?;
            let value = also()?;
            self.writer.commit_or_close(storage).await.map(|()| value)
        };
        let attached = attached.await;
        match attached {
            Ok(_) => self.follow(importer),
            Err(_) => *self.follower.write() = None,
        }
        attached
    }

    /// Waits a while for the rows that the table has now.
    pub async fn catch_up(&self) {
        if let Some(follower) = self.follower() {
            follower.catch_up(self.shared.scheduler.request_timeout / 2).await;
        }
    }

    /// Makes every later commit ask the source. Says `false` if the collection has this source already.
    fn claim(&self, source: &Source) -> Result<bool> {
        self.writer.manager.step(|manager| {
            let versions = manager.versions();
            match self.follower() {
                Some(follower) if follower.source == *source => Ok(false),
                Some(_) => {
                    Err(Code::Conflict.because("the collection has another source; delete the collection first"))
                }
                None if versions.committed().document_count() + versions.working().document_count() > 0 => {
                    Err(Code::Conflict.because("only a collection without documents can be given a source"))
                }
                None => {
                    *self.follower.write() = Some(Follower::new(self.shared.clone(), &self.writer, source.clone()));
                    Ok(true)
                }
            }
        })
    }

    fn follower(&self) -> Option<Arc<Follower>> {
        self.follower.read().clone()
    }
}
