//! The updates of one request, sorted by their targets.

use std::collections::BTreeMap;

use dataguide::Kind;

use super::bindings::Bindings;
use super::{Content, NewAttribute, Place, Spelling, Update};
use crate::model::content::QName;
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::view::{Node, View};

/// New nodes, with the position of their update in the request.
pub(super) type Numbered<'a, T> = (usize, &'a T);

/// The updates of one request that have one target.
#[derive(Default)]
pub(super) struct Wishes<'a> {
    pub goes: bool,
    pub replacement: Option<Numbered<'a, Content>>,
    pub new_attributes: Vec<Numbered<'a, NewAttribute>>,
    pub value: Option<&'a str>,
    /// Those of the value.
    pub spellings: &'a [Spelling],
    pub name: Option<&'a QName>,
    pub inserts: BTreeMap<Place, Vec<Numbered<'a, Content>>>,
}

/// Changes to namespace declarations go straight into `bindings`.
pub(super) fn gather<'a>(
    view: &View,
    updates: impl Iterator<Item = Numbered<'a, Update>>,
    bindings: &mut Bindings,
) -> Result<BTreeMap<Label, (Node, Wishes<'a>)>, Fault> {
    let mut all: BTreeMap<Label, (Node, Wishes)> = BTreeMap::new();
    for (position, update) in updates {
        view.budget().allocate(512)?;
        let at = view.at(update.target())?;
        let wishes = &mut all.entry(at.label()).or_insert_with(|| (update.target(), Wishes::default())).1;
        match update {
            Update::Insert { place, content, .. } => {
                wishes.inserts.entry(*place).or_default().push((position, content));
            }
            Update::InsertAttributes { attributes, .. } | Update::ReplaceAttribute { attributes, .. } => {
                wishes.goes |= matches!(update, Update::ReplaceAttribute { .. });
                wishes.new_attributes.extend(attributes.iter().map(|attribute| (position, attribute)));
            }
            Update::Delete(_) => wishes.goes = true,
            Update::Replace { content, .. } => (wishes.goes, wishes.replacement) = (true, Some((position, content))),
            Update::ReplaceValue { value, .. } | Update::ReplaceText { value, .. }
                if value.is_empty() && at.kind() == Kind::Text =>
            {
                wishes.goes = true;
            }
            Update::ReplaceValue { value, .. } => wishes.value = Some(value),
            Update::ReplaceText { value, spellings, .. } => {
                wishes.value = Some(value);
                wishes.spellings = spellings;
            }
            Update::Rename { name, .. } => wishes.name = Some(name),
            Update::Declare { prefix, uri, .. } => bindings.declare(&at, prefix, uri.clone()),
        }
    }
    Ok(all)
}
