//! The one task that stores a collection's changes, in order. All that came in during one write goes into the next.

use std::sync::Arc;
use std::time::Duration;

use super::collection::{Collection, Snapshot};
use super::desk::Queue;
use crate::error::{Code, Error};
use crate::store::{Batch, Writer};

/// How long the writer keeps its connection while it has nothing to write.
const LINGER: Duration = Duration::from_millis(20);

pub(super) async fn run(collection: Arc<Collection>) {
    let mut writer = collection.commons.store.writer(collection.lease, collection.context.guide.clone());
    let (doubtful, reason) = loop {
        if !writer.has_connection() {
            collection.has_work.notified().await;
        } else if tokio::time::timeout(LINGER, collection.has_work.notified()).await.is_err() {
            writer.rest();
            continue;
        }
        if let Err(stopped) = write_batch(&collection, &mut writer).await {
            break stopped;
        }
    };
    collection.close(reason.clone());
    collection.progress.send_modify(|progress| progress.stopped = Some((doubtful, reason)));
}

/// On failure, gives the batch's number if it may have been stored.
async fn write_batch(collection: &Collection, writer: &mut Writer) -> Result<(), (Option<u64>, Error)> {
    let taken = collection.at_desk(|desk| {
        desk.batches += 1;
        let Queue { outcomes, settings, commits, keys } = std::mem::take(&mut desk.queue);
        let batch = Batch { changes: desk.ledger.take_changes(), version: desk.version, outcomes, settings };
        Ok((desk.batches, batch, commits, keys))
    });
    let (number, batch, commits, _keys) = taken.map_err(|reason| (None, reason))?;
    if !batch.is_empty() || !commits.is_empty() {
        writer.write(&batch).await.map_err(|error| {
            tracing::warn!(collection = ?collection.name, "a write failed, so the collection will be recovered: {error}");
            let reason = Code::Unavailable.because(format!("{error}; open transactions were rolled back"));
            // Before the keys go: whoever gets one next must not find this epoch open.
            collection.close(reason.clone());
            ((error.code == Code::OutcomeUnknown).then_some(number), reason)
        })?;
    }
    // Snapshots see a commit before its locks go, so no reader's version is behind what it has read.
    let snapshot = Snapshot { state: batch.changes.committed.clone(), version: batch.version };
    let _old = std::mem::replace(&mut *collection.published.write(), snapshot);
    let released = collection.at_desk(|desk| {
        desk.ledger.stored(&batch.changes);
        commits.into_iter().for_each(|owner| desk.release(owner));
        Ok(())
    });
    collection.progress.send_modify(|progress| progress.stored = number);
    released.map_err(|reason| (None, reason))
}
