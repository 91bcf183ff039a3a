//! The rows that a batch adds to the history.

use std::sync::Arc;

use transactions::KeptCommit;
use tree::{Budget, Context, Fault, Recording, View};

use crate::error::Result;
use crate::scheduler::blocking;
use crate::store::{BatchWriter, CommitRow, HistoryRows, PastDocumentRow, StepRow};

/// A commit that has changed images of more bytes than this is compared on a thread that may block.
const BRIEF_BYTES: usize = 256 << 10;

pub(super) async fn history_rows(
    context: &Arc<Context>,
    commits: Vec<KeptCommit>,
    connection: &mut BatchWriter,
) -> Result<HistoryRows> {
    let (mut rows, mut commits) = (HistoryRows::default(), commits.into_iter().peekable());
    while let Some(commit) = commits.peek().filter(|commit| commit.commit.size() <= BRIEF_BYTES) {
        match add(&mut rows, commit, context, Budget::brief(usize::MAX)) {
            Err(Fault::Interrupted) => break,
            added => added?,
        }
        commits.next();
    }
    if commits.peek().is_none() {
        return Ok(rows);
    }
    // Loading fragments needs a connection, and the writer's may be the last that the pool has.
    connection.rest();
    let context = context.clone();
    blocking(move || {
        commits.try_for_each(|commit| add(&mut rows, &commit, &context, Budget::unlimited()))?;
        Ok(rows)
    })
    .await
}

/// Nothing is added if it fails.
fn add(rows: &mut HistoryRows, kept: &KeptCommit, context: &Arc<Context>, budget: Budget) -> Result<(), Fault> {
    let KeptCommit { version, authorship, commit } = kept;
    let record = commit.record(version.0);
    let view = View::new(context.clone(), commit.commit.after.clone(), None, Recording::Nothing, budget);
    let changes = commit.commit.describe(&view, &record.differences)?.to_json();
    let (version, mut steps) = (*version, record.steps.into_iter());
    let (touched, undo) = (record.touched, steps.next());
    rows.commits.push(CommitRow { version, authorship: authorship.clone(), changes, touched, undo });
    rows.steps.extend((1..).zip(steps).map(|(number, undo)| StepRow { version, number, undo }));
    rows.gone.extend(record.gone.iter().map(|it| PastDocumentRow { id: it.id, name: it.name.clone(), until: version }));
    Ok(())
}
