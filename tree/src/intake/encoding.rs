//! Finds a document's encoding as RFC 7303 says (byte order mark, then charset, then declaration), and decodes it.

use encoding_rs::{DecoderResult, Encoding};

use super::cursor::Cursor;
use super::error::{Error, brief};
use super::prolog::xml_declaration;

pub(super) struct Decoded {
    pub text: String,
    /// Whether the declaration must be made to say UTF-8.
    pub relabel: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Charset {
    Utf8,
    Utf16 {
        big_endian: bool,
    },
    Utf32 {
        big_endian: bool,
    },
    Ascii,
    /// An ISO code page, for which browsers use this Windows one. They differ in the bytes 0x80 to 0x9F.
    Iso(&'static Encoding),
    /// A Japanese encoding, for which browsers use Windows' tables. They differ in six signs.
    Jis(&'static Encoding),
    Other(&'static Encoding),
}

pub(super) fn decode(bytes: Vec<u8>, charset: Option<&str>) -> Result<Decoded, Error> {
    let charset = charset.map(|label| label.trim().trim_matches('"')).filter(|label| !label.is_empty());
    let Some((found, mark)) = signature(&bytes) else { return decode_by_label(bytes, charset) };
    let name = found.unicode_name();
    if let Some(label) = charset.filter(|_| mark == 0)
        && !found.is_called(label)
    {
        return Err(refusal(format!(
            "the charset parameter says {}, but the bytes are {name}: correct it",
            brief(label)
        )));
    }
    let mut bytes = bytes;
    if found != Charset::Utf8 {
        bytes.drain(..mark);
    }
    let text = found.decode(bytes).map_err(|bad| bad.error(&format!("{name}, which the document starts in")))?;
    let contradiction = declared(text.as_bytes())?.filter(|label| !found.is_called(label));
    match contradiction {
        Some(label) if !charset.is_some_and(|label| found.is_called(label)) => {
            let evidence = if mark == 0 { "the bytes are" } else { "the byte order mark says" };
            Err(contradicted(&label, evidence, name))
        }
        _ => Ok(Decoded { text, relabel: found != Charset::Utf8 || contradiction.is_some() }),
    }
}

/// Decodes bytes that do not show their encoding.
fn decode_by_label(bytes: Vec<u8>, charset: Option<&str>) -> Result<Decoded, Error> {
    match bytes[..] {
        [0x1f, 0x8b, ..] => return Err(refusal("this is gzip, not XML: send it with Content-Encoding: gzip".into())),
        [0x4c, 0x6f, 0xa7, 0x94, ..] => return Err(unsupported("EBCDIC")),
        _ => {}
    }
    let declared = declared(&bytes)?;
    let Some(label) = charset.or(declared.as_deref()) else {
        let text = Charset::Utf8.decode(bytes).map_err(|bad| {
            bad.error(
                "UTF-8, and the document declares no other encoding: save it as UTF-8, or name its encoding, as in \
                 <?xml version=\"1.0\" encoding=\"windows-1252\"?> or the charset of Content-Type",
            )
        })?;
        return Ok(Decoded { text, relabel: false });
    };
    let named = Charset::named(label).ok_or_else(|| unsupported(label))?;
    let source = if charset.is_some() { "the charset parameter" } else { "the declaration" };
    if let Charset::Utf16 { .. } | Charset::Utf32 { .. } = named {
        return Err(refusal(format!(
            "{source} says {label}, but the bytes are not: name the encoding that the file is saved in, such as UTF-8"
        )));
    }
    if charset.is_none() && named.mistakes_utf8(&bytes) {
        return Err(contradicted(label, "the bytes are", "UTF-8"));
    }
    let text = named.decode(bytes).map_err(|bad| {
        bad.error(&format!(
            "{label}, which {source} names: name the encoding that the file is saved in, or save it as {label}"
        ))
    })?;
    let relabel = named != Charset::Utf8 || declared.is_some_and(|label| !named.is_called(&label));
    Ok(Decoded { text, relabel })
}

/// The encoding that the first bytes show, and the length of their byte order mark.
fn signature(bytes: &[u8]) -> Option<(Charset, usize)> {
    Some(match bytes {
        [0xef, 0xbb, 0xbf, ..] => (Charset::Utf8, 3),
        [0, 0, 0xfe, 0xff, ..] => (Charset::Utf32 { big_endian: true }, 4),
        [0xff, 0xfe, 0, 0, ..] => (Charset::Utf32 { big_endian: false }, 4),
        [0xfe, 0xff, ..] => (Charset::Utf16 { big_endian: true }, 2),
        [0xff, 0xfe, ..] => (Charset::Utf16 { big_endian: false }, 2),
        // A document starts with an ASCII character and holds no NUL, so zeros here belong to wider code units.
        [0, 0, 0, 1..0x80, ..] => (Charset::Utf32 { big_endian: true }, 0),
        [1..0x80, 0, 0, 0, ..] => (Charset::Utf32 { big_endian: false }, 0),
        [0, b'<' | b' ' | b'\t' | b'\r' | b'\n', ..] => (Charset::Utf16 { big_endian: true }, 0),
        [b'<' | b' ' | b'\t' | b'\r' | b'\n', 0, ..] => (Charset::Utf16 { big_endian: false }, 0),
        _ => return None,
    })
}

/// The encoding that the XML declaration names, in bytes that spell ASCII as ASCII.
fn declared(bytes: &[u8]) -> Result<Option<String>, Error> {
    if !bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).starts_with(b"<?xml") {
        return Ok(None);
    }
    let head = String::from_utf8_lossy(&bytes[..memchr::memchr(b'>', bytes).map_or(bytes.len(), |end| end + 1)]);
    let declaration = xml_declaration(&mut Cursor::new(&head)).map_err(|fault| fault.locate(&head))?;
    Ok(declaration.and_then(|declaration| declaration.encoding).map(|label| head[label].to_owned()))
}

fn refusal(detail: String) -> Error {
    Error::after("", detail)
}

fn unsupported(label: &str) -> Error {
    refusal(format!("the encoding {} is not supported: convert the document to UTF-8", brief(label)))
}

fn contradicted(label: &str, evidence: &str, actual: &str) -> Error {
    refusal(format!(
        "the declaration says {}, but {evidence} {actual}: declare encoding=\"{actual}\", \
         or name the true encoding in the charset of Content-Type",
        brief(label)
    ))
}

/// Bytes that are not in the encoding, after the text that is.
struct Undecodable {
    before: String,
    byte: u8,
}

impl Undecodable {
    fn error(self, encoding: &str) -> Error {
        Error::after(&self.before, format!("the byte 0x{:02X} is not valid here in {encoding}", self.byte))
    }
}

impl Charset {
    /// encoding_rs knows labels as browsers do, which read several standard encodings as their Windows cousins.
    fn named(label: &str) -> Option<Charset> {
        use encoding_rs::{EUC_JP, SHIFT_JIS, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_874, WINDOWS_1252, WINDOWS_1254};
        let label = label.to_ascii_lowercase();
        let encoding = match label.as_str() {
            "us-ascii" | "ascii" | "ansi_x3.4-1968" | "iso646-us" => return Some(Charset::Ascii),
            "utf-32" | "utf-32le" | "utf-32be" | "ucs-4" | "iso-10646-ucs-4" => {
                return Some(Charset::Utf32 { big_endian: !label.ends_with("le") });
            }
            "latin-1" | "latin_1" => WINDOWS_1252,
            "utf16" => UTF_16LE,
            "cp932" => SHIFT_JIS,
            "cp874" => WINDOWS_874,
            "cp936" => encoding_rs::GBK,
            "cp949" => encoding_rs::EUC_KR,
            "cp950" => encoding_rs::BIG5,
            "x-user-defined" => return None,
            _ => Encoding::for_label_no_replacement(label.as_bytes())?,
        };
        let is_windows = ["1252", "1254", "874", "932", "31j"].iter().any(|page| label.ends_with(page));
        Some(if encoding == UTF_8 {
            Charset::Utf8
        } else if encoding == UTF_16LE || encoding == UTF_16BE {
            Charset::Utf16 { big_endian: encoding == UTF_16BE }
        } else if !is_windows && [WINDOWS_1252, WINDOWS_1254, WINDOWS_874].contains(&encoding) {
            Charset::Iso(encoding)
        } else if !is_windows && [SHIFT_JIS, EUC_JP, encoding_rs::ISO_2022_JP].contains(&encoding) {
            Charset::Jis(encoding)
        } else {
            Charset::Other(encoding)
        })
    }

    /// Whether `label` names this Unicode encoding, in either byte order: the bytes settle that.
    fn is_called(self, label: &str) -> bool {
        Charset::named(label).is_some_and(|named| std::mem::discriminant(&named) == std::mem::discriminant(&self))
    }

    fn unicode_name(self) -> &'static str {
        match self {
            Charset::Utf16 { .. } => "UTF-16",
            Charset::Utf32 { .. } => "UTF-32",
            _ => "UTF-8",
        }
    }

    /// Whether this is a legacy encoding and `bytes` are UTF-8 all the same, so that decoding would garble them.
    /// Text in a code page is next to never valid UTF-8; a few Chinese or Korean characters can be, by chance.
    fn mistakes_utf8(self, bytes: &[u8]) -> bool {
        let evidence = match self {
            Charset::Iso(encoding) | Charset::Jis(encoding) | Charset::Other(encoding)
                if !encoding.is_single_byte() =>
            {
                8
            }
            Charset::Utf8 => return false,
            _ => 1,
        };
        str::from_utf8(bytes).is_ok() && bytes.iter().filter(|&&byte| byte >= 0xc0).nth(evidence - 1).is_some()
    }

    fn decode(self, bytes: Vec<u8>) -> Result<String, Undecodable> {
        let invalid = |bytes: &[u8], at: usize| Undecodable {
            before: String::from_utf8_lossy(&bytes[..at]).into_owned(),
            byte: bytes[at],
        };
        match self {
            Charset::Utf8 => String::from_utf8(bytes).map_err(|e| invalid(e.as_bytes(), e.utf8_error().valid_up_to())),
            Charset::Ascii => match bytes.iter().position(|byte| !byte.is_ascii()) {
                Some(at) => Err(invalid(&bytes, at)),
                None => Charset::Utf8.decode(bytes),
            },
            Charset::Utf16 { big_endian: true } => transcode(encoding_rs::UTF_16BE, &bytes),
            Charset::Utf16 { big_endian: false } => transcode(encoding_rs::UTF_16LE, &bytes),
            Charset::Utf32 { big_endian } => utf32(&bytes, big_endian),
            Charset::Iso(encoding) => {
                let text = transcode(encoding, &bytes)?;
                let is_control = |byte: &u8| (0x80..0xa0).contains(byte);
                if !bytes.iter().any(is_control) {
                    return Ok(text);
                }
                Ok(text
                    .chars()
                    .zip(&bytes)
                    .map(|(c, byte)| if is_control(byte) { char::from(*byte) } else { c })
                    .collect())
            }
            Charset::Jis(encoding) => Ok(transcode(encoding, &bytes)?.chars().map(jis_sign).collect()),
            Charset::Other(encoding) => transcode(encoding, &bytes),
        }
    }
}

/// The sign that JIS X 0208 has where Windows has `c`.
fn jis_sign(c: char) -> char {
    match c {
        '\u{ff5e}' => '\u{301c}',
        '\u{2225}' => '\u{2016}',
        '\u{ff0d}' => '\u{2212}',
        '\u{ffe0}' => '\u{a2}',
        '\u{ffe1}' => '\u{a3}',
        '\u{ffe2}' => '\u{ac}',
        _ => c,
    }
}

fn transcode(encoding: &'static Encoding, bytes: &[u8]) -> Result<String, Undecodable> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let (mut text, mut at) = (String::new(), 0);
    loop {
        text.reserve(bytes.len() - at + 64);
        let (result, read) = decoder.decode_to_string_without_replacement(&bytes[at..], &mut text, true);
        at += read;
        match result {
            DecoderResult::InputEmpty => return Ok(text),
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(length, after) => {
                let byte = bytes[at.saturating_sub(usize::from(length + after))];
                return Err(Undecodable { before: text, byte });
            }
        }
    }
}

fn utf32(bytes: &[u8], big_endian: bool) -> Result<String, Undecodable> {
    let number = if big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
    let mut text = String::with_capacity(bytes.len() / 4);
    for unit in bytes.chunks(4) {
        match unit.try_into().ok().map(number).and_then(char::from_u32) {
            Some(c) => text.push(c),
            None => return Err(Undecodable { before: text, byte: unit[0] }),
        }
    }
    Ok(text)
}
