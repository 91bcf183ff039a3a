//! Numbers a new document a window at a time, because the outline of dense text takes six times as much as the text.
//!
//! A window is like a large fragment: a key range of the text, between ghosts. The scanner reads the ghosts first,
//! goes on in the document where it had stopped, and ends by closing what is still open.

use dataguide::Kind;

use super::Scanner;
use crate::fragment::text::outline::Slot;
use crate::fragment::text::{KeyRange, Outline, Piece};
use crate::model::fault::Fault;
use crate::model::label::{Label, push_position};

pub(crate) struct Window {
    pub outline: Outline,
    /// The first node that is no ghost.
    pub first: usize,
    pub range: KeyRange,
}

/// The place in a document's text at which the next window begins.
pub(crate) struct Windows {
    document: Label,
    /// A window ends soon after it has this many nodes of its own.
    nodes: usize,
    at: usize,
    start: Label,
    /// The start tags that are open there, followed by their end tags.
    ghosts: Piece,
    /// How many children the document and each open element have so far.
    positions: Vec<u32>,
}

impl Windows {
    pub fn new(document: Label, nodes: usize) -> Windows {
        Windows { start: document.clone(), document, nodes, at: 0, ghosts: Piece::default(), positions: vec![0] }
    }

    pub fn is_done(&self) -> bool {
        self.start == KeyRange::of_document(&self.document).end
    }

    /// The next window of `text`. If that is the only one, it takes the text instead of copying it.
    pub fn next(&mut self, text: &mut String) -> Result<Window, Fault> {
        if u32::try_from(text.len()).is_err() {
            return Err(Fault::Limit("the XML is longer than the fixed limit of 4 GiB".into()));
        }
        self.scan(text).ok_or_else(|| Fault::Damaged(format!("checked text cannot be read after byte {}", self.at)))
    }

    fn scan(&mut self, text: &mut String) -> Option<Window> {
        let Piece { xml: ghosts, marks } = std::mem::take(&mut self.ghosts);
        let (slots, kinds) = (vec![Slot { start: 0, end: 0, parent: 0, next: 0, mark: 0 }], vec![Kind::Document]);
        let mut scanner =
            Scanner { xml: &ghosts, at: 0, marks, mark: 0, positions: None, slots, kinds, open: 0, is_document: true };
        while scanner.mark < scanner.marks.len() {
            scanner.token()?;
        }
        let (opening, first) = (&ghosts[..scanner.at], scanner.slots.len());

        let positions = Some(std::mem::take(&mut self.positions));
        let mut scanner = Scanner { xml: text, at: self.at, positions, ..scanner };
        // A window is no shorter than its ghosts, which pays for copying them.
        let is_full =
            |scanner: &Scanner| scanner.slots.len() - first >= self.nodes && scanner.at - self.at > opening.len();
        while scanner.at < text.len() && !(is_full(&scanner) && may_begin_window(&text.as_bytes()[scanner.at..])) {
            scanner.token()?;
        }
        let Scanner { at, marks, mut slots, kinds, open, positions, .. } = scanner;
        let (from, is_last) = (std::mem::replace(&mut self.at, at), at == text.len());
        self.positions = positions?;

        let xml = if from == 0 && is_last { std::mem::take(text) } else { [opening, &text[from..at]].concat() };
        let shift = (opening.len() as u32).wrapping_sub(from as u32);
        for (node, slot) in slots.iter_mut().enumerate().skip(1).take_while(|_| shift != 0) {
            slot.start = slot.start.wrapping_add(if node < first { 0 } else { shift });
            slot.end = slot.end.wrapping_add(if node < first && kinds[node] != Kind::Element { 0 } else { shift });
        }
        let mut outline = Outline { piece: Piece { xml, marks }, base: self.document.clone(), slots, kinds };
        outline.close_from(open);

        let last = KeyRange::of_document(&self.document).end;
        let mut end = last.clone();
        if !is_last {
            let mut step = Vec::new();
            push_position(&mut step, self.positions.last()? + 1, false);
            end = outline.label(open).join(&step);
            self.ghosts = outline.clip(&KeyRange { start: end.clone(), end: last });
        }
        Some(Window { outline, first, range: KeyRange { start: std::mem::replace(&mut self.start, end.clone()), end } })
    }
}

/// Text stays with the node before it, as it does in fragments.
fn may_begin_window(rest: &[u8]) -> bool {
    rest.starts_with(b"<") && !rest.starts_with(b"</") && !rest.starts_with(b"<![")
}

impl Outline {
    /// Appends the end tags of an open element and of its ancestors.
    fn close_from(&mut self, open: usize) {
        let next = self.len() as u32;
        let open: Vec<usize> = self.lineage(open).collect();
        open.iter().for_each(|&element| self.slots[element].end = self.piece.xml.len() as u32);
        let tags: Vec<String> = open.iter().map(|&element| format!("</{}>", self.name(element))).collect();
        self.piece.xml.reserve_exact(tags.iter().map(String::len).sum());
        for (element, tag) in open.into_iter().zip(tags).chain([(0, String::new())]) {
            self.piece.xml.push_str(&tag);
            (self.slots[element].end, self.slots[element].next) = (self.piece.xml.len() as u32, next);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_is_what_the_whole_outline_has_in_its_range() {
        let item = "<p:b xmlns:p='u' c=\"1\">é<![CDATA[<x>]]><d><e/>t<e></e></d><?i j?></p:b>\n<!--c--><f/>";
        let xml = format!("<?xml version='1.0'?>\n<!--a--><!DOCTYPE a><a xmlns='v'>{}</a> <!--z-->", item.repeat(150));
        let label = Label::document(7);
        let whole = Outline::number(xml.clone(), label.clone(), usize::MAX).unwrap();
        for nodes in (1..40).chain([1000, usize::MAX]) {
            let (mut windows, mut text, mut joined) = (Windows::new(label.clone(), nodes), xml.clone(), String::new());
            while !windows.is_done() {
                let Window { outline, first, range } = windows.next(&mut text).unwrap();
                assert!(outline.len() - first <= nodes.saturating_add(20));
                let expected = Outline::scan(whole.clip(&range), label.clone()).unwrap();
                assert_eq!(format!("{outline:?}"), format!("{expected:?}"));
                joined.push_str(&outline.piece.xml[outline.own(&range)]);
            }
            assert_eq!(joined, xml);
        }
    }
}
