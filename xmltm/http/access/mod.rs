//! The one layer around all routes. It decides from a request's head, before a byte of the body is read and before
//! the request can be forwarded.
//!
//! ```text
//!  id ─► Host, Origin ─► token ─► right on the collection ─► route ─► headers for browsers ─► metrics, log
//!            403          401              403              panic: 500
//! ```

mod origins;
mod record;
mod target;
mod tokens;

use std::panic::AssertUnwindSafe;

use anyhow::ensure;
use axum::Router;
use axum::extract::Request;
use axum::http::{HeaderValue, Method, header};
use axum::response::{IntoResponse, Response};
use futures_util::FutureExt;
use tower_service::Service;

use self::origins::OriginPolicy;
use self::record::RequestRecord;
pub(super) use self::target::{Need, Target};
use self::tokens::Tokens;
pub(super) use self::tokens::{Caller, Right};
use crate::error::{Error, Result};
use crate::settings::Settings;

pub(super) struct AccessControl {
    tokens: Tokens,
    origins: OriginPolicy,
}

impl AccessControl {
    pub fn of(settings: &Settings) -> anyhow::Result<AccessControl> {
        let tokens = Tokens::of(settings)?;
        ensure!(
            settings.is_loopback() || !tokens.is_empty() || settings.allow_anonymous,
            "{} is not a loopback address, so it needs tokens or tokens_file; or set allow_anonymous, and anyone who \
             reaches it may read, change and delete everything",
            settings.listen
        );
        Ok(AccessControl { tokens, origins: OriginPolicy::of(settings)? })
    }

    pub fn has_tokens(&self) -> bool {
        !self.tokens.is_empty()
    }

    /// Answers a request. If its connection has a `rejection`, every request but a health check gets that error.
    pub async fn respond(&self, router: &Router, mut request: Request, rejection: Option<&Error>) -> Response {
        let (mut record, mut origin) = (RequestRecord::begin(&mut request), None);
        let mut response = match self.authorize(&mut request, rejection, &mut record, &mut origin) {
            Ok(None) => {
                let routed = AssertUnwindSafe(router.clone().call(request)).catch_unwind().await;
                routed.map_or_else(|_| Error::panicked().into_response(), IntoResponse::into_response)
            }
            Ok(Some(preflight)) => preflight,
            Err(refusal) => refusal.into_response(),
        };
        self.origins.add_response_headers(response.headers_mut(), origin);
        record.end(&mut response);
        response
    }

    /// Lets a request through, with its caller among its extensions, unless it returns an answer or an error.
    fn authorize(
        &self,
        request: &mut Request,
        rejection: Option<&Error>,
        record: &mut RequestRecord,
        origin: &mut Option<HeaderValue>,
    ) -> Result<Option<Response>> {
        let uri = request.uri().clone();
        let target = Target::of(uri.path());
        record.resource = target.resource;
        *origin = self.origins.check(request.headers_mut(), target.resource == "console")?;
        if let Some(refusal) = rejection.filter(|_| target.resource != "health") {
            return Err(refusal.clone());
        }
        if origin.is_some() && request.method() == Method::OPTIONS {
            return Ok(Some(origins::preflight(request.headers())));
        }
        let need = target.need(request.method());
        if need != Need::Nothing {
            let caller = record.caller.insert(self.tokens.identify(request.headers().get(header::AUTHORIZATION))?);
            if let Need::OnCollection(right) = need {
                caller.require(right, target.collection.as_deref())?;
            }
            request.extensions_mut().insert(caller.clone());
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use axum::body::{Body, to_bytes};
    use axum::routing::get;
    use clap::{Args, Command, FromArgMatches};

    use super::*;

    fn access(arguments: &str) -> anyhow::Result<AccessControl> {
        let command = Settings::augment_args(Command::new("t")).no_binary_name(true);
        AccessControl::of(&Settings::from_arg_matches(&command.get_matches_from(arguments.split_whitespace()))?)
    }

    async fn status(arguments: &str, host: &str) -> u16 {
        let request = Request::get("/").header(header::HOST, host).body(Body::empty()).unwrap();
        access(arguments).unwrap().respond(&Router::new().route("/", get("")), request, None).await.status().as_u16()
    }

    #[test]
    fn only_loopback_goes_without_tokens_unasked() {
        for address in ["127.0.0.1:1", "127.9.9.9:1", "[::1]:1", "[::ffff:127.0.0.1]:1"] {
            assert!(access(&format!("--listen {address}")).is_ok(), "{address}");
        }
        for address in ["0.0.0.0:1", "[::]:1", "192.0.2.1:1"] {
            let opens = |more| access(&format!("--listen {address} {more}")).is_ok();
            assert!(!opens("") && !opens("--allow-anonymous=false"), "{address}");
            assert!(opens("--allow-anonymous") && opens("--tokens a:0123456789abcdef:read"), "{address}");
        }
    }

    #[tokio::test]
    async fn off_loopback_any_host_will_do_until_some_are_named() {
        let open = "--listen 0.0.0.0:1 --allow-anonymous";
        let named = format!("{open} --allowed-hosts a.example");
        assert_eq!(status(open, "b.example").await, 200);
        assert_eq!(status(&named, "b.example").await, 403);
        assert_eq!(status(&named, "a.example:1").await, 200);
        assert_eq!(status(&named, "localhost:1").await, 200);
    }

    #[tokio::test]
    async fn a_panic_is_a_problem_that_keeps_its_message_to_itself() {
        let router = Router::new().route("/", get(async || -> () { panic!("sesame") }));
        let response = access("").unwrap().respond(&router, Request::new(Body::empty()), None).await;
        assert_eq!(response.status(), 500);
        assert_eq!(response.headers()[header::CONTENT_TYPE], "application/problem+json");
        let body = String::from_utf8(to_bytes(response.into_body(), 1000).await.unwrap().into()).unwrap();
        assert!(body.contains(r#""code":"internal""#) && !body.contains("sesame"), "{body}");
    }
}
