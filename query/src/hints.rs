//! Explains the commonest cause of an empty result: a name that is in a namespace, written without it.

use dataguide::{Guide, GuideId, Kind, Test};

/// How many names are looked at, and how many namespaces are shown for each.
const NAMES: usize = 32;
const NAMESPACES: usize = 3;

pub fn hints(tests: &[Test], guide: &Guide) -> Vec<String> {
    let tests = &tests[..tests.len().min(NAMES)];
    let mut hints = Vec::new();
    for (_, test) in tests.iter().enumerate().filter(|(index, test)| !tests[..*index].contains(test)) {
        let mut namespaces: Vec<&str> = Vec::new();
        let paths = (0..guide.size() as u32).map(|id| guide.node(GuideId(id)));
        for path in paths.filter(|path| Some(path.kind) == test.kind && Some(&path.name.local) == test.local.as_ref()) {
            if Some(&path.name.namespace) == test.namespace.as_ref() {
                namespaces.clear();
                break;
            } else if namespaces.len() < NAMESPACES && !namespaces.contains(&&*path.name.namespace) {
                namespaces.push(&path.name.namespace);
            }
        }
        hints.extend(namespaces.into_iter().map(|namespace| hint(test, namespace)));
    }
    hints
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
