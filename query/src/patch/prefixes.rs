//! A patch and its target may call one namespace by different prefixes. New names take the target's.

use std::sync::Arc;

use dataguide::Kind;
use tree::{Binding, Content, Event, Fault, Node, QName, View};

/// The namespaces at the place where new nodes go.
#[derive(Default)]
pub struct Prefixes {
    /// Sorted, so the default namespace is first.
    in_scope: Vec<Binding>,
    parent: QName,
}

impl Prefixes {
    pub fn at(view: &View, parent: Node) -> Result<Prefixes, Fault> {
        if view.kind(parent) != Kind::Element {
            return Ok(Prefixes::default());
        }
        let mut in_scope = view.namespaces(parent)?;
        in_scope.sort();
        Ok(Prefixes { in_scope, parent: view.qname(parent)? })
    }

    /// RFC 5261, 4.2.3: the same prefix, else the parent's, else the one before it in the alphabet, else the first.
    fn choose(&self, name: &QName, is_usable: impl Fn(&str) -> bool) -> Option<Arc<str>> {
        let bound = self.in_scope.iter().filter(|(prefix, uri)| *uri == name.namespace && is_usable(prefix));
        let mut prefixes = bound.map(|(prefix, _)| prefix);
        let exact = [&name.prefix, &self.parent.prefix]
            .into_iter()
            .find(|wanted| prefixes.clone().any(|prefix| prefix == *wanted));
        exact.or_else(|| prefixes.clone().rfind(|prefix| **prefix < name.prefix)).or_else(|| prefixes.next()).cloned()
    }

    pub fn added_attribute(&self, name: &QName) -> QName {
        let is_free = |prefix: &Arc<str>| self.in_scope.iter().all(|(bound, _)| bound != prefix);
        let numbered = (1..).map(|serial| format!("{}{serial}", name.prefix).into());
        let prefix = match self.choose(name, |prefix| !prefix.is_empty()) {
            None if !name.prefix.is_empty() => std::iter::once(name.prefix.clone()).chain(numbered).find(is_free),
            chosen => chosen,
        };
        QName { prefix: prefix.unwrap_or_default(), ..name.clone() }
    }

    /// A prefix that the content declares itself stays, and so does one with no counterpart.
    pub fn adapt(&self, mut content: Content) -> Content {
        let (mut local, mut marks) = (Vec::<Arc<str>>::new(), Vec::new());
        for event in content.events_mut() {
            match event {
                Event::Start { name, bindings, attributes } => {
                    marks.push(local.len());
                    local.extend(bindings.iter().map(|(prefix, _)| prefix.clone()));
                    let mut names: Vec<&mut QName> =
                        [name].into_iter().chain(attributes.iter_mut().map(|a| &mut a.name)).collect();
                    // Those that stay come first: they will be declared here, and hide the target's.
                    for stays in [true, false] {
                        for (index, name) in names.iter_mut().enumerate() {
                            let is_usable = |prefix: &str| {
                                (index == 0 || !prefix.is_empty()) && !local.iter().any(|own| **own == *prefix)
                            };
                            if local.contains(&name.prefix) || index > 0 && name.prefix.is_empty() {
                                continue;
                            }
                            match self.choose(name, is_usable) {
                                Some(prefix) if !stays => name.prefix = prefix,
                                None => local.push(name.prefix.clone()),
                                Some(_) => {}
                            }
                        }
                    }
                }
                Event::End => local.truncate(marks.pop().unwrap_or_default()),
                _ => {}
            }
        }
        content
    }
}
