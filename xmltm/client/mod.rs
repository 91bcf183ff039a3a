//! The client with which the commands reach an XMLTM server.

mod documents;
mod events;
mod message;
mod refusal;

use anyhow::{Context, Result, ensure};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::{Client, RequestBuilder, Url, header};
use serde_json::{Value, json};

pub use self::events::Events;
pub use self::message::{Payload, Reply, Signature};
pub use self::refusal::Refusal;
use crate::outbound::{self, cause};

/// A name and a value in a query string. One without a value is left out.
pub type Parameter = (&'static str, Option<String>);

/// The collections of a server, or one of them.
#[derive(Clone)]
pub struct Remote {
    client: Client,
    server: String,
    /// The path below which the paths of requests lie.
    root: String,
    token: Option<String>,
    pub signature: Signature,
    /// The transaction that reads and writes run in.
    pub transaction: Option<String>,
}

/// A name as one segment of a path.
fn segment(name: &str) -> Result<String> {
    // A URL resolves these two however they are escaped, so the request would go to another resource.
    ensure!(!matches!(name, "" | "." | ".."), "the name {name:?} cannot be part of a URL");
    Ok(utf8_percent_encode(name, NON_ALPHANUMERIC).to_string())
}

impl Remote {
    pub fn new(server: &str, token: Option<String>) -> Result<Remote> {
        let is_url = Url::parse(server).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
        ensure!(is_url && !server.contains('@'), "the server's URL has the form http://HOST:PORT or https://HOST:PORT");
        Ok(Remote {
            client: outbound::client().build()?,
            server: server.trim_end_matches('/').into(),
            root: "/v1/collections".into(),
            token,
            signature: Signature::default(),
            transaction: None,
        })
    }

    pub fn collection(self, name: &str) -> Result<Remote> {
        Ok(Remote { root: format!("{}/{}", self.root, segment(name)?), ..self })
    }

    pub fn module_path(name: &str) -> Result<String> {
        Ok(format!("/modules/{}", segment(name)?))
    }

    fn request(&self, method: &str, path: &str, parameters: &[Parameter], accept: &str) -> Result<RequestBuilder> {
        let given = parameters.iter().filter_map(|(name, value)| Some((name, value.as_ref()?)));
        let transaction = self.transaction.as_deref().map(|id| ("txn", id));
        let query =
            form_urlencoded::Serializer::new(String::new()).extend_pairs(given).extend_pairs(transaction).finish();
        let url = format!("{}{}{path}?{query}", self.server, self.root);
        let request = self.client.request(method.parse()?, url).header(header::ACCEPT, accept);
        let request = self.signature.attach_to(request);
        Ok(match &self.token {
            Some(token) => request.bearer_auth(token),
            None => request,
        })
    }

    async fn execute(&self, request: RequestBuilder) -> Result<Reply> {
        let response = self.client.execute(request.build()?).await.map_err(|error| {
            let detail = format!("no answer from {}: {}; is `xmltm serve` running?", self.server, cause(&error));
            let code = if error.is_connect() { "unavailable" } else { "outcome-unknown" };
            Refusal(json!({"code": code, "detail": detail, "retryable": error.is_connect()}))
        })?;
        let (status, reply) = (response.status(), Reply(response));
        if status.is_success() {
            return Ok(reply);
        }
        let problem = reply.json().await.ok().filter(|problem| problem["code"].is_string());
        Err(Refusal(problem.with_context(|| format!("{} answered {status}, and is no XMLTM server", self.server))?)
            .into())
    }

    /// Sends a request to a path below the collection. An error of the server's is a [`Refusal`].
    pub async fn send(
        &self,
        method: &str,
        path: &str,
        parameters: &[Parameter],
        accept: &str,
        payload: Payload,
    ) -> Result<Reply> {
        self.execute(payload.attach_to(self.request(method, path, parameters, accept)?)).await
    }

    pub async fn json(&self, method: &str, path: &str, parameters: &[Parameter], payload: Payload) -> Result<Value> {
        self.send(method, path, parameters, "application/json", payload).await?.json().await
    }

    pub async fn begin(&mut self, options: Value) -> Result<()> {
        let begun = self.json("POST", "/transactions", &[], Payload::Json(options)).await?;
        self.transaction = Some(begun["id"].as_str().context("the server gave the transaction no id")?.into());
        Ok(())
    }

    /// `how` is `commit` or `rollback`.
    pub async fn end(&mut self, how: &str) -> Result<Value> {
        let id = self.transaction.take().context("no transaction is open")?;
        self.json("POST", &format!("/transactions/{id}/{how}"), &[], Payload::Nothing).await
    }
}
