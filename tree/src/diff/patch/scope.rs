//! The namespaces in scope where a patch is at work, and how the declarations of an element can be changed.

use std::collections::{BTreeMap, BTreeSet};

use memchr::memmem;
use rustc_hash::FxHashMap;

use crate::diff::nodes::{Node, Text};
use crate::model::content::XML_NAMESPACE;
use crate::model::fault::Fault;

/// By prefix. The default namespace has the empty one. URIs are escaped for double quotes.
pub(super) type Declarations<'a> = BTreeMap<&'a str, &'a str>;

/// The prefix that an attribute of this name declares.
pub(super) fn declared(name: &str) -> Option<&str> {
    name.strip_prefix("xmlns:").or((name == "xmlns").then_some(""))
}

/// The prefix, which may be empty, and the local name.
pub(super) fn split(name: &str) -> (&str, &str) {
    name.split_once(':').unwrap_or(("", name))
}

/// That of the prefix `xml` is left out, for it changes nothing.
pub(super) fn declarations<'a>(text: &Text<'a>, element: usize) -> Declarations<'a> {
    let found = text.attributes(element).filter_map(|attribute| Some((declared(attribute.name)?, attribute.value)));
    found.filter(|(prefix, _)| *prefix != "xml").collect()
}

/// For each prefix its URIs, the innermost last.
#[derive(Default)]
pub(super) struct Scope<'a>(FxHashMap<&'a str, Vec<&'a str>>);

impl<'a> Scope<'a> {
    /// Empty if the prefix is not bound.
    pub fn uri(&self, prefix: &str) -> &'a str {
        let bound = self.0.get(prefix).and_then(|uris| uris.last().copied());
        bound.unwrap_or(if prefix == "xml" { XML_NAMESPACE } else { "" })
    }

    pub fn enter(&mut self, declarations: &Declarations<'a>) {
        declarations.iter().for_each(|(prefix, uri)| self.0.entry(prefix).or_default().push(uri));
    }

    pub fn leave(&mut self, declarations: &Declarations<'a>) {
        declarations.keys().for_each(|prefix| _ = self.0.get_mut(prefix).and_then(Vec::pop));
    }

    /// ` xmlns:prefix="uri"`, or nothing if a patch needs no declaration for it.
    pub fn declaration(&self, prefix: &str) -> String {
        match (prefix, self.uri(prefix)) {
            ("xml", _) | (_, "") => String::new(),
            ("", uri) => format!(" xmlns=\"{uri}\""),
            (_, uri) => format!(" xmlns:{prefix}=\"{uri}\""),
        }
    }

    /// Writes a node. An element declares all that it needs from this scope.
    pub fn copy(&self, text: &Text, node: Node, out: &mut String) -> Result<(), Fault> {
        if !text.is_element(node.start()) {
            out.push_str(text.of(node));
            return Ok(());
        }
        let (mut used, mut at) = (BTreeSet::new(), node.start());
        while at < node.end() {
            if text.is_element(at) {
                used.insert(split(text.name(at)).0);
                used.extend(text.attributes(at).filter_map(|attribute| Some(attribute.name.split_once(':')?.0)));
            }
            at = text.token(at)?.1;
        }
        let own = declarations(text, node.start());
        let (name, rest) = text.of(node).split_at(1 + text.name(node.start()).len());
        out.push_str(name);
        out.extend(used.into_iter().filter(|prefix| !own.contains_key(prefix)).map(|prefix| self.declaration(prefix)));
        out.push_str(rest);
        Ok(())
    }

    /// How to turn the declarations of an element in this scope into the new ones, if operations on them can do it.
    pub fn redeclare(&self, old: (&Text<'a>, Node), new: (&Text<'a>, Node)) -> Result<Option<Redeclaring<'a>>, Fault> {
        let (before, after) = (declarations(old.0, old.1.start()), declarations(new.0, new.1.start()));
        let mut plan = Redeclaring { live: after.clone(), ..Redeclaring::default() };
        for &prefix in before.keys().chain(after.keys().filter(|prefix| !before.contains_key(*prefix))) {
            let (own, wanted, outer) = (before.get(prefix).copied(), after.get(prefix).copied(), self.uri(prefix));
            let (from, to) = (own.unwrap_or(outer), wanted.unwrap_or(outer));
            if own == wanted || prefix.is_empty() && from == to {
                continue;
            } else if prefix.is_empty() {
                return Ok(None);
            }
            let mentions = |(text, element): (&Text, Node), words: String| {
                text.budget.work(element.range().len() / 64)?;
                Ok::<_, Fault>(memmem::find(text.of(element).as_bytes(), words.as_bytes()).is_some())
            };
            if to.is_empty() && mentions(old, format!("{prefix}:"))? {
                // While the old declaration stands, an equal one in new content would be dropped as redundant.
                if mentions(new, format!(" xmlns:{prefix}="))? {
                    return Ok(None);
                }
                plan.last.push(prefix);
                plan.live.insert(prefix, from);
            } else if from != to && !from.is_empty() && mentions(old, format!(" {prefix}:"))? {
                // Two attributes might come to have the same name on the way.
                return Ok(None);
            } else {
                plan.first.push((prefix, own.is_some(), wanted));
            }
        }
        Ok(Some(plan))
    }
}

#[derive(Default)]
pub(super) struct Redeclaring<'a> {
    /// What changes before all else in the element: a prefix, whether it is declared there, and its new URI.
    pub first: Vec<(&'a str, bool, Option<&'a str>)>,
    /// The prefixes that can go only after the names that have them.
    pub last: Vec<&'a str>,
    /// What the element declares between the two.
    pub live: Declarations<'a>,
}
