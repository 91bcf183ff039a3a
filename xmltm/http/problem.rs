//! Errors as RFC 9457 problem details.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::error::{Code, Error};

fn status_and_name(code: &Code) -> (StatusCode, &str) {
    match code {
        Code::BadRequest => (StatusCode::BAD_REQUEST, "bad-request"),
        Code::MalformedXml => (StatusCode::BAD_REQUEST, "malformed-xml"),
        Code::Static(name) => (StatusCode::BAD_REQUEST, name),
        Code::NotFound => (StatusCode::NOT_FOUND, "not-found"),
        Code::MethodNotAllowed => (StatusCode::METHOD_NOT_ALLOWED, "bad-request"),
        Code::LockTimeout => (StatusCode::CONFLICT, "lock-timeout"),
        Code::Deadlock => (StatusCode::CONFLICT, "deadlock"),
        Code::TransactionEnded => (StatusCode::CONFLICT, "transaction-ended"),
        Code::ReadOnly => (StatusCode::CONFLICT, "read-only"),
        Code::Conflict => (StatusCode::CONFLICT, "conflict"),
        Code::PreconditionFailed => (StatusCode::PRECONDITION_FAILED, "precondition-failed"),
        Code::LimitExceeded => (StatusCode::PAYLOAD_TOO_LARGE, "limit-exceeded"),
        Code::UnsupportedMediaType => (StatusCode::UNSUPPORTED_MEDIA_TYPE, "bad-request"),
        Code::Dynamic(name) => (StatusCode::UNPROCESSABLE_ENTITY, name),
        Code::InvalidDocument => (StatusCode::UNPROCESSABLE_ENTITY, "invalid-document"),
        Code::Internal => (StatusCode::INTERNAL_SERVER_ERROR, "internal"),
        Code::Unavailable | Code::Interrupted => (StatusCode::SERVICE_UNAVAILABLE, "unavailable"),
        Code::OutcomeUnknown => (StatusCode::SERVICE_UNAVAILABLE, "outcome-unknown"),
    }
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
    problem
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let status = status_and_name(&self.code).0;
        if self.code == Code::Internal {
            tracing::error!(detail = ?self.detail, "a request failed");
        }
        let mut response =
            (status, [(header::CONTENT_TYPE, "application/problem+json")], problem(&self).to_string()).into_response();
        if status == StatusCode::SERVICE_UNAVAILABLE {
            response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        }
        response.extensions_mut().insert(self);
        response
    }
}
