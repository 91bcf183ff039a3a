//! The escapes in the strings of JSON.

/// The escapes of JSON that have two characters: the one after the backslash, and the one that they stand for.
const SHORT_JSON_ESCAPES: [(u8, char); 8] = [
    (b'"', '"'),
    (b'\\', '\\'),
    (b'/', '/'),
    (b'b', '\u{8}'),
    (b'f', '\u{C}'),
    (b'n', '\n'),
    (b'r', '\r'),
    (b't', '\t'),
];

/// The shortest escape that JSON has for a character.
pub(crate) fn json_escape(character: char) -> String {
    match SHORT_JSON_ESCAPES.iter().find(|escape| escape.1 == character) {
        Some(&(letter, _)) => format!("\\{}", char::from(letter)),
        None => character.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04X}")).collect(),
    }
}

/// The UTF-16 unit that the escape at the start of a text stands for, and the length of that escape.
pub(crate) fn read_json_escape(text: &str) -> Option<(u16, usize)> {
    match *text.strip_prefix('\\')?.as_bytes().first()? {
        b'u' => {
            let digits = text.get(2..6).filter(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
            Some((u16::from_str_radix(digits, 16).ok()?, 6))
        }
        letter => SHORT_JSON_ESCAPES.iter().find(|escape| escape.0 == letter).map(|escape| (escape.1 as u16, 2)),
    }
}
