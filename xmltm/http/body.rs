//! Request bodies: bounded in size and in time, unpacked, and decoded.

use std::io::Read;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::header;
use flate2::read::MultiGzDecoder;
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use tree::intake::{self, Source};

use super::call::Call;
use crate::error::{Code, Error, Result};

/// A body up to this size is parsed on the thread that has the request.
pub(super) const BRIEF_BYTES: usize = 16 << 10;
/// After a refusal, this much more of a body is read, so that a client that is still sending gets to see the answer.
const DRAINED_BYTES: usize = 256 << 20;
const DRAIN_TIME: Duration = Duration::from_secs(5);

/// The most bytes that a body may have, and the setting that says so.
#[derive(Clone, Copy)]
pub(super) struct Limit {
    pub bytes: usize,
    pub setting: &'static str,
}

impl Limit {
    fn exceeded(self) -> Error {
        Code::LimitExceeded
            .because(format!("the request's body is larger than {} bytes ({})", self.bytes, self.setting))
    }
}

impl Call {
    pub fn document_limit(&self) -> Limit {
        Limit { bytes: self.service.settings().max_document_mb << 20, setting: "max_document_mb" }
    }

    /// An expression may be written with escapes, and come with variables.
    pub fn json_limit(&self) -> Limit {
        Limit {
            bytes: (16 << 20) + (self.service.settings().max_expression_kb << 11),
            setting: "16 MiB and twice max_expression_kb",
        }
    }

    /// The media type in lower case, and its charset.
    pub fn content_type(&self) -> Result<(String, Option<String>)> {
        let mut parts = self.header(header::CONTENT_TYPE)?.unwrap_or("").split(';');
        let media_type = parts.next().unwrap_or("").trim().to_ascii_lowercase();
        let charset =
            parts.filter_map(|part| part.split_once('=')).find(|part| part.0.trim().eq_ignore_ascii_case("charset"));
        Ok((media_type, charset.map(|part| part.1.trim().trim_matches('"').to_owned())))
    }

    pub async fn bytes(&self, body: Body, limit: Limit) -> Result<Vec<u8>> {
        let packed = match self.header(header::CONTENT_ENCODING)?.map(str::to_ascii_lowercase).as_deref() {
            None | Some("identity") => false,
            Some("gzip" | "x-gzip") => true,
            Some(other) => {
                return Err(Code::UnsupportedMediaType.because(format!("Content-Encoding may be gzip, not {other:?}")));
            }
        };
        let bytes = self.receive(body, limit).await?;
        if packed { self.service.elsewhere(move |_| unpack(&bytes, limit)).await } else { Ok(bytes) }
    }

    async fn receive(&self, body: Body, limit: Limit) -> Result<Vec<u8>> {
        let announced = body.size_hint().lower() as usize;
        let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
        let silence = Duration::from_millis(self.service.settings().request_timeout_ms);
        while announced <= limit.bytes {
            let stalled = |_| Code::BadRequest.because("the request's body stopped coming (request_timeout_ms)");
            let Some(chunk) = tokio::time::timeout(silence, chunks.next()).await.map_err(stalled)? else {
                return Ok(bytes);
            };
            let chunk =
                chunk.map_err(|error| Code::BadRequest.because(format!("the request's body broke off: {error}")))?;
            if bytes.len() + chunk.len() > limit.bytes {
                break;
            }
            // Untouched pages cost nothing, and growing by steps would hold the text twice.
            bytes.reserve(announced.saturating_sub(bytes.len()));
            bytes.extend_from_slice(&chunk);
        }
        if !self.headers.contains_key(header::EXPECT) {
            tokio::spawn(tokio::time::timeout(DRAIN_TIME, async move {
                let mut drained = 0;
                while let (Some(Ok(chunk)), ..DRAINED_BYTES) = (chunks.next().await, drained) {
                    drained += chunk.len();
                }
            }));
        }
        Err(limit.exceeded())
    }

    /// An optional JSON body, whatever its declared type.
    pub async fn optional_json<T: DeserializeOwned + Default>(&self, body: Body) -> Result<T> {
        let bytes = self.bytes(body, self.json_limit()).await?;
        if bytes.trim_ascii().is_empty() { Ok(T::default()) } else { json(&bytes) }
    }

    /// Decodes and checks a body of XML.
    pub async fn xml(&self, bytes: Vec<u8>) -> Result<Source> {
        let (settings, charset) = (self.service.settings(), self.content_type()?.1);
        let (depth, entity_factor) = (settings.max_depth, settings.entity_expansion_factor);
        let limits = intake::Limits { depth, entity_factor, entity_bytes: settings.entity_expansion_mb << 20 };
        // A DTD can make much of little, and an encoding can hide one.
        let brief = bytes.len() <= BRIEF_BYTES && !bytes.contains(&0) && !bytes.windows(3).any(|three| three == b"<!D");
        let read = move || Ok(intake::read(bytes, charset.as_deref(), &limits)?);
        let source = if brief { read() } else { self.service.elsewhere(|_| read()).await }?;
        if source.text.len() > self.document_limit().bytes { Err(self.document_limit().exceeded()) } else { Ok(source) }
    }
}

fn unpack(packed: &[u8], limit: Limit) -> Result<Vec<u8>> {
    let decoder = || MultiGzDecoder::new(packed).take(limit.bytes as u64 + 1);
    let broken = |error| Code::BadRequest.because(format!("the request's body is not gzip: {error}"));
    // Counting first refuses a bomb without holding it.
    let length = std::io::copy(&mut decoder(), &mut std::io::sink()).map_err(broken)? as usize;
    if length > limit.bytes {
        return Err(limit.exceeded());
    }
    let mut bytes = Vec::with_capacity(length);
    decoder().read_to_end(&mut bytes).map_err(broken)?;
    Ok(bytes)
}

pub(super) fn json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let refusal = |detail: String, error: &serde_json::Error| Error {
        position: Some((error.line() as u32, error.column() as u32)),
        ..Code::BadRequest.because(format!("in the JSON body, {detail}"))
    };
    if !bytes.trim_ascii_start().starts_with(b"{") {
        return Err(Code::BadRequest.because("the body must be a JSON object"));
    }
    let mut reader = serde_json::Deserializer::from_slice(bytes);
    let value =
        serde_path_to_error::deserialize(&mut reader).map_err(|error| refusal(error.to_string(), error.inner()))?;
    reader.end().map_err(|error| refusal(error.to_string(), &error))?;
    Ok(value)
}

/// Text in UTF-8, unless a byte-order mark or the charset says otherwise.
pub(super) fn text(bytes: &[u8], charset: Option<&str>) -> Result<String> {
    let label = charset.unwrap_or("utf-8");
    let unknown = || Code::UnsupportedMediaType.because(format!("the charset {label:?} is not known"));
    match encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(unknown)?.decode(bytes) {
        (text, _, false) => Ok(text.into_owned()),
        (_, encoding, true) => Err(Code::BadRequest.because(format!(
            "the body is not valid {}; name its encoding with a charset in Content-Type",
            encoding.name()
        ))),
    }
}
