//! Finds the nodes in text that was checked when it came in. Damaged text gives a fault, never a panic.

pub(super) mod windows;

use dataguide::Kind;
use memchr::{memchr, memmem};

use super::marks::{leading_alias, push_length};
use super::outline::{Outline, Piece, Slot, name_len};
use crate::intake::doctype_end;
use crate::model::fault::Fault;
use crate::model::label::{Label, push_position, step_len};

impl Outline {
    /// The outline of text that has its marks.
    pub fn scan(piece: Piece, base: Label) -> Result<Outline, Fault> {
        Scanner::run(piece, base, false, usize::MAX)
    }

    /// The outline of new text, whose nodes are labelled by their positions. It may take `memory` bytes.
    pub fn number(xml: String, base: Label, memory: usize) -> Result<Outline, Fault> {
        Scanner::run(Piece { xml, marks: Vec::new() }, base, true, memory / Outline::NODE_BYTES)
    }
}

struct Scanner<'a> {
    xml: &'a str,
    at: usize,
    marks: Vec<u8>,
    /// How many marks have been read or written.
    mark: usize,
    /// When numbering: how many children each open element has so far.
    positions: Option<Vec<u32>>,
    slots: Vec<Slot>,
    kinds: Vec<Kind>,
    open: usize,
    is_document: bool,
}

impl Scanner<'_> {
    fn run(piece: Piece, base: Label, numbering: bool, max_nodes: usize) -> Result<Outline, Fault> {
        let Piece { xml, marks } = piece;
        let too_large = || Fault::Limit("the XML has too many nodes to hold in memory (request_memory_mb)".into());
        let end = u32::try_from(xml.len()).map_err(|_| too_large())?;
        let expected = 1 + marks.len() * 2 / 3;
        let mut scanner = Scanner {
            xml: &xml,
            at: 0,
            marks,
            mark: 0,
            positions: numbering.then(|| vec![0]),
            slots: Vec::with_capacity(expected),
            kinds: Vec::with_capacity(expected),
            open: 0,
            is_document: base.steps() == 1,
        };
        scanner.slots.push(Slot { start: 0, end, parent: 0, next: 0, mark: 0 });
        scanner.kinds.push(Kind::Document);
        let damaged = |at: usize| Fault::Damaged(format!("text and labels below {base} disagree at byte {at}"));
        while scanner.at < xml.len() {
            scanner.token().ok_or_else(|| damaged(scanner.at))?;
            if scanner.slots.len() > max_nodes {
                return Err(too_large());
            }
        }
        let Scanner { marks, mark, mut slots, mut kinds, open, at, .. } = scanner;
        if open != 0 || mark != marks.len() {
            return Err(damaged(at));
        }
        slots[0].next = slots.len() as u32;
        slots.shrink_to_fit();
        kinds.shrink_to_fit();
        Ok(Outline { piece: Piece { xml, marks }, base, slots, kinds })
    }

    fn token(&mut self) -> Option<()> {
        let rest = &self.xml.as_bytes()[self.at..];
        let in_prolog = self.is_document && self.open == 0;
        let until = |from: usize, end: &[u8]| Some(from + memmem::find(rest.get(from..)?, end)? + end.len());
        match rest {
            [b'<', b'/', ..] => self.end_tag(),
            [b'<', b'!', b'-', b'-', ..] => self.leaf(Kind::Comment, until(4, b"-->")?),
            [b'<', b'?', b'x', b'm', b'l', space, ..] if in_prolog && space.is_ascii_whitespace() => {
                self.measured(Kind::Prolog, |_| until(2, b"?>"))
            }
            [b'<', b'?', ..] => self.leaf(Kind::Instruction, until(2, b"?>")?),
            [b'<', b'!', b'D', ..] => {
                self.measured(Kind::Prolog, |this| Some(doctype_end(this.xml, this.at)? - this.at))
            }
            [b'<', second, ..] if *second != b'!' => self.start_tag(),
            _ => self.measured(if in_prolog { Kind::Prolog } else { Kind::Text }, |_| text_len(rest)),
        }
    }

    /// Adds a node that starts here, and passes its step. `position` numbers an attribute.
    fn node(&mut self, kind: Kind, length: usize, position: u32) -> Option<()> {
        let (start, next, mark) = (self.at as u32, self.slots.len() as u32 + 1, self.mark as u32);
        self.slots.push(Slot { start, end: start + length as u32, parent: self.open as u32, next, mark });
        self.kinds.push(kind);
        match &mut self.positions {
            Some(_) if kind.is_in_tag() => push_position(&mut self.marks, position, true),
            Some(positions) => {
                *positions.last_mut()? += 1;
                push_position(&mut self.marks, *positions.last()?, false);
            }
            None => {}
        }
        self.mark += step_len(&self.marks[self.mark..])?;
        Some(())
    }

    fn leaf(&mut self, kind: Kind, length: usize) -> Option<()> {
        self.node(kind, length, 0)?;
        self.at += length;
        Some(())
    }

    /// A node whose length is among its marks. New text is measured first.
    fn measured(&mut self, kind: Kind, measure: impl FnOnce(&Self) -> Option<usize>) -> Option<()> {
        self.node(kind, 0, 0)?;
        if self.positions.is_some() {
            let length = measure(self)?;
            push_length(&mut self.marks, length);
        }
        while let Some((_, length)) = leading_alias(&self.marks[self.mark..]) {
            self.mark += length;
        }
        let mut length = 0;
        for shift in (0..35).step_by(7) {
            let byte = *self.marks.get(self.mark)?;
            self.mark += 1;
            length |= usize::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                break;
            }
        }
        (length > 0 && self.xml.is_char_boundary(self.at + length)).then_some(())?;
        self.at += length;
        self.slots.last_mut()?.end = self.at as u32;
        Some(())
    }

    fn start_tag(&mut self) -> Option<()> {
        let bytes = self.xml.as_bytes();
        self.node(Kind::Element, 0, 0)?;
        self.open = self.slots.len() - 1;
        if let Some(positions) = &mut self.positions {
            positions.push(0);
        }
        self.at += 1 + name_len(&bytes[self.at + 1..]);
        for position in 1.. {
            let name = self.at + bytes[self.at..].iter().take_while(|byte| byte.is_ascii_whitespace()).count();
            match &bytes[name..] {
                [b'>', ..] => {
                    self.at = name + 1;
                    break;
                }
                [b'/', b'>', ..] => return self.close(name + 2),
                rest => {
                    let quote = rest.iter().position(|byte| matches!(byte, b'"' | b'\''))?;
                    let written = Some(&rest[..name_len(rest)]).filter(|written| written.len() <= quote)?;
                    let end = name + quote + 2 + memchr(rest[quote], &rest[quote + 1..])?;
                    let declares = written == b"xmlns" || written.starts_with(b"xmlns:");
                    self.node(if declares { Kind::Namespace } else { Kind::Attribute }, end - self.at, position)?;
                    self.at = end;
                }
            }
        }
        Some(())
    }

    fn end_tag(&mut self) -> Option<()> {
        let length = self.xml.as_bytes()[self.at..].iter().position(|&byte| byte == b'>')?;
        (self.open != 0).then_some(())?;
        self.close(self.at + length + 1)
    }

    fn close(&mut self, end: usize) -> Option<()> {
        let next = self.slots.len() as u32;
        let slot = &mut self.slots[self.open];
        (slot.end, slot.next) = (end as u32, next);
        (self.open, self.at) = (slot.parent as usize, end);
        if let Some(positions) = &mut self.positions {
            positions.pop()?;
        }
        Some(())
    }
}

/// The length of a run of character data, references and CDATA sections.
pub(crate) fn text_len(bytes: &[u8]) -> Option<usize> {
    let mut at = 0;
    loop {
        let Some(found) = memchr(b'<', &bytes[at..]) else { return Some(bytes.len()) };
        at += found;
        if !bytes[at..].starts_with(b"<![CDATA[") {
            return Some(at);
        }
        at += 9 + memmem::find(&bytes[at + 9..], b"]]>")? + 3;
    }
}
