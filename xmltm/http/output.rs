//! Results that are written piece by piece, and sent while they are written where that is safe.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use futures_util::future::{self, FutureExt};
use futures_util::stream::{self, StreamExt};
use tokio::sync::mpsc::{self, error::TrySendError};
use transactions::Evaluated;
use tree::{Fault, View};

use super::call::Call;
use super::problem::problem;
use crate::error::Result;
use crate::service::Collection;

const CHUNK_BYTES: usize = 64 << 10;
/// How often a streamed result looks whether its client has caught up.
const POLL_INTERVAL: Duration = Duration::from_millis(1);

/// What has been written and not yet sent counts as the request's memory.
pub(super) struct Output {
    pub bytes: Vec<u8>,
    client: Option<mpsc::Sender<Result<Vec<u8>>>>,
}

impl Output {
    /// An output that is sent at its end.
    pub fn whole(start: &str) -> Output {
        Output { bytes: start.into(), client: None }
    }

    pub fn write(&mut self, view: &View, write: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<()> {
        let before = self.bytes.len();
        write(&mut self.bytes)?;
        view.budget().allocate(self.bytes.len() - before)?;
        while let (Some(client), CHUNK_BYTES..) = (&self.client, self.bytes.len()) {
            // This comes first, for a brief run must send nothing: it would be sent again.
            view.budget().may_wait()?;
            view.budget().forgo_restart()?;
            match client.try_reserve() {
                Ok(room) => {
                    view.budget().release(self.bytes.len());
                    view.budget().hand_over(self.bytes.capacity());
                    room.send(Ok(std::mem::take(&mut self.bytes)));
                }
                Err(TrySendError::Full(())) => std::thread::sleep(POLL_INTERVAL),
                Err(TrySendError::Closed(())) => return Err(Fault::Interrupted.into()),
            }
        }
        Ok(())
    }
}

/// A result of lines, written only as fast as the client reads it.
pub(super) async fn streamed(
    call: &Call,
    collection: Arc<Collection>,
    write: impl Fn(&View, &mut Output) -> Result<()> + Send + Sync + 'static,
) -> Result<Body> {
    // A read in a transaction may be run again, so nothing of it can be sent before its end.
    let (chunks, mut received) = mpsc::channel(2);
    let (access, client) = (call.access()?, (!call.has_transaction()).then(|| chunks.clone()));
    let work = move |view: &View| {
        let mut out = Output { bytes: Vec::new(), client: client.clone() };
        write(view, &mut out).map(|()| Evaluated::read(out.bytes))
    };
    let mut read = Box::pin(async move { collection.requests.read(&access, work).await.map(|answer| answer.value) });
    // Most results are whole before a chunk is sent, and need no task.
    let (first, rest) = tokio::select! {
        biased;
        rest = &mut read => match received.try_recv() {
            Ok(first) => (first?, future::ready(rest).left_future()),
            Err(_) => return Ok(rest?.into()),
        },
        Some(first) = received.recv() => (first?, read.right_future()),
    };
    tokio::spawn(async move {
        tokio::select! {
            rest = rest => drop(chunks.send(rest).await),
            () = chunks.closed() => {}
        }
    });
    // The status has gone out, so an error becomes the last line, and the body breaks off after it.
    let rest = stream::poll_fn(move |context| received.poll_recv(context)).flat_map(|chunk| match chunk {
        Ok(chunk) => stream::iter(vec![Ok(chunk)]),
        Err(error) => stream::iter(vec![Ok(format!("{}\n", problem(&error)).into_bytes()), Err(error)]),
    });
    Ok(Body::from_stream(stream::iter([Ok(first)]).chain(rest)))
}
