//! What the parsers and the engines share: flags, the tree of a pattern, and the bounds on its size.

use std::ops::Range;
use std::sync::Arc;

use regex_syntax::hir::{ClassUnicode, Look};

use crate::Error;

pub const PATTERN_BYTES: usize = 16 << 10;
pub const COMPILED_BYTES: usize = 4 << 20;

/// What each group took of a match, by its number.
pub type Groups = Vec<Option<Range<usize>>>;

/// Why a pattern is not compiled.
#[derive(Debug)]
pub enum Refusal {
    Invalid(String),
    TooLarge,
}

pub fn invalid<T>(why: impl Into<String>) -> Result<T, Refusal> {
    Err(Refusal::Invalid(why.into()))
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Flags {
    pub dot_matches_all: bool,
    pub is_multi_line: bool,
    pub ignores_case: bool,
    pub ignores_space: bool,
    pub is_literal: bool,
}

impl Flags {
    pub fn parse(letters: &str) -> Result<Flags, Error> {
        let mut flags = Flags::default();
        for flag in letters.chars() {
            match flag {
                's' => flags.dot_matches_all = true,
                'm' => flags.is_multi_line = true,
                'i' => flags.ignores_case = true,
                'x' => flags.ignores_space = true,
                'q' => flags.is_literal = true,
                _ => return Err(Error::new("FORX0001", format!("{flag:?} is not one of the flags s, m, i, x and q"))),
            }
        }
        Ok(flags)
    }
}

pub struct Pattern {
    pub root: Node,
    /// The enclosing group of each group, group 0 included.
    pub parents: Vec<usize>,
}

/// A part of a pattern, with the flags worked in. The parser bounds the depth.
pub enum Node {
    /// One character of a set.
    Class(Arc<ClassUnicode>),
    Anchor(Look),
    BackReference(usize),
    Group(usize, Box<Node>),
    Repeat(Quantifier, Box<Node>),
    Sequence(Vec<Node>),
    Choice(Vec<Node>),
}

#[derive(Clone, Copy)]
pub struct Quantifier {
    pub min: u32,
    pub max: Option<u32>,
    pub is_greedy: bool,
}

impl Node {
    /// In the empty text every anchor holds, and no group has taken anything.
    pub fn matches_empty(&self) -> bool {
        match self {
            Node::Class(_) => false,
            Node::Anchor(_) | Node::BackReference(_) => true,
            Node::Group(_, inner) => inner.matches_empty(),
            Node::Repeat(quantifier, inner) => quantifier.min == 0 || inner.matches_empty(),
            Node::Sequence(parts) => parts.iter().all(Node::matches_empty),
            Node::Choice(branches) => branches.iter().any(Node::matches_empty),
        }
    }
}
