//! Storing and deleting whole documents.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use transactions::Evaluated;
use tree::intake::Source;
use tree::{Identity, Loading, Share, Staged, View, WriteSet};

use super::requests::{Access, Answer, Intent, Requests};
use crate::error::{Code, Error, Result};
use crate::history::History;
use crate::manager::SharedManager;
use crate::precondition::Precondition;
use crate::shared::Shared;

/// The text in one storage transaction of a large document, and so the longest that other writes wait behind it.
const BATCH_BYTES: usize = 2 << 20;
/// A document up to this size is cut into fragments on the thread that has the request.
const BRIEF_BYTES: usize = 16 << 10;

pub struct Documents {
    pub(super) shared: Arc<Shared>,
    pub(super) manager: Arc<SharedManager>,
    pub(super) requests: Arc<Requests>,
    pub(super) history: Arc<History>,
}

#[derive(Serialize, Deserialize)]
pub struct Put {
    pub created: bool,
    pub bytes: usize,
}

pub fn no_document(name: &str) -> Error {
    Code::NotFound.because(format!("there is no document {name:?}"))
}

/// A document that is stored without its name. If it still has none when this is dropped, it is thrown away.
pub(super) struct StagedDocument<'a> {
    manager: &'a SharedManager,
    pub identity: Arc<Identity>,
}

impl<'a> StagedDocument<'a> {
    /// Stages a small document all at once. It is stored with the next batch.
    pub fn new(manager: &'a SharedManager, identity: Arc<Identity>, fragments: Vec<Staged>) -> Result<Self> {
        manager.step(|manager| {
            fragments.into_iter().for_each(|fragments| manager.stage(fragments));
            Ok(())
        })?;
        Ok(StagedDocument { manager, identity })
    }
}

impl Drop for StagedDocument<'_> {
    fn drop(&mut self) {
        let discarded = self.manager.step(|manager| {
            manager.discard(&self.identity);
            Ok(())
        });
        // Recovery discards what a closed collection cannot.
        discarded.ok();
    }
}

impl Documents {
    pub(super) fn new(
        shared: Arc<Shared>,
        manager: Arc<SharedManager>,
        requests: Arc<Requests>,
        history: Arc<History>,
    ) -> Arc<Documents> {
        Arc::new(Documents { shared, manager, requests, history })
    }

    pub async fn put(
        &self,
        access: &Access,
        name: &str,
        source: Source,
        check: impl Precondition,
    ) -> Result<Answer<Put>> {
        if let Some(id) = access.transaction {
            self.requests.ensure_writable(id).await?;
        }
        let name: Arc<str> = name.into();
        let bytes = source.text.len();
        let staged = self.stage(name.clone(), source).await?;
        let identity = staged.identity.clone();
        let work = move |view: &View| {
            check(view, &identity.name)?;
            let write_set = WriteSet::put(view, &identity)?;
            Ok(Evaluated::write(Put { created: !write_set.deletes(), bytes }, write_set, 1))
        };
        self.requests.write(access, Intent { document: Some(name) }, work).await
    }

    pub async fn delete(&self, access: &Access, name: &str, check: impl Precondition) -> Result<Answer<()>> {
        let name = name.to_owned();
        let work = move |view: &View| {
            check(view, &name)?;
            match WriteSet::delete(view, &name)? {
                write_set if write_set.deletes() => Ok(Evaluated::write((), write_set, 1)),
                _ => Err(no_document(&name)),
            }
        };
        self.requests.write(access, Intent::default(), work).await
    }

    /// Cuts a document into fragments and hands them to the writer, staying one batch ahead of it.
    pub(super) async fn stage(&self, name: Arc<str>, source: Source) -> Result<StagedDocument<'_>> {
        let scheduler = &self.shared.scheduler;
        let is_brief = source.text.len() <= BRIEF_BYTES;
        let needed = scheduler.loading_memory(source.text.len());
        let mut share = Share::new(scheduler.memory().clone());
        scheduler.draw(|| share.resize(needed, needed)).await?;

        let context = self.manager.context.clone();
        let memory = scheduler.most_loading_memory();
        let next = |mut loading: Loading| Ok((loading.next_batch(BATCH_BYTES)?, loading));
        let first = move || next(Loading::new(context, &name, source, memory)?);
        let (mut fragments, mut loading) = if is_brief { first()? } else { scheduler.elsewhere(|_| first()).await? };
        let staged = StagedDocument { manager: &self.manager, identity: loading.identity().clone() };
        let mut previous = None;
        loop {
            // The last fragments go with the batch that gives the document its name.
            let batch = self.manager.step(|manager| {
                manager.stage(fragments);
                Ok((!loading.is_done()).then(|| manager.request_batch()))
            })?;
            if batch.is_none() {
                return Ok(staged);
            }
            self.manager.stored(std::mem::replace(&mut previous, batch)).await?;
            share.note_progress();
            (fragments, loading) = scheduler.elsewhere(move |_| next(loading)).await?;
        }
    }
}
