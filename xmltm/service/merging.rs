//! Saving a whole document beside other writers. `tree::merge` explains the idea.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use transactions::Evaluated;
use tree::View;
use tree::intake::Source;
use tree::merge::{Merge, Outcome};

use super::documents::{Documents, StagedDocument, no_document};
use super::requests::{Access, Answer, Intent};
use crate::error::{Code, Error, Result};
use crate::precondition::Precondition;

const COLLIDES: &str = "your changes collide with those made since the base, and nothing was stored";
const CANNOT_REPLACE: &str = "the body can only replace the document as a whole, and that has changed since the base";

#[derive(Serialize, Deserialize)]
pub struct Merged {
    /// The length of the body as a plain PUT would store it.
    pub bytes: usize,
    /// Whether others have changed the document since the base, so that what is stored may differ from the body.
    pub merged: bool,
}

/// The changes as a request's result, or the conflicts as its error.
pub(super) fn evaluated<T>(outcome: Outcome, detail: &str, value: impl FnOnce(usize) -> T) -> Result<Evaluated<T>> {
    match outcome {
        Outcome::Changes(write_set, changes) => Ok(Evaluated::write(value(changes), write_set, changes)),
        Outcome::Conflicts(conflicts) => {
            let reason = conflicts.iter().find_map(|conflict| conflict.reason);
            let detail = reason.map_or_else(|| detail.to_owned(), |reason| format!("{detail} ({reason})"));
            Err(Error { conflicts: Some(conflicts.into()), ..Code::Conflict.because(detail) })
        }
    }
}

impl Documents {
    /// Applies what the body changes in the revision `base` of a document to the present one.
    pub async fn merge(
        &self,
        access: &Access,
        name: &str,
        body: Source,
        base: u64,
        check: impl Precondition,
    ) -> Result<Answer<Merged>> {
        if let Some(id) = access.transaction {
            self.requests.ensure_writable(id).await?;
        }
        let (name, bytes) = (Arc::<str>::from(name), body.text.len());
        // A failure is left to the work, for a repeated request has its answer even if the base has expired since.
        let (merge, staged) = match Box::pin(self.prepare_merge(access, &name, body, base)).await {
            Ok((merge, staged)) => (Ok(merge), staged),
            Err(error) if access.idempotency.is_some() => (Err(error), None),
            Err(error) => return Err(error),
        };
        let (intent, identity) =
            (Intent { document: Some(name.clone()) }, staged.as_ref().map(|it| it.identity.clone()));
        let work = move |view: &View| {
            let merge = merge.as_ref().map_err(Error::clone)?;
            check(view, &name)?;
            let outcome = merge.plan(view, identity.as_deref())?;
            let detail = match view.document(&name)? {
                None => "the document has been deleted since the base, and nothing was stored",
                Some(_) if merge.replaces_document() => CANNOT_REPLACE,
                Some(_) => COLLIDES,
            };
            evaluated(outcome, detail, |_| Merged { bytes, merged: true })
        };
        let mut answer = self.requests.write(access, intent, work).await?;
        // Others may commit between the evaluation and this request's own commit, so only the receipt can tell.
        answer.value.merged = answer.base_revision != Some(base);
        Ok(answer)
    }

    async fn prepare_merge(
        &self,
        access: &Access,
        name: &Arc<str>,
        body: Source,
        base: u64,
    ) -> Result<(Merge, Option<StagedDocument<'_>>)> {
        let body = Arc::new(body);
        let merge = self.compare_with_base(access, name.clone(), body.clone(), base).await?;
        if !merge.replaces_document() {
            return Ok((merge, None));
        }
        let body = Arc::try_unwrap(body).map_err(|_| Code::Internal.because("the body is still being compared"))?;
        Ok((merge, Some(self.stage(name.clone(), body).await?)))
    }

    async fn compare_with_base(&self, access: &Access, name: Arc<str>, body: Arc<Source>, base: u64) -> Result<Merge> {
        let unknown = match self.history.find_revision(&name, base).await {
            Ok(snapshot) => {
                let context = self.manager.context.clone();
                let job = move |budget| {
                    let view = snapshot.view(&context, budget);
                    Ok(Merge::new(&view, &view.whole(&name).ok_or_else(|| no_document(&name))?, &body)?)
                };
                return self.shared.scheduler.evaluate_beside(access.body_bytes, job).await;
            }
            Err(error)
                if access.transaction.is_some() && matches!(error.code, Code::BadRequest | Code::HistoryExpired) =>
            {
                error
            }
            Err(error) => return Err(error),
        };
        // No history has the revision that a transaction's own edits have made.
        let work = move |view: &View| {
            let document = view.whole(&name).filter(|document| document.revision == base);
            Ok(Evaluated::read(Merge::new(view, &document.ok_or_else(|| unknown.clone())?, &body)?))
        };
        Ok(self.requests.read(access, work).await?.value)
    }
}
