//! Undoing one commit by another. `tree::merge` explains the idea.

use std::sync::Arc;

use transactions::Version;
use tree::merge::Revert;
use tree::{Share, View};

use super::documents::{Documents, StagedDocument};
use super::merging::evaluated;
use super::requests::{Access, Answer, Intent};
use crate::error::{Code, Error, Result};

impl Documents {
    /// Undoes the commit that made a version, and answers with the number of changes.
    pub async fn revert(&self, access: &Access, version: Version) -> Result<Answer<usize>> {
        if let Some(id) = access.transaction {
            self.requests.ensure_writable(id).await?;
        }
        // A failure is left to the work, for a repeated request has its answer even if the commit has expired since.
        let (revert, staged) = match Box::pin(self.prepare_revert(version)).await {
            Ok((revert, staged)) => (Ok(revert), staged),
            Err(error) if access.idempotency.is_some() => (Err(error), Vec::new()),
            Err(error) => return Err(error),
        };
        let identities = Vec::from_iter(staged.iter().map(|staged| staged.identity.clone()));
        let detail = format!("later commits have changed what version {version} changed, and nothing was stored");
        let source = self.requests.transactions.source.clone();
        let work = move |view: &View| {
            let outcome = revert.as_ref().map_err(Error::clone)?.plan(view, &identities)?;
            // The history does not have the text of such a row, so it would be lost for good.
            if let Some(name) = identities.iter().map(|identity| &identity.name).find(|name| source.has_skipped(name)) {
                return Err(Code::Conflict.because(format!(
                    "the table now has a row {name:?} that is no document (skipped_rows), and nothing was stored"
                )));
            }
            evaluated(outcome, &detail, |changes| changes)
        };
        self.requests.write(access, Intent::default(), work).await
    }

    async fn prepare_revert(&self, version: Version) -> Result<(Arc<Revert>, Vec<StagedDocument<'_>>)> {
        let (scheduler, commit) = (&self.shared.scheduler, self.history.commit(version).await?);
        let (snapshot, context) = (self.manager.snapshot(), self.manager.context.clone());
        let view = Arc::new(move |budget| snapshot.view(&context, budget));
        let own_view = view.clone();
        let revert = Arc::new(scheduler.evaluate(move |budget| Ok(Revert::new(&own_view(budget), &commit)?)).await?);
        let mut staged = Vec::new();
        for document in Vec::from_iter(revert.returning().cloned()) {
            // The text is held as the body of a PUT is.
            let (name, bytes) = (document.identity.name.clone(), document.bytes as usize);
            let (revert, view) = (revert.clone(), view.clone());
            let source = scheduler.evaluate(move |budget| Ok(revert.source(&view(budget), &document)?)).await?;
            let mut share = Share::new(scheduler.memory().clone());
            scheduler.draw(|| share.resize(2 * bytes, 2 * bytes)).await?;
            staged.push(self.stage(name, source).await?);
        }
        Ok((revert, staged))
    }
}
