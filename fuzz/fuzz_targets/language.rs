//! Any text is refused, or is evaluated to a result or an error. Its updates leave a sound document.

#![no_main]

use query::{Environment, compile};
use xmltm_fuzz::{bounded_view, commit, shop, with_large_stack};

libfuzzer_sys::fuzz_target!(|text: &str| with_large_stack(|| run(text)));

fn run(text: &str) {
    let Ok(expression) = compile(text, &Environment::default()) else { return };
    let mut sandbox = shop();
    let view = bounded_view(&sandbox);
    let Ok(outcome) = expression.evaluate(&view, None, &[]) else { return };
    if outcome.items.iter().all(|item| item.render(&view).is_ok()) && !outcome.updates.is_empty() {
        commit(&mut sandbox, &view, &outcome.updates);
    }
}
