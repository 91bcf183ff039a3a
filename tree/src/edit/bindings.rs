//! The namespace declarations that a request's new names need.

use std::collections::BTreeMap;
use std::sync::Arc;

use dataguide::Kind;

use crate::model::content::QName;
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::model::markup::Scope;
use crate::view::{At, View};

/// An element, and for some prefixes what it is to declare, or `None` to declare nothing.
pub(super) type Declarations = (At, BTreeMap<Arc<str>, Option<Arc<str>>>);

/// Elements must be given their names from the outside in, for each sees what was declared above it.
#[derive(Default)]
pub(crate) struct Bindings {
    pub(super) changed: BTreeMap<Label, Declarations>,
}

impl Bindings {
    /// The bindings on an element or document as they will be.
    pub fn scope(&self, element: &At) -> Scope {
        let mut scope = Scope::default();
        let lineage: Vec<At> = element.outline().lineage(element.index).map(|node| element.to(node)).collect();
        for at in lineage.iter().rev() {
            let changed = (!self.changed.is_empty()).then(|| self.changed.get(&at.label())).flatten();
            let kept = at.declarations().map(|(_, binding)| binding);
            scope.0.extend(kept.filter(|(prefix, _)| changed.is_none_or(|changed| !changed.1.contains_key(prefix))));
            let new = changed.into_iter().flat_map(|changed| &changed.1);
            scope.0.extend(new.filter_map(|(prefix, uri)| Some((prefix.clone(), uri.clone()?))));
        }
        scope
    }

    pub fn declare(&mut self, element: &At, prefix: &Arc<str>, uri: Option<Arc<str>>) {
        let entry = self.changed.entry(element.label()).or_insert_with(|| (element.clone(), BTreeMap::new()));
        entry.1.insert(prefix.clone(), uri);
    }

    /// How to write a name with a prefix on an element, which declares the prefix if need be.
    pub fn prefixed(&mut self, element: &At, name: &QName) -> String {
        if name.namespace.is_empty() {
            return name.local.to_string();
        }
        let scope = self.scope(element);
        let prefix = scope.prefix_for(name);
        if scope.uri(&prefix).is_none() {
            self.declare(element, &prefix, Some(name.namespace.clone()));
        }
        format!("{prefix}:{}", name.local)
    }

    /// How to write an element's new name. If that changes its default namespace, its children keep theirs.
    pub fn element_name(&mut self, view: &View, element: &At, name: &QName) -> Result<String, Fault> {
        if !name.prefix.is_empty() && !name.namespace.is_empty() {
            return Ok(self.prefixed(element, name));
        }
        let (default, old) = (Arc::from(""), Arc::<str>::from(self.scope(element).uri("").unwrap_or("")));
        if old != name.namespace {
            self.declare(element, &default, Some(name.namespace.clone()));
            let mut next = view.outer_child(element, true)?;
            while let Some(child) = next {
                if child.kind() == Kind::Element && child.declarations().all(|(_, binding)| !binding.0.is_empty()) {
                    self.declare(&child, &default, Some(old.clone()));
                }
                next = view.sibling(&child, true)?;
            }
        }
        Ok(name.local.to_string())
    }
}
