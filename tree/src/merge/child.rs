//! The children that the three sides are compared by, and how to tell that two rows of them begin or end alike.

use std::borrow::Cow;
use std::ops::Range;

use dataguide::Kind;

use super::markup::Markup;
use crate::budget::Budget;
use crate::edit::outline_of;
use crate::fragment::text::{Joiner, may_need_escape_after};
use crate::model::fault::Fault;
use crate::model::footprint::Read;
use crate::model::label::Label;
use crate::view::{At, Node, View};

/// A stored child, where each piece of a text is one, or a child in my new markup.
pub(super) struct Child<'a> {
    pub kind: Kind,
    /// Empty for a stored element, which may be large.
    pub raw: Cow<'a, str>,
    pub stored: Option<Stored<'a>>,
}

pub(super) struct Stored<'a> {
    pub view: &'a View,
    pub node: Node,
    pub label: Label,
}

/// The position of a child in the base's row, and that of the child in another row that is it, or has it as a part.
pub(super) type Pair = (usize, usize);

impl<'a> Child<'a> {
    pub fn stored(view: &'a View, at: &At) -> Result<Child<'a>, Fault> {
        let raw = if at.kind() == Kind::Element { "" } else { at.outline().raw(at.index) };
        view.budget().allocate(2 * size_of::<Child>() + raw.len())?;
        let stored = Some(Stored { view, node: at.node(), label: at.label() });
        Ok(Child { kind: at.kind(), raw: raw.to_owned().into(), stored })
    }

    /// The top-level nodes of well-formed content.
    pub fn written(xml: &'a str, parent: &Label, budget: &Budget) -> Result<Vec<Child<'a>>, Fault> {
        let outline = outline_of(xml.into(), parent.clone(), budget)?;
        let tops = (1..outline.len()).filter(|&node| outline.parent(node) == 0);
        tops.map(|node| {
            budget.allocate(2 * size_of::<Child>())?;
            Ok(Child { kind: outline.kinds[node], raw: xml[outline.span(node)].into(), stored: None })
        })
        .collect()
    }

    pub fn label(&self) -> Option<&Label> {
        self.stored.as_ref().map(|stored| &stored.label)
    }

    pub fn at(&self) -> Result<Option<At>, Fault> {
        self.stored.as_ref().map(|stored| stored.view.at(stored.node)).transpose()
    }

    /// The white space around the root element joins as text does.
    pub fn is_text(&self) -> bool {
        self.kind == Kind::Text || (self.kind == Kind::Prolog && !self.raw.starts_with('<'))
    }

    pub fn is_markup(&self) -> bool {
        is_markup(self.kind)
    }

    pub fn is_blank(&self) -> bool {
        self.is_text() && self.raw.trim_ascii_start().is_empty()
    }

    /// The markup of a stored element. Any other child has its own in `raw`. Either way, it is now read.
    pub fn markup(&self) -> Result<Option<Markup<'a>>, Fault> {
        let Some(Stored { view, node, .. }) = self.stored else { return Ok(None) };
        if self.is_text() || self.kind == Kind::Prolog {
            return Ok(None);
        }
        let at = view.at(node)?;
        view.record_at(&at, Read::Subtree)?;
        Ok((self.kind == Kind::Element).then(|| Markup::new(view, at)))
    }

    /// Whether both have the same bytes.
    pub fn equals(&self, other: &Child) -> Result<bool, Fault> {
        if std::ptr::addr_eq(self, other) || self.kind != other.kind {
            return Ok(self.kind == other.kind);
        }
        match (self.markup()?, other.markup()?) {
            (Some(own), Some(others)) => own.equals(others),
            (Some(own), None) => own.is(&other.raw),
            (None, Some(others)) => others.is(&self.raw),
            (None, None) => Ok(self.raw == other.raw),
        }
    }
}

pub(super) fn is_markup(kind: Kind) -> bool {
    matches!(kind, Kind::Element | Kind::Comment | Kind::Instruction)
}

/// The markup of children that are no stored elements, as a document would have it.
pub(super) fn joined<'c>(children: impl IntoIterator<Item = &'c Child<'c>>) -> String {
    let (mut joiner, mut xml) = (Joiner::default(), String::new());
    children.into_iter().for_each(|child| joiner.push(&child.raw, child.kind == Kind::Text, &mut xml));
    xml
}

/// Pairs the children with equal bytes at both ends of two stretches, in order. The end comes first, so what is left
/// of indented lines has its white space in front, where an indented update has it too.
///
/// A text of `other` may also be several texts of `base`, whatever stood between those. It is never paired in part.
pub(super) fn pair_ends(
    (base, mut left): (&[Child], Range<usize>),
    (other, mut right): (&[Child], Range<usize>),
    budget: &Budget,
) -> Result<Vec<Pair>, Fault> {
    let mut pairs = Vec::new();
    for backward in [true, false] {
        while let Some(position) = if backward { right.clone().next_back() } else { right.clone().next() } {
            let parts = parts_of(&other[position], base, left.clone(), backward, budget)?;
            let (Some(&first), Some(&last)) = (parts.first(), parts.last()) else { break };
            if backward {
                (left.end, right.end) = (first, position);
            } else {
                (left.start, right.start) = (last + 1, position + 1);
            }
            pairs.extend(parts.into_iter().map(|part| (part, position)));
        }
    }
    pairs.sort_unstable();
    Ok(pairs)
}

/// The positions of the children at one end of a stretch that make up `whole`, or none.
fn parts_of(
    whole: &Child,
    row: &[Child],
    mut stretch: Range<usize>,
    backward: bool,
    budget: &Budget,
) -> Result<Vec<usize>, Fault> {
    let mut positions = std::iter::from_fn(|| if backward { stretch.next_back() } else { stretch.next() }).peekable();
    let Some(&outer) = positions.peek() else { return Ok(Vec::new()) };
    if !whole.is_text() || !row[outer].is_text() {
        return Ok(if row[outer].equals(whole)? { vec![outer] } else { Vec::new() });
    }
    // Each seam may add an escape, which is up to four bytes longer than its character.
    let (mut parts, mut length, mut slack) = (Vec::new(), 0, 0);
    for position in positions {
        budget.work(1)?;
        let piece = &row[position];
        if !piece.is_text() {
            continue;
        }
        parts.push(position);
        length += piece.raw.len();
        slack += 4 * usize::from(may_need_escape_after(piece.raw.as_bytes()));
        if length > whole.raw.len() {
            break;
        }
        if length + slack >= whole.raw.len() {
            budget.work(parts.len() + length / 64)?;
            let mut ordered = parts.clone();
            ordered.sort_unstable();
            if joined(ordered.iter().map(|&part| &row[part])) == whole.raw {
                return Ok(ordered);
            }
        }
    }
    Ok(Vec::new())
}

/// The stretches of two rows that lie between their pairs, unless both are empty.
pub(super) fn unpaired(pairs: &[Pair], lengths: Pair) -> Vec<(Range<usize>, Range<usize>)> {
    let (mut found, mut next) = (Vec::new(), (0, 0));
    for &(base, other) in pairs.iter().chain([&lengths]) {
        let gap = (next.0..base, next.1..other.max(next.1));
        if !gap.0.is_empty() || !gap.1.is_empty() {
            found.push(gap);
        }
        next = (base + 1, other + 1);
    }
    found
}
