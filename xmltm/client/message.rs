//! What a request sends, and what a successful one gets back.

use std::io::{Read, Seek, Write};
use std::path::Path;

use anyhow::{Context, Result};
use axum::body::Bytes;
use futures_util::{Stream, TryStreamExt};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode, utf8_percent_encode};
use reqwest::{Body, RequestBuilder, Response, header};
use serde_json::Value;
use tokio::fs::File;
use tokio_util::io::ReaderStream;

use crate::outbound::cause;

const UPLOAD_CHUNK_BYTES: usize = 256 << 10;

pub enum Payload {
    Nothing,
    Json(Value),
    /// JSON that is written already.
    JsonText(String),
    Module(String),
    /// A document, which is read from its file while it is sent.
    Xml {
        file: File,
        bytes: u64,
        gzip: bool,
    },
}

impl Payload {
    /// The document in a file, which is packed if its name ends in `.gz`.
    pub fn of_file(path: &Path) -> Result<Payload> {
        let file = std::fs::File::open(path)?;
        let (metadata, gzip) = (file.metadata()?, path.extension().is_some_and(|it| it == "gz"));
        if !metadata.is_file() {
            return Payload::of_stream(file, gzip);
        }
        Ok(Payload::Xml { file: file.into(), bytes: metadata.len(), gzip })
    }

    /// The stream is read to its end first, since a server does not wait long for the next part of a body.
    pub fn of_stream(mut stream: impl Read, gzip: bool) -> Result<Payload> {
        let mut file = tempfile::tempfile().context("cannot create a temporary file")?;
        let bytes = std::io::copy(&mut stream, &mut file)?;
        file.rewind()?;
        Ok(Payload::Xml { file: file.into(), bytes, gzip })
    }

    pub(super) fn attach_to(self, request: RequestBuilder) -> RequestBuilder {
        match self {
            Payload::Nothing => request,
            Payload::Json(value) => Payload::JsonText(value.to_string()).attach_to(request),
            Payload::JsonText(json) => request.header(header::CONTENT_TYPE, "application/json").body(json),
            Payload::Module(text) => request.header(header::CONTENT_TYPE, "application/xquery").body(text),
            Payload::Xml { file, bytes, gzip } => request
                .header(header::CONTENT_TYPE, "application/xml")
                .header(header::CONTENT_LENGTH, bytes)
                .header(header::CONTENT_ENCODING, if gzip { "gzip" } else { "identity" })
                .body(Body::wrap_stream(ReaderStream::with_capacity(file, UPLOAD_CHUNK_BYTES))),
        }
    }
}

/// Who writes, and why, for the history. It has no effect on a request that commits nothing.
#[derive(Clone, Default)]
pub struct Signature {
    pub author: Option<String>,
    pub message: Option<String>,
}

impl Signature {
    pub(super) fn attach_to(&self, mut request: RequestBuilder) -> RequestBuilder {
        for (name, text) in [("xmltm-author", &self.author), ("xmltm-message", &self.message)] {
            if let Some(text) = text {
                request = request.header(name, utf8_percent_encode(text, NON_ALPHANUMERIC).to_string());
            }
        }
        request
    }
}

pub struct Reply(pub(super) Response);

impl Reply {
    pub async fn json(self) -> Result<Value> {
        Ok(serde_json::from_slice(&self.0.bytes().await.map_err(broke_off)?)?)
    }

    pub async fn text(self) -> Result<String> {
        Ok(String::from_utf8(self.0.bytes().await.map_err(broke_off)?.into())?)
    }

    /// The hints of an answer that is no JSON object, which come as headers.
    pub fn hints(&self) -> Vec<String> {
        let values = self.0.headers().get_all("xmltm-hint").iter();
        values.map(|value| percent_decode(value.as_bytes()).decode_utf8_lossy().into_owned()).collect()
    }

    pub fn etag(&self) -> Result<String> {
        Ok(self.0.headers().get(header::ETAG).context("the answer has no ETag")?.to_str()?.into())
    }

    /// Writes the body while it comes, and gives its length.
    pub async fn copy_to(self, out: &mut impl Write) -> Result<u64> {
        let (mut chunks, mut bytes) = (self.chunks(), 0);
        while let Some(chunk) = chunks.try_next().await? {
            out.write_all(&chunk)?;
            bytes += chunk.len() as u64;
        }
        out.flush()?;
        Ok(bytes)
    }

    pub fn chunks(self) -> impl Stream<Item = Result<Bytes>> + Unpin {
        self.0.bytes_stream().map_err(broke_off)
    }
}

fn broke_off(error: reqwest::Error) -> anyhow::Error {
    anyhow::anyhow!("the answer broke off: {}", cause(&error))
}
