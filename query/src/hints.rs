//! Explains the commonest cause of an empty result: a name that is in a namespace, written without it.

use dataguide::{GuideId, Kind, Test};
use tree::{Fault, View};

/// How many names are looked at, and how many namespaces are shown for each.
const NAMES: usize = 32;
const NAMESPACES: usize = 3;

/// Only committed names count, so a hint needs no lock and gives nothing away.
pub fn hints(tests: &[Test], view: &View) -> Result<Vec<String>, Fault> {
    let (tests, guide) = (&tests[..tests.len().min(NAMES)], view.guide());
    let mut hints = Vec::new();
    for (_, test) in tests.iter().enumerate().filter(|(index, test)| !tests[..*index].contains(test)) {
        let namespace = |id: &GuideId| &guide.node(*id).name.namespace;
        let is_meant = |id: &GuideId| Some(namespace(id)) == test.namespace.as_ref();
        let namesakes = (0..guide.size() as u32).map(GuideId).filter(|&id| {
            let path = guide.node(id);
            Some(path.kind) == test.kind && Some(&path.name.local) == test.local.as_ref()
        });
        let namesakes: Vec<GuideId> = namesakes.collect();
        if namesakes.iter().all(is_meant) {
            continue;
        }
        let present = match view.committed_paths(&namesakes) {
            // The answer is complete without hints.
            Err(Fault::Limit(_)) => break,
            present => present?,
        };
        let mut namespaces: Vec<&str> = Vec::new();
        for id in if present.iter().any(is_meant) { &[] } else { &present[..] } {
            if namespaces.len() < NAMESPACES && !namespaces.contains(&&**namespace(id)) {
                namespaces.push(namespace(id));
            }
        }
        hints.extend(namespaces.into_iter().map(|namespace| hint(test, namespace)));
    }
    Ok(hints)
}

fn hint(test: &Test, namespace: &str) -> String {
    let local = test.local.as_deref().unwrap_or_default();
    match (test.kind == Some(Kind::Attribute), namespace) {
        (true, "") => format!("the attribute {local} is in no namespace: write @{local}"),
        (false, "") => format!(
            "the element {local} is in no namespace: use no prefix and no default namespace, or write *:{local}"
        ),
        (true, _) => format!(
            "the attribute {local} is in the namespace {namespace}: send \"namespaces\": {{\"p\": {namespace:?}}} \
             and write @p:{local}, or write @*:{local}"
        ),
        (false, _) => format!(
            "the element {local} is in the namespace {namespace}: send \"namespaces\": {{\"\": {namespace:?}}}, \
             or begin with `declare default element namespace {namespace:?};`, or write *:{local}"
        ),
    }
}
