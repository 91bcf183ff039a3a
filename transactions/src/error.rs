//! Why a step failed.

use tree::Fault;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The request has failed and changed nothing. Its transaction stays open.
    #[error("{0}")]
    LockTimeout(String),
    /// The transaction was rolled back while this request waited.
    #[error("{0}")]
    Deadlock(String),
    /// The transaction that a client named has ended or is unknown. Its [`Ending`](crate::Ending) says which.
    #[error("the transaction has ended")]
    NotOpen,
    /// The collection is closing, and has rolled back a request that was its own transaction.
    #[error("the collection is being closed, and the request has changed nothing")]
    Closing,
    /// The writes of a request on its own were taken back before it could commit. It may start again.
    #[error("SQL has changed what the request read or wrote")]
    Overtaken,
    #[error("{0}")]
    ReadOnly(String),
    #[error("{0}")]
    Conflict(String),
    /// After [`Fault::Damaged`] the manager must be closed.
    #[error(transparent)]
    Fault(#[from] Fault),
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;
