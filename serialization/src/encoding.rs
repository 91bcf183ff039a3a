//! The encodings in which output can be sent.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Encoding {
    Utf8,
    /// Big-endian, and with a byte order mark unless that is turned off.
    Utf16,
    Utf16Be,
    Utf16Le,
    Latin1,
    Ascii,
}

impl Encoding {
    pub fn named(name: &str) -> Option<Encoding> {
        Some(match &*name.to_ascii_uppercase() {
            "UTF-8" | "UTF8" => Encoding::Utf8,
            "UTF-16" | "UTF16" => Encoding::Utf16,
            "UTF-16BE" => Encoding::Utf16Be,
            "UTF-16LE" => Encoding::Utf16Le,
            "ISO-8859-1" | "ISO_8859-1" | "LATIN1" => Encoding::Latin1,
            "US-ASCII" | "ASCII" => Encoding::Ascii,
            _ => return None,
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Encoding::Utf8 => "UTF-8",
            Encoding::Utf16 => "UTF-16",
            Encoding::Utf16Be => "UTF-16BE",
            Encoding::Utf16Le => "UTF-16LE",
            Encoding::Latin1 => "ISO-8859-1",
            Encoding::Ascii => "US-ASCII",
        }
    }

    /// The encoding has every character up to this one, and no other.
    pub fn last(self) -> char {
        match self {
            Encoding::Latin1 => '\u{FF}',
            Encoding::Ascii => '\u{7F}',
            _ => char::MAX,
        }
    }

    /// A character that the encoding lacks becomes a question mark.
    pub fn encode(self, text: &str, byte_order_mark: bool) -> Vec<u8> {
        let mark = if byte_order_mark { "\u{FEFF}" } else { "" };
        let units = || mark.encode_utf16().chain(text.encode_utf16());
        match self {
            Encoding::Utf8 => [mark, text].concat().into_bytes(),
            Encoding::Utf16 | Encoding::Utf16Be => units().flat_map(u16::to_be_bytes).collect(),
            Encoding::Utf16Le => units().flat_map(u16::to_le_bytes).collect(),
            Encoding::Latin1 | Encoding::Ascii => {
                text.chars().map(|character| if character <= self.last() { character as u8 } else { b'?' }).collect()
            }
        }
    }
}
