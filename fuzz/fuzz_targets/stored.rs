//! `xmltm check` reads rows that may be damaged in any way, and must report that rather than panic.
//!
//! An input is a list of fields with `|` between them. The first is a redo record, or empty. Each further four are a
//! fragment: its start, two bytes for the range of its own part, its marks, and its XML. A fragment with the start of
//! the one before is that one's before-image.

#![no_main]

use dataguide::Guide;
use tree::{FragmentRows, Identity, Label, Piece, RedoLog, StoredImage, Summary, repair, summarize, verify};

const DOCUMENT_ID: u64 = 1;
const STAMP: u64 = 1 << 40;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let fields: Vec<&[u8]> = bytes.split(|&byte| byte == b'|').collect();
    for field in &fields {
        check_round_trips(field);
    }
    let (record, fragments) = (fields[0], &fields[1..]);
    let log = RedoLog::decode([record]).unwrap_or_default();
    let identity = Identity { id: DOCUMENT_ID, name: "a.xml".into(), doctype: Default::default() };
    let guide = Guide::new(1 << 12);
    let rows = || fragment_rows(fragments, &guide, &identity);
    let length = rows().iter().flat_map(|row| row.before_image.as_ref().or(row.image.as_ref())).map(own_length).sum();

    let is_sound = verify(&guide, &log, &identity, length, rows()).is_empty();
    let repaired = repair(&identity, rows(), 2, STAMP);
    assert!(!is_sound || repaired.is_ok(), "a sound document cannot be cut anew: {:?}", repaired.err());
});

fn check_round_trips(bytes: &[u8]) {
    if let Some(label) = Label::parse(bytes) {
        assert_eq!(label.as_bytes(), bytes);
        assert!(bytes.is_empty() || !label.to_string().is_empty());
    }
    let summary = Summary::from_bytes(bytes);
    assert_eq!(Summary::from_bytes(&summary.to_bytes()), summary);
}

fn own_length(image: &StoredImage) -> u64 {
    image.own.len() as u64
}

fn fragment_rows(fields: &[&[u8]], guide: &Guide, identity: &Identity) -> Vec<FragmentRows> {
    let mut rows = Vec::<FragmentRows>::new();
    for &[start, own, marks, xml] in fields.as_chunks().0 {
        let &[from, to] = own else { continue };
        let piece = Piece { marks: marks.to_vec(), xml: String::from_utf8_lossy(xml).into_owned() };
        let image = StoredImage { own: from.into()..to.into(), piece };
        // A true summary lets `verify` get on to its later checks.
        let summary = summarize(guide, identity, image.clone()).unwrap_or_default();
        match rows.last_mut() {
            Some(row) if row.start == start => {
                row.summary = row.summary.union(&summary);
                row.before_image = Some(image);
            }
            _ => rows.push(FragmentRows { start: start.to_vec(), summary, image: Some(image), before_image: None }),
        }
    }
    rows
}
