//! Request bodies: bounded in size, time and memory, unpacked, and decoded.

use std::io::{Read, Write};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::{Method, header};
use flate2::read::MultiGzDecoder;
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use tokio::time::{Instant, timeout_at};
use tree::Share;
use tree::intake::{self, Source};

use super::call::Call;
use super::connection::PROGRESS_BYTES;
use crate::encoding::{decode, encoding_of};
use crate::error::{Code, Error, Result};

/// A body up to this size is parsed on the thread that has the request.
pub(super) const BRIEF_BYTES: usize = 16 << 10;
/// A body counts as this many times its size, since it is held beside a copy.
const WEIGHT: usize = 2;
/// An expression or JSON becomes a tree, which counts as at least this many times its size.
const SYNTAX_WEIGHT: usize = 16;
/// Dense syntax and its evaluation may come to this many times its size.
const SYNTAX_CLAIM: usize = 384;
/// The most that checking a document takes beside its text.
const CHECKING_BYTES: usize = 6 << 20;
/// A connection's buffers grow to this size while a long body comes in.
const BUFFER_BYTES: usize = 64 << 10;
/// The whole Content-Length is allocated only once the client has sent that length divided by this, so that a header
/// alone cannot reserve memory.
const PREALLOCATION_DIVISOR: usize = 16;
/// Switches between character sets in ISO-2022-JP.
const ESCAPE: u8 = 0x1B;

/// The most bytes that a body may have, and the setting that says so.
#[derive(Clone, Copy)]
pub(super) struct Limit {
    pub bytes: usize,
    pub setting: &'static str,
    kind: Kind,
}

/// What becomes of a body.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// It is cut into fragments a window at a time.
    Document,
    /// An evaluation puts it into a document, as a value or as nodes.
    Content,
    /// It is parsed whole, and evaluated.
    Syntax,
}

impl Limit {
    fn exceeded(self) -> Error {
        Code::LimitExceeded
            .because(format!("the request's body is larger than {} bytes ({})", self.bytes, self.setting))
    }
}

impl Call {
    pub fn document_limit(&self) -> Limit {
        Limit { bytes: self.service.settings().max_document_mb << 20, setting: "max_document_mb", kind: Kind::Document }
    }

    pub fn content_limit(&self) -> Limit {
        Limit { kind: Kind::Content, ..self.document_limit() }
    }

    pub fn expression_limit(&self) -> Limit {
        Limit {
            bytes: self.service.settings().max_expression_kb << 10,
            setting: "max_expression_kb",
            kind: Kind::Syntax,
        }
    }

    /// An expression may be written with escapes, and come with variables.
    pub fn json_limit(&self) -> Limit {
        Limit {
            bytes: (16 << 20) + (self.service.settings().max_expression_kb << 11),
            setting: "16 MiB and twice max_expression_kb",
            kind: Kind::Syntax,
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
        let bytes = if packed { self.unpacked(bytes, limit).await? } else { bytes };
        if limit.kind == Kind::Syntax {
            let tree = tree_bytes(&bytes).max(bytes.len() * SYNTAX_WEIGHT);
            self.hold(tree, self.within_reach(3 * tree)).await?;
        }
        Ok(bytes)
    }

    async fn unpacked(&self, bytes: Vec<u8>, limit: Limit) -> Result<Vec<u8>> {
        // Counting first refuses a bomb without holding it.
        let count = move |_| Ok((unpack(&bytes, limit, &mut std::io::sink())?, bytes));
        let (length, packed) = self.service.scheduler().elsewhere(count).await?;
        self.hold(packed.len() + length * WEIGHT, self.claim(length, limit, false)).await?;
        let mut bytes = Vec::with_capacity(length);
        self.service.scheduler().elsewhere(move |_| unpack(&packed, limit, &mut bytes).map(|_| bytes)).await
    }

    /// Adds to the request's share what so many bytes of modules take once they are compiled.
    pub async fn hold_imports(&self, length: usize) -> Result<()> {
        let bytes = self.body_bytes() + length * SYNTAX_WEIGHT;
        self.hold(bytes, self.within_reach(bytes)).await
    }

    /// Makes the request's share so large, and waits for that until all of `claim` is free.
    async fn hold(&self, bytes: usize, claim: usize) -> Result<()> {
        self.service.scheduler().draw(|| self.share.lock().resize(bytes, claim)).await
    }

    /// What a request with a body of this length may come to need.
    fn claim(&self, length: usize, limit: Limit, expands: bool) -> usize {
        let more = if limit.kind != Kind::Document {
            self.within_reach(length * SYNTAX_CLAIM)
        } else {
            self.service.scheduler().loading_memory(length)
        };
        length * WEIGHT + more.max(if expands { self.expansion(length) } else { 0 })
    }

    /// A claim that is only a guess must not make a request wait until the server is idle.
    fn within_reach(&self, claim: usize) -> usize {
        claim.min(self.service.scheduler().memory().limit() / 4 * 3)
    }

    /// The most that decoding and entities can add to a document, if there is memory for it.
    fn expansion(&self, length: usize) -> usize {
        let limits = self.service.settings().intake_limits();
        let entities = (length * limits.entity_factor + limits.entity_bytes).min(limits.memory);
        (length + entities).min(self.service.scheduler().memory().limit().saturating_sub(length * WEIGHT))
    }

    async fn receive(&self, body: Body, limit: Limit) -> Result<Vec<u8>> {
        let announced = body.size_hint().lower() as usize;
        if announced > limit.bytes {
            return Err(limit.exceeded());
        }
        let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
        let timeout = Duration::from_millis(self.service.settings().client_timeout_ms);
        let stalled = |_| Code::RequestTimeout.because("the request's body comes too slowly (client_timeout_ms)");
        let (mut deadline, mut expected) = (Instant::now() + timeout, PROGRESS_BYTES);
        let mut expands = false;
        while let Some(chunk) = timeout_at(deadline, chunks.next()).await.map_err(stalled)? {
            let chunk =
                chunk.map_err(|error| Code::BadRequest.because(format!("the request's body broke off: {error}")))?;
            let length = bytes.len() + chunk.len();
            if length > limit.bytes {
                return Err(limit.exceeded());
            }
            expands |= bytes.is_empty() && announced > BRIEF_BYTES && may_expand(&chunk);
            // Growing by steps would hold the text twice.
            let room = if length >= announced / PREALLOCATION_DIVISOR { announced.max(length) } else { length };
            let buffers = if announced > Share::FREE_BYTES { BUFFER_BYTES } else { 0 };
            let (claim, asked) = (self.claim(announced.max(length), limit, expands), Instant::now());
            self.hold((length * WEIGHT).max(room + buffers), claim).await?;
            deadline += asked.elapsed();
            bytes.reserve(room - bytes.len());
            bytes.extend_from_slice(&chunk);
            if length >= expected {
                (deadline, expected) = (Instant::now() + timeout, length + PROGRESS_BYTES);
            }
        }
        Ok(bytes)
    }

    /// An optional JSON body, whatever its declared type.
    pub async fn optional_json<T: DeserializeOwned + Default>(&self, body: Body) -> Result<T> {
        let bytes = self.bytes(body, self.json_limit()).await?;
        if decode(&bytes).is_ok_and(|text| text.trim_ascii().is_empty()) { Ok(T::default()) } else { json(&bytes) }
    }

    /// Decodes and checks a body of XML.
    pub async fn xml(&self, bytes: Vec<u8>) -> Result<Source> {
        let (settings, charset) = (self.service.settings(), self.content_type()?.1);
        let limits = settings.intake_limits();
        // A DTD can make much of little, and an encoding can hide one.
        let brief = bytes.len() <= BRIEF_BYTES && !bytes.contains(&0) && !bytes.windows(3).any(|three| three == b"<!D");
        // A patch goes on holding what its tree will take.
        let (length, least) = (bytes.len(), if self.method == Method::PUT { 0 } else { self.share.lock().bytes() });
        let read = move |bytes| Ok::<_, Error>(intake::read(bytes, charset.as_deref(), &limits)?);
        let source = if brief {
            read(bytes)?
        } else {
            let (expands, bytes) = self.service.scheduler().elsewhere(move |_| Ok((may_expand(&bytes), bytes))).await?;
            let checking = self.service.scheduler().loading_memory(length).min(CHECKING_BYTES);
            let more = checking.max(if expands { self.expansion(length) } else { 0 });
            self.hold(least.max(length * WEIGHT + more), 0).await?;
            self.service.scheduler().elsewhere(move |_| read(bytes)).await?
        };
        let tree = if self.method == Method::PUT { 0 } else { tree_bytes(source.text.as_bytes()) };
        self.hold((source.text.len() * WEIGHT).max(least).max(tree), 0).await?;
        if source.text.len() > self.document_limit().bytes { Err(self.document_limit().exceeded()) } else { Ok(source) }
    }
}

/// Whether the XML may have entities or attribute defaults, or an encoding that can hide them.
fn may_expand(xml: &[u8]) -> bool {
    let has = |text: &[u8]| memchr::memmem::find(xml, text).is_some();
    memchr::memchr2(0, ESCAPE, xml).is_some() || has(b"<!ENTITY") || has(b"<!ATTLIST")
}

/// About what an expression, JSON or XML takes as a tree, going by the characters that begin its nodes.
pub(super) fn tree_bytes(text: &[u8]) -> usize {
    let cost = |byte: &u8| match byte {
        b'<' => 384,
        b',' | b'(' | b'[' | b'{' | b'/' | b'=' | b'+' | b'*' | b'|' | b'$' => 128,
        _ => 4,
    };
    text.iter().map(cost).sum()
}

fn unpack(packed: &[u8], limit: Limit, out: &mut impl Write) -> Result<usize> {
    let broken = |error| Code::BadRequest.because(format!("the request's body is not gzip: {error}"));
    let length = std::io::copy(&mut MultiGzDecoder::new(packed).take(limit.bytes as u64 + 1), out).map_err(broken)?;
    if length as usize > limit.bytes { Err(limit.exceeded()) } else { Ok(length as usize) }
}

/// An object in UTF-8 or UTF-16.
pub(super) fn json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let text = decode(bytes).map_err(|encoding| {
        Code::BadRequest.because(format!("the JSON body is not valid {}; send it as UTF-8", encoding.name()))
    })?;
    let refusal = |detail: String, error: &serde_json::Error| Error {
        position: Some((error.line() as u32, error.column() as u32)),
        ..Code::BadRequest.because(format!("in the JSON body, {detail}"))
    };
    match text.trim_ascii_start().as_bytes() {
        [b'{', ..] => {}
        [b'\'', b'{', ..] => {
            return Err(Code::BadRequest.because(
                "the body must be a JSON object, but has single quotes around it, which cmd.exe passes on: put the \
                 JSON into a file, and send that with `curl --json @FILE`",
            ));
        }
        _ => return Err(Code::BadRequest.because("the body must be a JSON object")),
    }
    let mut reader = serde_json::Deserializer::from_str(&text);
    let value =
        serde_path_to_error::deserialize(&mut reader).map_err(|error| refusal(error.to_string(), error.inner()))?;
    reader.end().map_err(|error| refusal(error.to_string(), &error))?;
    Ok(value)
}

/// An expression or a module. Unlike other text, it is known as UTF-16 without a byte-order mark or a charset.
pub(super) fn program(bytes: &[u8], charset: Option<&str>) -> Result<String> {
    text(bytes, charset.or(Some(encoding_of(bytes).name())))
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
