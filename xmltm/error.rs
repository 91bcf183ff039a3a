//! Why a request failed. The codes are part of the public interface.

use transactions::WorkError;
use tree::merge::Conflict;
use tree::{Fault, intake};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Code {
    BadRequest,
    MalformedXml,
    /// A W3C code for a fault in an expression's text.
    Static(String),
    Unauthorized,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    RequestTimeout,
    LockTimeout,
    Deadlock,
    TransactionEnded,
    ReadOnly,
    Conflict,
    /// A conflict with SQL, after which the same transaction may well succeed.
    Overtaken,
    HistoryExpired,
    PreconditionFailed,
    LimitExceeded,
    UnsupportedMediaType,
    /// A W3C or RFC 5261 code for a fault found during evaluation.
    Dynamic(String),
    InvalidDocument,
    Internal,
    Unavailable,
    OutcomeUnknown,
    /// The work stopped, to be run again or because nobody waits for it. No client sees this.
    Interrupted,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{detail}")]
pub struct Error {
    pub code: Code,
    pub detail: String,
    /// Line and column.
    pub position: Option<(u32, u32)>,
    /// Those of a merge or a revert.
    pub conflicts: Option<Box<[Conflict]>>,
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Code {
    pub fn because(self, detail: impl Into<String>) -> Error {
        Error { code: self, detail: detail.into(), position: None, conflicts: None }
    }

    /// Whether the same request, or after a deadlock the same transaction, may succeed if it is sent again.
    pub fn is_retryable(&self) -> bool {
        matches!(
            self,
            Code::LockTimeout
                | Code::Deadlock
                | Code::Overtaken
                | Code::RequestTimeout
                | Code::Unavailable
                | Code::Interrupted
        )
    }
}

impl Error {
    pub fn panicked() -> Error {
        Code::Internal.because("the request failed unexpectedly; the server's log has the details")
    }
}

impl WorkError for Error {
    fn is_result(&self) -> bool {
        !matches!(self.code, Code::Interrupted | Code::Unavailable | Code::Internal)
    }
}

impl From<transactions::Error> for Error {
    fn from(error: transactions::Error) -> Error {
        let code = match error {
            transactions::Error::Fault(fault) => return fault.into(),
            transactions::Error::LockTimeout(_) => Code::LockTimeout,
            transactions::Error::Deadlock(_) => Code::Deadlock,
            transactions::Error::NotOpen => Code::TransactionEnded,
            transactions::Error::Closing => Code::Unavailable,
            transactions::Error::Overtaken => Code::Overtaken,
            transactions::Error::ReadOnly(_) => Code::ReadOnly,
            transactions::Error::Conflict(_) => Code::Conflict,
        };
        code.because(error.to_string())
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Error {
        let code = match fault {
            Fault::Unavailable(_) => Code::Unavailable,
            Fault::Limit(_) => Code::LimitExceeded,
            Fault::InvalidDocument(_) => Code::InvalidDocument,
            Fault::Expired(_) => Code::HistoryExpired,
            Fault::Damaged(_) => Code::Internal,
            Fault::Interrupted => Code::Interrupted,
        };
        code.because(fault.to_string())
    }
}

impl From<intake::Error> for Error {
    fn from(error: intake::Error) -> Error {
        match error {
            intake::Error::Malformed { detail, line, column } => {
                Error { code: Code::MalformedXml, detail, position: Some((line, column)), conflicts: None }
            }
            intake::Error::Limit { detail } => Code::LimitExceeded.because(detail),
        }
    }
}

impl From<query::Error> for Error {
    fn from(error: query::Error) -> Error {
        let (code, detail, position) = match error {
            query::Error::Fault(fault) => return fault.into(),
            query::Error::Static { code, detail, line, column } => (Code::Static(code), detail, Some((line, column))),
            query::Error::Dynamic { code, detail, position } => (Code::Dynamic(code), detail, position),
        };
        let code = match &code {
            Code::Static(name) | Code::Dynamic(name) if name == "not-found" => Code::NotFound,
            Code::Static(name) | Code::Dynamic(name) if name == "malformed-xml" => Code::MalformedXml,
            Code::Dynamic(name) if name == "bad-request" => Code::BadRequest,
            _ => code,
        };
        Error { code, detail, position, conflicts: None }
    }
}
