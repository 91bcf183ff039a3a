//! HTTP as a client: of an XMLTM server, for the commands, and of a place to download from.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use axum::body::{Body, Bytes};
use axum::http::{Method, Request, Response, StatusCode, Uri, header};
use futures_util::{Stream, TryStreamExt};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::pool::{Pool, cause, pool};

const REDIRECTS: usize = 5;
const DOWNLOAD_TIME: Duration = Duration::from_secs(900);
const DOWNLOAD_BYTES: usize = 512 << 20;

/// A problem that the server answered, or one made up for a server that did not answer.
#[derive(Debug, thiserror::Error)]
#[error("{}: {}", self.text("code"), self.text("detail"))]
pub struct Refusal(pub Value);

impl Refusal {
    pub fn text(&self, field: &str) -> &str {
        self.0[field].as_str().unwrap_or("")
    }

    pub fn is_retryable(&self) -> bool {
        self.0["retryable"] == true
    }

    /// Line and column.
    pub fn position(&self) -> Option<(usize, usize)> {
        Some((self.0["line"].as_u64()? as usize, self.0["column"].as_u64()? as usize))
    }
}

/// One collection on a server.
#[derive(Clone)]
pub struct Remote {
    pool: Pool,
    server: String,
    collection: String,
    token: Option<String>,
    /// The transaction that reads and writes run in.
    pub transaction: Option<String>,
}

/// What a request sends.
pub enum Payload {
    Nothing,
    Json(Value),
    Xml { body: Body, bytes: u64, gzip: bool },
}

pub struct Reply(Response<Body>);

impl Reply {
    pub async fn json(self) -> Result<Value> {
        Ok(serde_json::from_slice(&axum::body::to_bytes(self.0.into_body(), usize::MAX).await?)?)
    }

    pub fn chunks(self) -> impl Stream<Item = Result<Bytes>> + Unpin {
        self.0.into_body().into_data_stream().map_err(|error| anyhow::Error::new(error).context("the answer broke off"))
    }
}

impl Payload {
    pub fn file(file: tokio::fs::File, bytes: u64, gzip: bool) -> Payload {
        Payload::Xml {
            body: Body::from_stream(tokio_util::io::ReaderStream::with_capacity(file, 256 << 10)),
            bytes,
            gzip,
        }
    }
}

impl Remote {
    pub fn new(server: &str, collection: &str, token: Option<String>) -> Result<Remote> {
        let is_url = server.parse::<Uri>().is_ok_and(|url| matches!(url.scheme_str(), Some("http" | "https")));
        ensure!(is_url && !server.contains('@'), "the server's URL has the form http://HOST:PORT or https://HOST:PORT");
        let collection = utf8_percent_encode(collection, NON_ALPHANUMERIC).to_string();
        Ok(Remote {
            pool: pool(None),
            server: server.trim_end_matches('/').into(),
            collection,
            token,
            transaction: None,
        })
    }

    pub fn document_path(name: &str) -> String {
        format!("/documents/{}", utf8_percent_encode(name, NON_ALPHANUMERIC))
    }

    /// Sends a request to a path below the collection. An error of the server's is a [`Refusal`].
    pub async fn send(
        &self,
        method: &str,
        path: &str,
        parameters: &[(&str, &str)],
        accept: &str,
        payload: Payload,
    ) -> Result<Reply> {
        let transaction = self.transaction.as_deref().map(|id| ("txn", id));
        let query =
            form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).extend_pairs(transaction).finish();
        let url = format!("{}/v1/collections/{}{path}?{query}", self.server, self.collection);
        let mut request = Request::builder().method(method).uri(url).header(header::ACCEPT, accept);
        if let Some(token) = &self.token {
            request = request.header(header::AUTHORIZATION, format!("Bearer {token}"));
        }
        let request = match payload {
            Payload::Nothing => request.body(Body::empty()),
            Payload::Json(value) => {
                request.header(header::CONTENT_TYPE, "application/json").body(value.to_string().into())
            }
            Payload::Xml { body, bytes, gzip } => (request.header(header::CONTENT_TYPE, "application/xml"))
                .header(header::CONTENT_LENGTH, bytes)
                .header(header::CONTENT_ENCODING, if gzip { "gzip" } else { "identity" })
                .body(body),
        };
        let response = self.pool.request(request?).await.map_err(|error| {
            let detail = format!("no answer from {}: {}; is `xmltm serve` running?", self.server, cause(&error));
            let code = if error.is_connect() { "unavailable" } else { "outcome-unknown" };
            Refusal(json!({"code": code, "detail": detail, "retryable": error.is_connect()}))
        })?;
        let (status, reply) = (response.status(), Reply(response.map(Body::new)));
        if status.is_success() {
            return Ok(reply);
        }
        let problem = reply.json().await.ok().filter(|problem| problem["code"].is_string());
        Err(Refusal(problem.with_context(|| format!("{} answered {status}, and is no XMLTM server", self.server))?)
            .into())
    }

    pub async fn json(&self, method: &str, path: &str, parameters: &[(&str, &str)], payload: Payload) -> Result<Value> {
        self.send(method, path, parameters, "application/json", payload).await?.json().await
    }

    pub async fn begin(&mut self, options: Value) -> Result<()> {
        let begun = self.json("POST", "/transactions", &[], Payload::Json(options)).await?;
        self.transaction = begun["id"].as_str().map(String::from);
        Ok(())
    }

    /// `how` is `commit` or `rollback`.
    pub async fn end(&mut self, how: &str) -> Result<Value> {
        let id = self.transaction.take().context("no transaction is open")?;
        self.json("POST", &format!("/transactions/{id}/{how}"), &[], Payload::Nothing).await
    }
}

/// How a GET is answered.
pub async fn status(url: &str) -> Result<StatusCode> {
    Ok(pool(None).get(url.parse()?).await.map_err(|error| anyhow::anyhow!(cause(&error)))?.status())
}

/// The body at a URL, after its redirects.
pub async fn download(url: &str) -> Result<Bytes> {
    let (pool, mut url) = (pool(None), url.parse::<Uri>()?);
    let fetch = async {
        for _ in 0..REDIRECTS {
            let request = Request::builder().method(Method::GET).uri(&url).header(header::USER_AGENT, "xmltm");
            let response =
                pool.request(request.body(Body::empty())?).await.map_err(|error| anyhow::anyhow!(cause(&error)))?;
            let Some(next) = response.headers().get(header::LOCATION).filter(|_| response.status().is_redirection())
            else {
                ensure!(response.status().is_success(), "the server answered {}", response.status());
                return Ok(axum::body::to_bytes(Body::new(response.into_body()), DOWNLOAD_BYTES).await?);
            };
            let next: Uri = next.to_str()?.parse()?;
            ensure!(
                next.scheme() == url.scheme() || next.scheme_str() == Some("https"),
                "it redirects to an unsafe place"
            );
            url = next;
        }
        bail!("it redirects too often")
    };
    tokio::time::timeout(DOWNLOAD_TIME, fetch).await.context("it took too long")?
}
