//! Errors as RFC 9457 problem details.

use axum::Extension;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use tree::merge::Conflict;

use crate::error::{Code, Error};

pub(super) const MEDIA_TYPE: &str = "application/problem+json";

fn status_and_name(code: &Code) -> (StatusCode, &str) {
    match code {
        Code::BadRequest => (StatusCode::BAD_REQUEST, "bad-request"),
        Code::MalformedXml => (StatusCode::BAD_REQUEST, "malformed-xml"),
        Code::Static(name) => (StatusCode::BAD_REQUEST, name),
        Code::Unauthorized => (StatusCode::UNAUTHORIZED, "unauthorized"),
        Code::Forbidden => (StatusCode::FORBIDDEN, "forbidden"),
        Code::NotFound => (StatusCode::NOT_FOUND, "not-found"),
        Code::MethodNotAllowed => (StatusCode::METHOD_NOT_ALLOWED, "bad-request"),
        Code::LockTimeout => (StatusCode::CONFLICT, "lock-timeout"),
        Code::Deadlock => (StatusCode::CONFLICT, "deadlock"),
        Code::TransactionEnded => (StatusCode::CONFLICT, "transaction-ended"),
        Code::ReadOnly => (StatusCode::CONFLICT, "read-only"),
        Code::Conflict | Code::Overtaken => (StatusCode::CONFLICT, "conflict"),
        Code::HistoryExpired => (StatusCode::GONE, "history-expired"),
        Code::PreconditionFailed => (StatusCode::PRECONDITION_FAILED, "precondition-failed"),
        Code::LimitExceeded => (StatusCode::PAYLOAD_TOO_LARGE, "limit-exceeded"),
        Code::RequestTimeout => (StatusCode::REQUEST_TIMEOUT, "limit-exceeded"),
        Code::UnsupportedMediaType => (StatusCode::UNSUPPORTED_MEDIA_TYPE, "bad-request"),
        Code::Dynamic(name) => (StatusCode::UNPROCESSABLE_ENTITY, name),
        Code::InvalidDocument => (StatusCode::UNPROCESSABLE_ENTITY, "invalid-document"),
        Code::Internal => (StatusCode::INTERNAL_SERVER_ERROR, "internal"),
        Code::Unavailable | Code::Interrupted => (StatusCode::SERVICE_UNAVAILABLE, "unavailable"),
        Code::OutcomeUnknown => (StatusCode::SERVICE_UNAVAILABLE, "outcome-unknown"),
    }
}

pub(super) fn code_name(error: &Error) -> &str {
    status_and_name(&error.code).1
}

pub(super) fn problem(error: &Error) -> Value {
    let (status, code) = status_and_name(&error.code);
    let mut problem = json!({
        "type": "about:blank",
        "title": status.canonical_reason(),
        "status": status.as_u16(),
        "code": code,
        "detail": error.detail,
        "retryable": error.code.is_retryable(),
    });
    if let Some((line, column)) = error.position {
        (problem["line"], problem["column"]) = (line.into(), column.into());
    }
    if let Some(conflicts) = &error.conflicts {
        let shown = |Conflict { document, path, base, yours, theirs, .. }: &Conflict| json!({"document": document, "path": path, "base": base, "yours": yours, "theirs": theirs});
        problem["conflicts"] = conflicts.iter().map(shown).collect();
    }
    problem
}

/// A whole answer, for a connection on which no request could be read.
pub(super) fn raw_response(error: &Error) -> String {
    let (status, body) = (status_and_name(&error.code).0, problem(error).to_string());
    format!(
        "HTTP/1.1 {status}\r\ncontent-type: {MEDIA_TYPE}\r\nx-content-type-options: nosniff\r\nconnection: close\r\n\
         content-length: {}\r\n\r\n{body}",
        body.len()
    )
}

/// The error goes along as an extension, for the layers around the routes.
impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let status = status_and_name(&self.code).0;
        let advice = match status {
            StatusCode::UNAUTHORIZED => Some([(header::WWW_AUTHENTICATE, r#"Bearer realm="xmltm""#)]),
            StatusCode::REQUEST_TIMEOUT => Some([(header::CONNECTION, "close")]),
            StatusCode::SERVICE_UNAVAILABLE => Some([(header::RETRY_AFTER, "1")]),
            _ => None,
        };
        let body = problem(&self).to_string();
        (status, [(header::CONTENT_TYPE, MEDIA_TYPE)], advice, Extension(self), body).into_response()
    }
}
