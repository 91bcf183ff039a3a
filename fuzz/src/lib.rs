//! A small collection on which the targets run expressions and patches.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tree::{Budget, Fault, Sandbox, Update, View, intake};

pub const DOCUMENT: &str = "shop.xml";

const SHOP: &str = concat!(
    r#"<shop xmlns:p="urn:p" xml:lang="en"><item id="a" n="1"><name>Ink</name><price>2.50</price></item> "#,
    r#"<item id="b" n="1e3" day="2024-02-29Z"><name>Pen <em>red</em>]]</name><p:tag p:k="v"/></item><!--c--><?pi d?></shop>"#,
);

/// The fragments are as small as they can be, so that most reads and edits cross a boundary.
pub fn shop() -> Sandbox {
    let mut sandbox = Sandbox::new(2);
    sandbox.put(DOCUMENT, SHOP).expect("the document is well-formed");
    sandbox
}

/// A view whose budget ends a runaway expression before the fuzzer takes it for a hang.
pub fn bounded_view(sandbox: &Sandbox) -> View {
    sandbox.view_with(Budget::new(Instant::now(), Duration::from_millis(50), 1 << 20, Arc::default()))
}

/// Commits the updates, and panics if that stores anything wrong. Returns false if they were refused.
pub fn commit(sandbox: &mut Sandbox, view: &View, updates: &[Update]) -> bool {
    match sandbox.plan(view, updates).and_then(|write_set| sandbox.commit(write_set)) {
        Ok(()) => {}
        Err(Fault::Limit(_) | Fault::InvalidDocument(_)) => return false,
        Err(fault) => panic!("{fault}"),
    }
    assert_eq!(sandbox.problems(), Ok(Vec::new()));
    intake::read(sandbox.text(DOCUMENT).into_bytes(), None, &intake::Limits::default()).expect("it stays well-formed");
    true
}

/// Runs on a thread with the stack that `query` needs.
pub fn with_large_stack(run: impl FnOnce() + Send) {
    std::thread::scope(|scope| {
        std::thread::Builder::new().stack_size(64 << 20).spawn_scoped(scope, run).expect("a thread can be started");
    });
}
