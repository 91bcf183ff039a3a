//! Storing and deleting whole documents.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tree::intake::Source;
use tree::{Identity, Loading, Plan, View};

use super::collection::Collection;
use super::evaluation::Evaluated;
use super::request::{Access, Answer, Intent};
use crate::error::{Code, Error, Result};

pub const DOCUMENT_NAME_BYTES: usize = 1024;
/// The text in one storage transaction of a large document, and so the longest that other writes wait behind it.
const BATCH_BYTES: usize = 2 << 20;
/// A document up to this size is cut into fragments on the thread that has the request.
const BRIEF_BYTES: usize = 16 << 10;

/// Checks a request's conditions against a document, reading as little of it as they need.
pub trait Precondition: Fn(&View, &str) -> Result<()> + Send + Sync + 'static {}

impl<F: Fn(&View, &str) -> Result<()> + Send + Sync + 'static> Precondition for F {}

#[derive(Serialize, Deserialize)]
pub struct Put {
    pub created: bool,
    pub bytes: usize,
}

pub fn no_document(name: &str) -> Error {
    Code::NotFound.because(format!("there is no document {name:?}"))
}

/// A document without a name. If it has none when this is dropped, it is thrown away.
struct Nameless<'a> {
    collection: &'a Collection,
    identity: Arc<Identity>,
}

impl Drop for Nameless<'_> {
    fn drop(&mut self) {
        let discarded = self.collection.at_desk(|desk| {
            desk.ledger.discard(&self.identity);
            Ok(())
        });
        // Recovery discards what a closed collection cannot.
        discarded.ok();
    }
}

impl Collection {
    pub async fn put(
        &self,
        access: &Access,
        name: &str,
        source: Source,
        check: impl Precondition,
    ) -> Result<Answer<Put>> {
        if let Some(id) = access.transaction {
            self.writing_visit(id).await?;
        }
        let (name, bytes): (Arc<str>, _) = (name.into(), source.text.len());
        let nameless = self.stage(name.clone(), source).await?;
        let identity = nameless.identity.clone();
        let work = move |view: &View| {
            check(view, &identity.name)?;
            let plan = Plan::put(view, &identity)?;
            Ok(Evaluated::write(Put { created: !plan.deletes(), bytes }, plan, 1))
        };
        self.write(access, Intent { document: Some(name) }, work).await
    }

    /// Cuts a document into fragments and hands them to the writer, staying one batch ahead of it.
    async fn stage(&self, name: Arc<str>, source: Source) -> Result<Nameless<'_>> {
        let (context, memory, brief) =
            (self.context.clone(), self.commons.request_memory(), source.text.len() <= BRIEF_BYTES);
        let next = |mut loading: Loading| Ok((loading.next_batch(BATCH_BYTES)?, loading));
        let first = move || next(Loading::new(context, &name, source, memory)?);
        let (mut staged, mut loading) = if brief { first()? } else { self.commons.elsewhere(|_| first()).await? };
        let nameless = Nameless { collection: self, identity: loading.identity().clone() };
        let mut previous = 0;
        loop {
            let is_last = loading.is_done();
            let batch = self.at_desk(|desk| {
                desk.ledger.stage(staged);
                Ok(if is_last { 0 } else { desk.next_batch() })
            })?;
            if is_last {
                return Ok(nameless);
            }
            self.stored(std::mem::replace(&mut previous, batch), false).await?;
            (staged, loading) = self.commons.elsewhere(move |_| next(loading)).await?;
        }
    }

    pub async fn delete(&self, access: &Access, name: &str, check: impl Precondition) -> Result<Answer<()>> {
        let name = name.to_owned();
        let work = move |view: &View| {
            check(view, &name)?;
            match Plan::delete(view, &name)? {
                plan if plan.deletes() => Ok(Evaluated::write((), plan, 1)),
                _ => Err(no_document(&name)),
            }
        };
        self.write(access, Intent::default(), work).await
    }
}
