//! What the writer shares with those who also write to the database: the makers of side tables, and write-backs.
//!
//! The writer holds the gate from taking a batch until it has published it. So whoever else holds it finds the
//! database and the published snapshot in the same state.

use std::sync::Arc;

use tree::{Context, Portion, RowChanges, State};

use crate::error::{Code, Result};
use crate::store::{SideTable, Storing};

pub(super) struct Gate {
    /// Those that are kept.
    pub side_tables: Vec<Arc<SideTable>>,
    pub written_back: Option<WrittenBack>,
}

/// A storage transaction with rows of the source in it. The next batch, which has their commits, goes into it too.
pub(super) struct WrittenBack {
    pub storing: Storing,
    pub has_commits: bool,
    /// Set while the latest rows have no commit in the ledger.
    pub is_unconfirmed: bool,
}

impl Gate {
    /// Tells the planner which side tables there are, and that they show this state.
    pub fn offer(&self, context: &Context, state: &State) {
        let tables = self.side_tables.iter().map(|table| table.clone() as Arc<dyn tree::SideTable>).collect();
        context.side_tables.stored(tables, state);
    }

    /// Takes the transaction, with only the rows of commits in it.
    pub async fn take_written_back(&mut self) -> Result<Option<Storing>> {
        let Some(mut written) = self.written_back.take().filter(|written| written.has_commits) else { return Ok(None) };
        if written.is_unconfirmed {
            written.storing.undo_write_back().await?;
        }
        Ok(Some(written.storing))
    }
}

/// Runs work that belongs to no request, and so has no budget, on a thread that may block.
pub(super) async fn blocking<T: Send + 'static>(job: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(job)
        .await
        .map_err(|_| Code::Internal.because("reading documents failed unexpectedly"))?
}

/// Runs work to its end, even if the client hangs up.
pub(super) async fn to_the_end<T: Send + 'static>(work: impl Future<Output = Result<T>> + Send + 'static) -> Result<T> {
    tokio::spawn(work).await.map_err(|_| Code::Internal.because("the request failed unexpectedly"))?
}

pub(super) async fn next_portion(mut changes: RowChanges) -> Result<(Portion, RowChanges)> {
    blocking(move || Ok((changes.next_portion()?, changes))).await
}
