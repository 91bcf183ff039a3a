//! A route with the inputs that it acts on. The router and `/openapi.json` are both made from a list of these, and
//! the handler is reached only through the check of the inputs.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::handler::Handler;
use axum::http::Method;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, MethodRouter, get, on};
use futures_util::future::{self, BoxFuture, Either};

use super::inputs::{Input, Inputs, check_empty};
use crate::service::Service;

pub(super) struct Route {
    /// OpenAPI's `operationId`.
    pub id: &'static str,
    pub method: Method,
    pub path: String,
    pub inputs: Inputs,
    pub handler: MethodRouter<Arc<Service>>,
}

impl Route {
    pub fn new<T: 'static>(
        id: &'static str,
        method: Method,
        path: &str,
        inputs: Inputs,
        handler: impl Handler<T, Arc<Service>>,
    ) -> Route {
        let filter = MethodFilter::try_from(method.clone()).expect("a route has a standard method");
        Route { id, method, path: path.into(), inputs, handler: on(filter, Checked { inputs, handler }) }
    }

    /// A route whose path goes on from that of a collection.
    pub fn on_collection<T: 'static>(
        id: &'static str,
        method: Method,
        path: &str,
        inputs: Inputs,
        handler: impl Handler<T, Arc<Service>>,
    ) -> Route {
        Route::new(id, method, &format!("/v1/collections/{{collection}}{path}"), inputs, handler)
    }

    /// A page that shows no stored data. It refuses nothing, since probes and browsers add parameters of their own.
    pub fn page<T: 'static>(id: &'static str, path: &str, handler: impl Handler<T, Arc<Service>>) -> Route {
        Route { id, method: Method::GET, path: path.into(), inputs: Inputs::VIEW, handler: get(handler) }
    }
}

/// A handler rather than a layer, which would cost every request a boxed future and a clone of the service.
#[derive(Clone)]
struct Checked<H> {
    inputs: Inputs,
    handler: H,
}

impl<T, H: Handler<T, Arc<Service>>> Handler<T, Arc<Service>> for Checked<H> {
    type Future = Either<H::Future, BoxFuture<'static, Response>>;

    fn call(self, request: Request, service: Arc<Service>) -> Self::Future {
        let Checked { inputs, handler } = self;
        if let Err(refusal) = inputs.check_head(&request) {
            return Either::Right(Box::pin(future::ready(refusal.into_response())));
        }
        if inputs.acts_on(Input::Body) || request.body().is_end_stream() {
            return Either::Left(handler.call(request, service));
        }
        Either::Right(Box::pin(async move {
            let (head, body) = request.into_parts();
            match check_empty(body, Duration::from_millis(service.settings().client_timeout_ms)).await {
                Ok(()) => handler.call(Request::from_parts(head, Body::empty()), service).await,
                Err(refusal) => refusal.into_response(),
            }
        }))
    }
}
