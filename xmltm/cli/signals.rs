//! The signals that ask a command to end.

use futures_util::FutureExt;
use tokio::signal::unix::{SignalKind, signal};

/// Resolves at the first SIGTERM or SIGINT. Both are caught from this call on, not only from the first poll.
pub fn termination() -> std::io::Result<impl Future<Output = ()> + Clone + Send + 'static> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let first = async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("stopping");
    };
    Ok(first.shared())
}
