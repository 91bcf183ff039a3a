//! Finds nodes in a document's text without an outline of it.
//!
//! One pass notes the end and the hash of each large element. A small one is scanned again whenever it is passed. So
//! listing an element's children never costs more than its own bytes outside its large descendants, at any depth.

use std::hash::Hasher;
use std::ops::Range;

use memchr::{memchr, memmem};
use rustc_hash::FxHasher;

use super::Held;
use crate::budget::Budget;
use crate::fragment::text::{name_len, text_len};
use crate::intake::doctype_end;
use crate::model::fault::Fault;

const LARGE_BYTES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Token {
    Start,
    /// `<a/>`
    Empty,
    End,
    Text,
    Comment,
    /// The XML declaration is one too.
    Instruction,
    Doctype,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Node {
    start: u32,
    end: u32,
    /// Nodes with the same bytes have the same hash.
    pub hash: u64,
}

impl Node {
    pub fn start(self) -> usize {
        self.start as usize
    }

    pub fn end(self) -> usize {
        self.end as usize
    }

    pub fn range(self) -> Range<usize> {
        self.start()..self.end()
    }
}

/// An attribute or a namespace declaration.
pub(super) struct Attribute<'a> {
    /// With the white space before it.
    pub range: Range<usize>,
    pub name: &'a str,
    /// What stands between the quotes.
    pub value: &'a str,
}

/// The parts of an element.
pub(super) struct Element<'a> {
    pub name: &'a str,
    pub attributes: Range<usize>,
    /// The white space before `>` or `/>`.
    pub start_space: &'a str,
    /// In `<a/>` it is the empty range at the `/`.
    pub content: Range<usize>,
    /// The white space in the end tag, if there is one.
    pub end_space: Option<&'a str>,
}

pub(super) struct Text<'a> {
    pub xml: &'a str,
    pub budget: &'a Budget,
    /// The elements of `LARGE_BYTES` or more, by their start.
    large: Vec<Node>,
    _held: Held<'a>,
}

fn malformed(at: usize) -> Fault {
    Fault::Damaged(format!("a text to compare is not well-formed at byte {at}"))
}

pub(super) fn hash_of(bytes: &[u8]) -> u64 {
    let mut hasher = FxHasher::default();
    hasher.write(bytes);
    hasher.finish()
}

impl<'a> Text<'a> {
    pub fn index(xml: &'a str, budget: &'a Budget) -> Result<Text<'a>, Fault> {
        u32::try_from(xml.len()).map_err(|_| Fault::Limit("a document of 4 GB or more cannot be compared".into()))?;
        let bytes = xml.as_bytes();
        let (mut held, mut stacks) = (Held::new(budget), Held::new(budget));
        // The large elements whose parent is still open are `unclaimed`. Their hashes go into the parent's.
        let (mut large, mut unclaimed, mut open) = (Vec::new(), Vec::<Node>::new(), Vec::new());
        let mut at = 0;
        while let Some(start) = next_markup(bytes, at) {
            let (token, end) = token(xml, start).ok_or_else(|| malformed(start))?;
            budget.work(1 + (end - at) / 64)?;
            at = end;
            let start = match token {
                Token::Start => {
                    stacks.push(&mut open, start)?;
                    continue;
                }
                Token::End => open.pop().ok_or_else(|| malformed(start))?,
                Token::Empty => start,
                _ => continue,
            };
            if end - start >= LARGE_BYTES {
                let (mut hasher, mut rest) = (FxHasher::default(), end);
                while let Some(child) = unclaimed.pop_if(|child| child.start() > start) {
                    hasher.write(&bytes[child.end()..rest]);
                    hasher.write_u64(child.hash);
                    rest = child.start();
                }
                hasher.write(&bytes[start..rest]);
                let node = Node { start: start as u32, end: end as u32, hash: hasher.finish() };
                stacks.push(&mut unclaimed, node)?;
                held.push(&mut large, node)?;
            }
        }
        if !open.is_empty() {
            return Err(malformed(xml.len()));
        }
        large.sort_unstable_by_key(|node| node.start);
        Ok(Text { xml, budget, large, _held: held })
    }

    /// For reading tokens. It would pass over a large element byte by byte.
    pub fn unindexed(xml: &'a str, budget: &'a Budget) -> Text<'a> {
        Text { xml, budget, large: Vec::new(), _held: Held::new(budget) }
    }

    /// The token that begins here, and its end.
    pub fn token(&self, at: usize) -> Result<(Token, usize), Fault> {
        let (token, end) = token(self.xml, at).ok_or_else(|| malformed(at))?;
        self.budget.work(1 + (end - at) / 64)?;
        Ok((token, end))
    }

    /// The node that begins here.
    pub fn node(&self, start: usize) -> Result<Node, Fault> {
        if self.is_element(start)
            && let Ok(found) = self.large.binary_search_by_key(&start, |node| node.start())
        {
            self.budget.work(1)?;
            return Ok(self.large[found]);
        }
        let (mut end, mut depth) = (start, 0_usize);
        loop {
            let token;
            (token, end) = self.token(end)?;
            match token {
                Token::Start => depth += 1,
                Token::End => depth = depth.checked_sub(1).ok_or_else(|| malformed(start))?,
                _ => {}
            }
            if depth == 0 {
                let hash = hash_of(&self.xml.as_bytes()[start..end]);
                return Ok(Node { start: start as u32, end: end as u32, hash });
            }
        }
    }

    /// The siblings that fill a range.
    pub fn nodes(&self, mut range: Range<usize>) -> impl Iterator<Item = Result<Node, Fault>> {
        std::iter::from_fn(move || {
            let node = (!range.is_empty()).then(|| self.node(range.start))?;
            range.start = node.as_ref().map_or(range.end, |node| node.end());
            Some(node)
        })
    }

    pub fn root(&self) -> Result<Node, Fault> {
        let mut nodes = self.nodes(0..self.xml.len());
        let root = nodes.find(|node| node.as_ref().map_or(true, |node| self.is_element(node.start())));
        root.unwrap_or_else(|| Err(malformed(self.xml.len())))
    }

    pub fn of(&self, node: Node) -> &'a str {
        &self.xml[node.range()]
    }

    pub fn is_element(&self, at: usize) -> bool {
        matches!(self.xml.as_bytes()[at..], [b'<', second, ..] if !matches!(second, b'!' | b'?' | b'/'))
    }

    pub fn is_text(&self, at: usize) -> bool {
        matches!(self.xml.as_bytes()[at..], [b'<', b'!', b'[', ..] | [..=b';' | b'='.., ..])
    }

    /// The name of the element that begins here. Other nodes have a name that no element can have: `?` and the target
    /// of an instruction, `!-` for a comment, `!D` for the DOCTYPE, and nothing for a text.
    pub fn name(&self, at: usize) -> &'a str {
        let length = match &self.xml.as_bytes()[at..] {
            [b'<', b'?', rest @ ..] => 1 + name_len(rest),
            [b'<', b'!', b'-' | b'D', ..] => 2,
            [b'<', rest @ ..] if !self.is_text(at) => name_len(rest),
            _ => return "",
        };
        &self.xml[at + 1..at + 1 + length]
    }

    pub fn element(&self, node: Node) -> Result<Element<'a>, Fault> {
        let name = self.name(node.start());
        let (token, inner) = self.token(node.start())?;
        let closer = inner - if token == Token::Empty { 2 } else { 1 };
        let first = node.start() + 1 + name.len();
        let last = first + self.xml.get(first..closer).ok_or_else(|| malformed(first))?.trim_ascii_end().len();
        let (content, end_space) = match self.of(node).rfind('<').filter(|_| token == Token::Start) {
            Some(end_tag) => {
                let end_tag = node.start() + end_tag;
                let written = self.xml[end_tag..node.end() - 1].strip_prefix("</");
                let space = written.and_then(|written| written.strip_prefix(name));
                (inner..end_tag, Some(space.ok_or_else(|| malformed(end_tag))?))
            }
            None => (closer..closer, None),
        };
        Ok(Element { name, attributes: first..last, start_space: &self.xml[last..closer], content, end_space })
    }

    /// Those of the element that begins here.
    pub fn attributes(&self, element: usize) -> impl Iterator<Item = Attribute<'a>> + use<'a> {
        let (xml, mut at) = (self.xml, element + 1 + self.name(element).len());
        std::iter::from_fn(move || {
            let rest = xml[at..].trim_ascii_start();
            let name = Some(&rest[..name_len(rest.as_bytes())]).filter(|name| !name.is_empty())?;
            let quote = rest.bytes().position(|byte| matches!(byte, b'"' | b'\'' | b'>'))?;
            (rest.as_bytes()[quote] != b'>').then_some(())?;
            let value = &rest[quote + 1..];
            let value = &value[..memchr(rest.as_bytes()[quote], value.as_bytes())?];
            let range = at..xml.len() - rest.len() + quote + value.len() + 2;
            at = range.end;
            Some(Attribute { range, name, value })
        })
    }
}

/// The next `<`. Most are a few bytes away, where a call of `memchr` costs more than it saves.
#[inline]
fn next_markup(bytes: &[u8], at: usize) -> Option<usize> {
    match bytes[at..] {
        [b'<', ..] => Some(at),
        [_, b'<', ..] => Some(at + 1),
        _ => Some(at + memchr(b'<', &bytes[at..])?),
    }
}

#[inline]
fn token(xml: &str, at: usize) -> Option<(Token, usize)> {
    let rest = &xml.as_bytes()[at..];
    let until = |from: usize, end: &[u8]| Some(from + memmem::find(rest.get(from..)?, end)? + end.len());
    let (token, length) = match rest {
        [b'<', b'/', ..] => (Token::End, rest.iter().position(|&byte| byte == b'>')? + 1),
        [b'<', b'!', b'-', b'-', ..] => (Token::Comment, until(4, b"-->")?),
        [b'<', b'?', ..] => (Token::Instruction, until(2, b"?>")?),
        [b'<', b'!', b'D', ..] => (Token::Doctype, doctype_end(xml, at)? - at),
        [b'<', second, ..] if *second != b'!' => {
            let length = start_tag_len(rest)?;
            (if rest[length - 2] == b'/' { Token::Empty } else { Token::Start }, length)
        }
        _ => (Token::Text, text_len(rest).filter(|length| *length > 0)?),
    };
    Some((token, at + length))
}

#[inline]
fn start_tag_len(bytes: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        at += bytes[at..].iter().position(|byte| matches!(byte, b'>' | b'"' | b'\''))?;
        if bytes[at] == b'>' {
            return Some(at + 1);
        }
        at += 2 + memchr(bytes[at], &bytes[at + 1..])?;
    }
}
