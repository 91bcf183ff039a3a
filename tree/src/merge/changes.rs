//! My side of a merge or a revert: new bytes, addressed by the labels of the base.

use std::collections::BTreeMap;

use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::view::{At, View};

/// The changes to one document, by the element or document node whose tags or children they change.
pub(super) type Changes = BTreeMap<Label, Changed>;

#[derive(Default)]
pub(super) struct Changed {
    pub name: Option<String>,
    pub spaces: Option<TagSpaces>,
    /// In order, as are the children.
    pub attributes: Vec<Stretch>,
    pub children: Vec<Stretch>,
}

/// The white space at the ends of an element's tags. `<a/>` has no end tag.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct TagSpaces {
    pub start: String,
    pub end: Option<String>,
}

/// Markup in place of the siblings from `from` up to, but without, `to`. Each is the label of a sibling in the base, or
/// the key after the last.
pub(super) struct Stretch {
    pub from: Label,
    pub to: Label,
    pub xml: String,
    /// Whether a leaf that takes the place of a leaf of its kind is the same node.
    pub keeps_label: bool,
    /// The label that the first of the nodes had, if they come back.
    pub former: Option<Label>,
}

impl TagSpaces {
    pub fn of(view: &View, element: &At) -> Result<TagSpaces, Fault> {
        Ok(TagSpaces { start: element.outline().tag_spaces(element.index).0.into(), end: view.end_tag_space(element)? })
    }
}

impl Changed {
    pub fn content(&self) -> impl Iterator<Item = &str> {
        self.children.iter().map(|stretch| stretch.xml.as_str())
    }

    pub fn markup(&self) -> impl Iterator<Item = &str> {
        self.attributes.iter().map(|stretch| stretch.xml.as_str()).chain(self.content())
    }
}
