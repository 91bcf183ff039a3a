//! The marks of a text node: its step, its aliases, and its length in groups of seven bits.
//!
//! ```text
//! step  length                        most text nodes
//! step  0 step  0 step  length        one with two aliases
//! ```
//!
//! No text has the length 0, so that byte can announce an alias. Aliases rise, and lie before the next sibling.

use super::outline::Outline;
use crate::model::label::step_len;

const ALIAS: u8 = 0;

pub(crate) fn text_marks<'a>(step: &[u8], aliases: impl Iterator<Item = &'a [u8]>, length: usize) -> Vec<u8> {
    let mut marks = step.to_vec();
    for alias in aliases {
        marks.push(ALIAS);
        marks.extend_from_slice(alias);
    }
    push_length(&mut marks, length);
    marks
}

pub(super) fn push_length(marks: &mut Vec<u8>, mut length: usize) {
    while length >= 0x80 {
        marks.push(length as u8 | 0x80);
        length >>= 7;
    }
    marks.push(length as u8);
}

/// The alias that the marks begin with, and the number of bytes that it takes up.
#[inline]
pub(super) fn leading_alias(marks: &[u8]) -> Option<(&[u8], usize)> {
    let rest = marks.strip_prefix(&[ALIAS])?;
    step_len(rest).map(|length| (&rest[..length], 1 + length))
}

impl Outline {
    /// The last steps of a node's aliases. Only a text node has any.
    pub fn aliases(&self, node: usize) -> impl Iterator<Item = &[u8]> {
        let own = &self.piece.marks[self.mark(node)..self.mark(node + 1)];
        let mut rest = &own[step_len(own).unwrap_or(0)..];
        std::iter::from_fn(move || {
            let (alias, length) = leading_alias(rest)?;
            rest = &rest[length..];
            Some(alias)
        })
    }
}
