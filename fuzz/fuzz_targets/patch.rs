//! Any XML is refused as a patch, or its operations each fail or leave a sound document.

#![no_main]

use query::Patch;
use tree::intake;
use xmltm_fuzz::{DOCUMENT, bounded_view, commit, shop, with_large_stack};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // `Patch::parse` takes only what has passed intake.
    let limits = intake::Limits { entity_bytes: 16 << 10, ..intake::Limits::default() };
    if let Ok(source) = intake::read(bytes.to_vec(), None, &limits) {
        with_large_stack(|| run(&source.text));
    }
});

fn run(xml: &str) {
    let Ok(patch) = Patch::parse(xml, &query::Limits::default()) else { return };
    let mut sandbox = shop();
    for index in 0..patch.len() {
        let view = bounded_view(&sandbox);
        let Ok(updates) = patch.updates(index, &view, DOCUMENT) else { return };
        if !commit(&mut sandbox, &view, &updates) {
            return;
        }
    }
}
