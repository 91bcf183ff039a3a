//! The transaction of a command that sends several requests.

use anyhow::{Context, Result, anyhow, bail};
use serde_json::Value;

use crate::cli::signals::termination;
use crate::client::Remote;

/// Gives what `work` gave, and the version of the commit. After a failure or Ctrl-C it rolls back, so that no lock is
/// left to wait for the idle timeout.
pub async fn run<T>(
    mut remote: Remote,
    options: Value,
    work: impl AsyncFnOnce(&Remote) -> Result<T>,
) -> Result<(T, u64)> {
    remote.begin(options).await?;
    let outcome = tokio::select! {
        outcome = work(&remote) => outcome,
        () = termination()? => Err(anyhow!("interrupted")),
    };
    let ended = tokio::select! {
        ended = remote.end(if outcome.is_ok() { "commit" } else { "rollback" }) => ended,
        () = termination()? => bail!("interrupted while the transaction was ending, so its outcome is unknown"),
    };
    Ok((outcome?, ended?["version"].as_u64().context("the server gave the commit no version")?))
}
