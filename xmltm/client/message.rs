//! What a request sends, and what a successful one gets back.

use anyhow::Result;
use axum::body::Bytes;
use futures_util::{Stream, TryStreamExt};
use percent_encoding::percent_decode;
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

    pub fn chunks(self) -> impl Stream<Item = Result<Bytes>> + Unpin {
        self.0.bytes_stream().map_err(broke_off)
    }
}

fn broke_off(error: reqwest::Error) -> anyhow::Error {
    anyhow::anyhow!("the answer broke off: {}", cause(&error))
}
