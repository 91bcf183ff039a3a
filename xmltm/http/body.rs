//! Request bodies: bounded in size and in time, unpacked, and decoded.

use std::io::{Read, Write};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::header;
use flate2::read::MultiGzDecoder;
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use tokio::time::{Instant, timeout_at};
use tree::intake::{self, Source};

use super::call::Call;
use super::connection::PROGRESS_BYTES;
use crate::error::{Code, Error, Result};

/// A body up to this size is parsed on the thread that has the request.
pub(super) const BRIEF_BYTES: usize = 16 << 10;
/// A body counts as this many times its size: a document is held beside its fragments, and an expression or JSON
/// becomes a tree.
const DOCUMENT_WEIGHT: usize = 2;
const SYNTAX_WEIGHT: usize = 16;
/// Room for all that a client announces is made once it has sent one part in so many.
const EARNEST: usize = 16;

/// The most bytes that a body may have, and the setting that says so.
#[derive(Clone, Copy)]
pub(super) struct Limit {
    pub bytes: usize,
    pub setting: &'static str,
    weight: usize,
}

impl Limit {
    fn exceeded(self) -> Error {
        Code::LimitExceeded
            .because(format!("the request's body is larger than {} bytes ({})", self.bytes, self.setting))
    }
}

impl Call {
    pub fn document_limit(&self) -> Limit {
        Limit {
            bytes: self.service.settings().max_document_mb << 20,
            setting: "max_document_mb",
            weight: DOCUMENT_WEIGHT,
        }
    }

    pub fn expression_limit(&self) -> Limit {
        Limit {
            bytes: self.service.settings().max_expression_kb << 10,
            setting: "max_expression_kb",
            weight: SYNTAX_WEIGHT,
        }
    }

    /// An expression may be written with escapes, and come with variables.
    pub fn json_limit(&self) -> Limit {
        Limit {
            bytes: (16 << 20) + (self.service.settings().max_expression_kb << 11),
            setting: "16 MiB and twice max_expression_kb",
            weight: SYNTAX_WEIGHT,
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
        if !packed {
            return Ok(bytes);
        }
        // Counting first refuses a bomb without holding it.
        let count = move |_| Ok((unpack(&bytes, limit, &mut std::io::sink())?, bytes));
        let (length, packed) = self.service.elsewhere(count).await?;
        self.hold(packed.len() + length * limit.weight)?;
        let mut bytes = Vec::with_capacity(length);
        self.service.elsewhere(move |_| unpack(&packed, limit, &mut bytes).map(|_| bytes)).await
    }

    fn hold(&self, bytes: usize) -> Result<()> {
        Ok(self.share.lock().resize(bytes)?)
    }

    async fn receive(&self, body: Body, limit: Limit) -> Result<Vec<u8>> {
        let announced = body.size_hint().lower() as usize;
        if announced > limit.bytes {
            return Err(limit.exceeded());
        }
        let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
        let patience = Duration::from_millis(self.service.settings().client_timeout_ms);
        let stalled = |_| Code::RequestTimeout.because("the request's body comes too slowly (client_timeout_ms)");
        let (mut deadline, mut expected) = (Instant::now() + patience, PROGRESS_BYTES);
        while let Some(chunk) = timeout_at(deadline, chunks.next()).await.map_err(stalled)? {
            let chunk =
                chunk.map_err(|error| Code::BadRequest.because(format!("the request's body broke off: {error}")))?;
            let length = bytes.len() + chunk.len();
            if length > limit.bytes {
                return Err(limit.exceeded());
            }
            self.hold(length * limit.weight)?;
            if length >= announced / EARNEST {
                // Untouched pages cost nothing, and growing by steps would hold the text twice.
                bytes.reserve(announced.saturating_sub(bytes.len()));
            }
            bytes.extend_from_slice(&chunk);
            if length >= expected {
                (deadline, expected) = (Instant::now() + patience, length + PROGRESS_BYTES);
            }
        }
        Ok(bytes)
    }

    /// An optional JSON body, whatever its declared type.
    pub async fn optional_json<T: DeserializeOwned + Default>(&self, body: Body) -> Result<T> {
        let bytes = self.bytes(body, self.json_limit()).await?;
        if bytes.trim_ascii().is_empty() { Ok(T::default()) } else { json(&bytes) }
    }

    /// Decodes and checks a body of XML.
    pub async fn xml(&self, bytes: Vec<u8>) -> Result<Source> {
        let (settings, charset) = (self.service.settings(), self.content_type()?.1);
        let limits = settings.intake_limits();
        // A DTD can make much of little, and an encoding can hide one.
        let brief = bytes.len() <= BRIEF_BYTES && !bytes.contains(&0) && !bytes.windows(3).any(|three| three == b"<!D");
        let length = bytes.len();
        if !brief && may_declare_entities(&bytes) {
            let expansion = (length * limits.entity_factor + limits.entity_bytes).min(settings.request_memory_mb << 20);
            self.hold((length * DOCUMENT_WEIGHT + expansion).min(settings.total_request_memory_mb << 20))?;
        }
        let read = move || Ok(intake::read(bytes, charset.as_deref(), &limits)?);
        let source = if brief { read() } else { self.service.elsewhere(|_| read()).await }?;
        self.hold(length.max(source.text.len()) * DOCUMENT_WEIGHT)?;
        if source.text.len() > self.document_limit().bytes { Err(self.document_limit().exceeded()) } else { Ok(source) }
    }
}

/// It looks no further than a prolog is likely to go: what expands all the same is counted once it has.
fn may_declare_entities(xml: &[u8]) -> bool {
    let start = &xml[..xml.len().min(1 << 20)];
    memchr::memchr(0, start).is_some() || memchr::memmem::find(start, b"<!ENTITY").is_some()
}

fn unpack(packed: &[u8], limit: Limit, out: &mut impl Write) -> Result<usize> {
    let broken = |error| Code::BadRequest.because(format!("the request's body is not gzip: {error}"));
    let length = std::io::copy(&mut MultiGzDecoder::new(packed).take(limit.bytes as u64 + 1), out).map_err(broken)?;
    if length as usize > limit.bytes { Err(limit.exceeded()) } else { Ok(length as usize) }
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
    let named = |label: &str| {
        let unknown = || Code::UnsupportedMediaType.because(format!("the charset {label:?} is not known"));
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(unknown)
    };
    match charset.map_or(Ok(encoding_rs::UTF_8), named)?.decode(bytes) {
        (text, _, false) => Ok(text.into_owned()),
        (_, encoding, true) => Err(Code::BadRequest.because(format!(
            "the body is not valid {}; name its encoding with a charset in Content-Type",
            encoding.name()
        ))),
    }
}
