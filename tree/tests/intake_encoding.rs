//! How intake finds a document's encoding.

use xmltm_tree::intake::{Error, Limits, read};

const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>";

fn decode(bytes: impl Into<Vec<u8>>, charset: Option<&str>) -> Result<String, Error> {
    read(bytes.into(), charset, &Limits::default()).map(|source| source.text)
}

fn declaring(label: &str, content: &[u8]) -> Vec<u8> {
    [DECLARATION.replace("UTF-8", label).as_bytes(), b"<a>", content, b"</a>"].concat()
}

fn in_utf8(content: &str) -> Result<String, Error> {
    Ok(format!("{DECLARATION}<a>{content}</a>"))
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[track_caller]
fn refused(outcome: Result<String, Error>, cause: &str) {
    assert!(outcome.as_ref().is_err_and(|error| error.to_string().contains(cause)), "{outcome:?}");
}

#[test]
fn wide_encodings_come_back_as_utf8() {
    for mark in ["", "\u{feff}"] {
        for head in ["", "<?xml version=\"1.0\"?>", &DECLARATION.replace("UTF-8", "utf-16")] {
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                assert_eq!(decode(utf16(&format!("{mark}{head}<a>é😀</a>"), order), None), in_utf8("é😀"));
            }
        }
        for order in [u32::to_le_bytes, u32::to_be_bytes] {
            let bytes: Vec<u8> = format!("{mark}<a>😀</a>").chars().flat_map(|c| order(c.into())).collect();
            assert_eq!(decode(bytes, None), in_utf8("😀"));
        }
    }
}

#[test]
fn a_doubled_mark_stays_before_the_declaration() {
    let text = decode(utf16("\u{feff}\u{feff}<a/>", u16::to_le_bytes), None);
    assert_eq!(text, Ok(format!("\u{feff}{DECLARATION}<a/>")));
}

#[test]
fn labels_mean_what_their_standards_say() {
    for (label, bytes, text) in [
        ("ISO-8859-1", &b"\xe9\x80"[..], "é\u{80}"),
        ("windows-1252", b"\xe9\x80", "é€"),
        ("ISO-8859-9", b"\xfd\x80", "ı\u{80}"),
        ("ISO-8859-15", b"\xa4", "€"),
        ("KOI8-R", b"\xc4\xc1", "да"),
        ("US-ASCII", b"e", "e"),
        ("Shift_JIS", b"\x93\xfa\x81\x60", "日\u{301c}"),
        ("Windows-31J", b"\x93\xfa\x81\x60", "日\u{ff5e}"),
        ("ISO-2022-JP", b"\x1b$BF|\x1b(B", "日"),
        ("GB2312", b"\xd2\xbb", "一"),
    ] {
        assert_eq!(decode(declaring(label, bytes), None), in_utf8(text), "{label}");
    }
    for label in ["ISO-2022-KR", "x-user-defined", "UTF-7"] {
        refused(decode(declaring(label, b""), None), &format!("{label} is not supported"));
    }
}

#[test]
fn the_mark_outranks_the_charset_which_outranks_the_declaration() {
    assert_eq!(decode("\u{feff}<a>é</a>", Some("ISO-8859-1")), Ok("\u{feff}<a>é</a>".into()));
    assert_eq!(decode(declaring("UTF-8", b"\xe9"), Some("\"iso-8859-1\"")), in_utf8("é"));
    assert_eq!(decode(declaring("UTF-16", "é".as_bytes()), Some("utf-8")), in_utf8("é"));
    assert_eq!(decode(declaring("ISO-8859-1", "é".as_bytes()), Some("ISO-8859-1")), in_utf8("Ã©"));
    assert_eq!(decode(utf16(&in_utf8("é").unwrap(), u16::to_be_bytes), Some("utf-16")), in_utf8("é"));
    assert_eq!(decode("<a>é</a>", Some("utf-8")), Ok("<a>é</a>".into()));
}

#[test]
fn contradictions_are_named() {
    refused(decode(declaring("UTF-16", b""), None), "says UTF-16, but the bytes are not");
    refused(decode(declaring("ISO-8859-1", "é".as_bytes()), None), "says ISO-8859-1, but the bytes are UTF-8");
    refused(decode(declaring("Shift_JIS", "日本語で書かれた文書".as_bytes()), None), "but the bytes are UTF-8");
    refused(decode([b"\xef\xbb\xbf", &declaring("KOI8-R", b"")[..]].concat(), None), "byte order mark says UTF-8");
    refused(decode(utf16(&format!("\u{feff}{DECLARATION}<a/>"), u16::to_le_bytes), None), "mark says UTF-16");
    refused(decode(utf16("<a/>", u16::to_le_bytes), Some("utf-8")), "the bytes are UTF-16");
    refused(decode(b"\x1f\x8b\x08\x00", None), "gzip");
}

#[test]
fn undecodable_bytes_are_placed() {
    refused(decode(b"<a>\n caf\xe9</a>", None), "declares no other encoding");
    refused(decode(b"<a>\n caf\xe9</a>", None), "line 2, column 5");
    refused(decode(declaring("US-ASCII", b"\xe9"), None), "0xE9 is not valid here in US-ASCII");
    refused(decode(declaring("Shift_JIS", b"\n\x93\xfa\x93"), None), "line 2, column 2");
    refused(decode(b"\xff\xfe<\0a\0>\0\0\xd8<\0", None), "line 1, column 4");
    refused(decode(declaring("windows-1252", b"\xe9&"), None), "line 1, column 50");
}
