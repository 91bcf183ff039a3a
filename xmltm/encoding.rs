//! The encoding of JSON, expressions and scripts, which editors and shells on Windows often save as UTF-16.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Such text never has a NUL and begins with ASCII, so a zero among its first two bytes shows UTF-16 that lacks its
/// byte-order mark.
pub fn encoding_of(bytes: &[u8]) -> &'static Encoding {
    match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, _)), _) => encoding,
        (None, [1..=0x7F, 0, ..]) => UTF_16LE,
        (None, [0, 1..=0x7F, ..]) => UTF_16BE,
        _ => UTF_8,
    }
}

/// The text without its byte-order mark, or else the encoding in which it is not valid.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, &'static Encoding> {
    match encoding_of(bytes).decode(bytes) {
        (text, _, false) => Ok(text),
        (_, encoding, true) => Err(encoding),
    }
}
