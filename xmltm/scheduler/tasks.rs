//! Work that does not end with a request.

use crate::error::{Code, Result};

/// Runs work that belongs to no request, and so has no budget, on a thread that may block.
pub async fn blocking<T: Send + 'static>(job: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(job)
        .await
        .map_err(|_| Code::Internal.because("reading documents failed unexpectedly"))?
}

/// Runs work to its end, even if the client hangs up.
pub async fn to_the_end<T: Send + 'static>(work: impl Future<Output = Result<T>> + Send + 'static) -> Result<T> {
    tokio::spawn(work).await.map_err(|_| Code::Internal.because("the request failed unexpectedly"))?
}
