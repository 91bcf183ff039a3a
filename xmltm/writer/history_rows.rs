//! The rows that a batch adds to the history.

use std::sync::Arc;

use transactions::KeptCommit;
use tree::{Budget, Context, Fault};

use crate::error::Result;
use crate::scheduler::blocking;
use crate::store::{BatchWriter, CommitRow, HistoryRows, PastDocumentRow, StepRow};

pub(super) async fn history_rows(
    context: &Arc<Context>,
    mut commits: &[Arc<KeptCommit>],
    connection: &mut BatchWriter,
) -> Result<HistoryRows> {
    let mut rows = HistoryRows::default();
    while let Some((commit, rest)) = commits.split_first().filter(|(commit, _)| commit.is_small()) {
        match add(&mut rows, commit, context, Budget::brief(usize::MAX)) {
            Err(Fault::Interrupted) => break,
            added => added?,
        }
        commits = rest;
    }
    if commits.is_empty() {
        return Ok(rows);
    }
    // Loading fragments needs a connection, and the writer's may be the last that the pool has.
    connection.rest();
    let (context, commits) = (context.clone(), commits.to_vec());
    blocking(move || {
        commits.iter().try_for_each(|commit| add(&mut rows, commit, &context, Budget::unlimited()))?;
        Ok(rows)
    })
    .await
}

/// Nothing is added if it fails.
fn add(rows: &mut HistoryRows, kept: &KeptCommit, context: &Arc<Context>, budget: Budget) -> Result<(), Fault> {
    let (record, changes) = kept.record(context, budget)?;
    let (version, mut steps) = (kept.version, record.steps.into_iter());
    let (touched, undo) = (record.touched, steps.next());
    rows.commits.push(CommitRow { version, authorship: kept.authorship.clone(), changes, touched, undo });
    rows.steps.extend((1..).zip(steps).map(|(number, undo)| StepRow { version, number, undo }));
    rows.gone.extend(record.gone.iter().map(|it| PastDocumentRow { id: it.id, name: it.name.clone(), until: version }));
    Ok(())
}
