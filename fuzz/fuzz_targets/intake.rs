//! Any bytes are refused, or are stored soundly and come back as the text that intake made of them.

#![no_main]

use tree::intake::{self, Limits};
use tree::{Fault, Sandbox};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // Small enough that nested entities do not take up the fuzzer's time.
    let limits = Limits { entity_bytes: 16 << 10, ..Limits::default() };
    let Ok(source) = intake::read(bytes.to_vec(), None, &limits) else { return };
    for fragment_nodes in [2, 1000] {
        let mut sandbox = Sandbox::new(fragment_nodes);
        match sandbox.put("a.xml", bytes) {
            Err(Fault::Limit(_)) => return,
            stored => stored.expect("an accepted document can be stored"),
        }
        assert_eq!(sandbox.text("a.xml"), source.text);
        assert_eq!(sandbox.problems(), Ok(Vec::new()));
    }
});
