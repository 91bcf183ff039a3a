//! In either dialect, any text is refused, or is evaluated to a result or an error. Its updates leave a sound document.

#![no_main]

use std::sync::Arc;

use query::{Dialect, Environment, Limits, Module, Variable, compile};
use xmltm_fuzz::{bounded_view, commit, shop, with_large_stack};

const MODULE: &str = "module namespace m = 'urn:m'; declare function m:above($n) { collection()//item[@n > $n] };";

libfuzzer_sys::fuzz_target!(|text: &str| with_large_stack(|| {
    let modules = modules(text);
    [Dialect::XPath1, Dialect::XQuery].into_iter().for_each(|dialect| run(text, dialect, &modules));
}));

/// The text is tried as a library module too.
fn modules(text: &str) -> Vec<Arc<Module>> {
    [MODULE, text]
        .into_iter()
        .filter_map(|text| Module::parse("m", text, &Limits::default()).ok())
        .map(Arc::new)
        .collect()
}

fn run(text: &str, dialect: Dialect, modules: &[Arc<Module>]) {
    let environment =
        Environment { language: Some(dialect), variables: &["v"], collection: "c", modules, ..Environment::default() };
    let Ok(expression) = compile(text, &environment) else { return };
    let variable = Variable::from_json("v", r#"{"xml": "<a n='+5'/>", "list": [1, 2.5, null]}"#).expect("it is JSON");
    let mut sandbox = shop();
    let view = bounded_view(&sandbox);
    let Ok(outcome) = expression.evaluate(&view, None, &[variable]) else { return };
    // Many results cannot be serialized, and an error is a fair answer for them.
    drop(expression.serialize(&outcome.items, &view));
    if outcome.items.iter().all(|item| item.render(&view).is_ok()) && !outcome.updates.is_empty() {
        commit(&mut sandbox, &view, &outcome.updates);
    }
}
