//! A name must keep the meaning that its writer gave it. So a side's new names conflict with a change that the other
//! side has made to the declarations that they rely on.

use std::collections::BTreeSet;

use dataguide::Kind;

use super::markup::Markup;
use super::rebase::Rebase;
use super::window::Both;
use crate::edit::{Bindings, outline_of};
use crate::fragment::text::Outline;
use crate::model::fault::Fault;
use crate::model::footprint::Read;
use crate::model::label::Label;
use crate::model::markup::WrittenAttribute;

/// My changes to declarations, laid over the base and over the present.
#[derive(Default)]
pub(super) struct Scopes {
    mine: Bindings,
    merged: Bindings,
}

impl Scopes {
    /// The prefixes that mean something else on an element after the merge than in my version.
    fn shifted(&self, element: &Both) -> BTreeSet<String> {
        let (mine, merged) = (self.mine.scope(&element.base), self.merged.scope(&element.present));
        if mine.0 == merged.0 {
            return BTreeSet::new();
        }
        let prefixes = mine.0.iter().chain(&merged.0).map(|binding| &*binding.0);
        prefixes.filter(|prefix| mine.uri(prefix) != merged.uri(prefix)).map(Into::into).collect()
    }
}

/// The prefix of a node's name, unless an element below the outermost `levels` of the outline binds it.
fn outer_prefix(outline: &Outline, node: usize, levels: usize) -> Option<&str> {
    let prefix = match (outline.kinds[node], outline.name(node).split_once(':')) {
        (Kind::Element | Kind::Attribute, Some((prefix, _))) => prefix,
        (Kind::Element, None) => "",
        _ => return None,
    };
    let inner = outline.lineage(node).take(outline.lineage(node).count().saturating_sub(levels));
    let mut in_tags = inner.flat_map(|element| outline.in_tag(element));
    let binds = |node: usize| outline.kinds[node] == Kind::Namespace && outline.declared_prefix(node) == prefix;
    (!in_tags.any(binds)).then_some(prefix)
}

impl Rebase<'_> {
    /// Whether they have changed a declaration that my new markup in an element relies on.
    pub(super) fn changes_meaning(&mut self, parent: &Both, xml: &str) -> Result<bool, Fault> {
        let (budget, shifted) = (self.nodes.present.budget(), self.scopes.shifted(parent));
        budget.work(parent.present.label().steps())?;
        if shifted.is_empty() {
            return Ok(false);
        }
        let outline = outline_of(xml.into(), Label::collection(), budget)?;
        for node in 1..outline.len() {
            budget.work(16)?;
            if outer_prefix(&outline, node, 0).is_some_and(|prefix| shifted.contains(prefix)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn attribute_changes_meaning(&self, element: &Both, attribute: WrittenAttribute) -> bool {
        attribute.name.split_once(':').is_some_and(|(prefix, _)| self.scopes.shifted(element).contains(prefix))
    }

    /// Takes in my changes to an element's declarations. Those above it have been taken in.
    pub(super) fn declare(&mut self, element: &Both, changes: &[(String, Option<String>)]) -> Result<(), Fault> {
        for (prefix, uri) in changes {
            let (prefix, uri) = (prefix.as_str().into(), uri.as_deref().map(Into::into));
            self.scopes.mine.declare(&element.base, &prefix, uri.clone());
            self.scopes.merged.declare(&element.present, &prefix, uri);
        }
        for prefix in BTreeSet::from_iter(changes.iter().map(|change| change.0.as_str())) {
            let uri = |bindings: &Bindings, at| bindings.scope(at).uri(prefix).map(String::from);
            let (base, theirs) =
                (uri(&Bindings::default(), &element.base), uri(&Bindings::default(), &element.present));
            let (mine, merged) = (uri(&self.scopes.mine, &element.base), uri(&self.scopes.merged, &element.present));
            // Where both have bound it differently, the declaration itself is the conflict.
            let is_declared = element.present.declarations().any(|(_, binding)| *binding.0 == *prefix);
            if is_declared && theirs != base {
                continue;
            }
            if mine != merged || (theirs.is_some() && theirs != merged && self.have_used(element, prefix)?) {
                let step = if prefix.is_empty() { "/@xmlns".into() } else { format!("/@xmlns:{prefix}") };
                self.conflict(&element.base, &step, [base, mine, theirs])?;
            }
        }
        Ok(())
    }

    /// Whether they may have written a name with this prefix within an element.
    fn have_used(&self, element: &Both, prefix: &str) -> Result<bool, Fault> {
        let (base, present) = (self.nodes.base, self.nodes.present);
        present.record_at(&element.present, Read::Subtree)?;
        if Markup::new(base, element.base.clone()).equals(Markup::new(present, element.present.clone()))? {
            return Ok(false);
        }
        let (levels, mut is_used) = (element.present.label().steps() - 1, false);
        present.each_page(&element.present, |page, nodes| {
            for at in nodes.map(|node| page.to(node)) {
                present.budget().work(16)?;
                if outer_prefix(at.outline(), at.index, levels) == Some(prefix) {
                    let old = base.lookup(&self.nodes.base_document, &at.label())?;
                    is_used |= !old.is_some_and(|old| {
                        old.outline().name(old.index) == at.outline().name(at.index)
                            && outer_prefix(old.outline(), old.index, levels).is_some()
                    });
                }
            }
            Ok(!is_used)
        })?;
        Ok(is_used)
    }
}
