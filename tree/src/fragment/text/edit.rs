//! Edits, addressed by label. They are the redo records: their encoding is stored.

use serde::{Deserialize, Serialize};

use super::clip::KeyRange;
use super::outline::{Outline, Piece};
use crate::model::fault::Fault;
use crate::model::label::Label;

/// The edits of one step all address the state before it, and none lies in what another removes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Edit {
    /// Removes the siblings between two keys. A namespace declaration has `ghosts`: a copy in every fragment of its
    /// element.
    Remove {
        first: Label,
        last: Label,
        ghosts: bool,
    },
    /// Inserts siblings, from the one labelled `first` to the key `last`.
    Insert {
        first: Label,
        last: Label,
        piece: Piece,
        ghosts: bool,
    },
    Rename {
        element: Label,
        name: String,
    },
    /// Turns `<a/>` into `<a></a>`. Each transaction that inserts there says so, for the others may roll back.
    Open {
        element: Label,
    },
    /// Sets an element's [`Outline::tag_spaces`]. Without `end` it is written `<a/>`, and must have no children left.
    Tags {
        element: Label,
        start: String,
        end: Option<String>,
    },
}

impl Edit {
    /// The first and last key of what the edit changes.
    pub fn keys(&self) -> (Label, Label) {
        let whole = |element: &Label| (element.clone(), element.end());
        match self {
            Edit::Remove { first, ghosts: true, .. } | Edit::Insert { first, ghosts: true, .. } => {
                whole(&first.parent())
            }
            Edit::Remove { first, last, .. } | Edit::Insert { first, last, .. } => (first.clone(), last.clone()),
            Edit::Rename { element, .. } | Edit::Open { element } | Edit::Tags { element, .. } => whole(element),
        }
    }

    /// The element that loses all its children, if the edit is the one that makes way for its new value.
    pub fn emptied(&self) -> Option<Label> {
        let Edit::Remove { first, .. } = self else { return None };
        Some(first.parent()).filter(|element| element.content_start() == *first)
    }

    /// The share of the edit that falls to each of the ranges.
    pub fn divide(&self, ranges: &[KeyRange]) -> Result<Vec<Option<Edit>>, Fault> {
        let (from, to) = self.keys();
        let mut inserted = None;
        let mut share = |range: &KeyRange| match self {
            _ if !range.overlaps(&from, &to) => Ok(None),
            Edit::Open { .. } | Edit::Tags { .. } if !range.contains(&from) && !range.contains(&to) => Ok(None),
            Edit::Tags { element, start, end } => {
                // A ghost has no white space.
                let own = |space: &String, key| if range.contains(key) { space.clone() } else { String::new() };
                let (start, end) = (own(start, &from), end.as_ref().map(|end| own(end, &to)));
                Ok(Some(Edit::Tags { element: element.clone(), start, end }))
            }
            Edit::Insert { first, last, piece, ghosts: false } if !(range.contains(first) && range.contains(last)) => {
                let outline = match &mut inserted {
                    Some(outline) => outline,
                    empty => empty.insert(Outline::scan(piece.clone(), first.parent())?),
                };
                Ok(Edit::insert(outline.clip(range), &outline.base, (last.clone()).min(range.end.clone())))
            }
            _ => Ok(Some(self.clone())),
        };
        ranges.iter().map(&mut share).collect()
    }

    fn insert(piece: Piece, parent: &Label, last: Label) -> Option<Edit> {
        let first = parent.join(&piece.marks[..crate::model::label::step_len(&piece.marks)?]);
        Some(Edit::Insert { first, last, piece, ghosts: false })
    }

    pub fn encode(edits: &[Edit]) -> Vec<u8> {
        postcard::to_stdvec(edits).expect("edits hold nothing that cannot be encoded")
    }

    pub fn decode(bytes: &[u8]) -> Result<Vec<Edit>, Fault> {
        postcard::from_bytes(bytes).map_err(|error| Fault::Damaged(format!("a redo record is unreadable: {error}")))
    }
}
