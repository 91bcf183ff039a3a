//! The HTTP interface. A request passes through the directories in this order:
//!
//! ```text
//! connection ─► access ──────► forward ────────► routes, openapi
//! sockets, TLS  origins,       to the instance   thin handlers, and
//! and timeouts  tokens, log    that is owner     their description
//! ```
//!
//! The files beside them are what the routes share: how a route is declared, how a request is read, and how a result or
//! an error becomes the response.

mod access;
mod authorship;
mod body;
mod call;
mod conditions;
mod connection;
mod event_stream;
mod forward;
mod inputs;
mod items;
mod openapi;
mod output;
mod problem;
mod route;
mod routes;

use std::sync::Arc;

use axum::Router;
use axum::http::{Method, Uri};
use axum::middleware::from_fn_with_state;

pub use self::connection::Listener;
use self::forward::Forwarder;
use crate::error::{Code, Error};
use crate::service::Service;

pub fn router(service: Arc<Service>) -> Router {
    routes::all()
        .chain([openapi::route()])
        .fold(Router::new(), |router, route| router.route(&route.path, route.handler))
        .fallback(no_route)
        .method_not_allowed_fallback(no_method)
        .layer(from_fn_with_state(Forwarder::new(service.clone()), forward::route))
        .with_state(service)
}

async fn no_route(uri: Uri) -> Error {
    Code::NotFound.because(format!("there is nothing at {:?}; collections are under /v1/collections", uri.path()))
}

async fn no_method(method: Method, uri: Uri) -> Error {
    Code::MethodNotAllowed.because(format!("{:?} does not take {method}", uri.path()))
}
