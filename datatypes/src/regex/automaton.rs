//! The engine for patterns without back-references. At worst it takes a step for each place in the pattern and byte of
//! the text.
//!
//! Under the flag `m`, `regex_automata` sees an empty line after a final newline, and XPath does not: neither `^` nor
//! `$` holds there. Only a match that reaches that position can be wrong. It is sought again, by a second automaton, in
//! a copy of the text with two more bytes, which no UTF-8 has:
//!
//! ```text
//! t e x t \n MARK STOP
//!                ^ the end of the text: no newline on either side, so no anchor holds
//! ```
//!
//! Whatever takes a newline may take `MARK` with it, and must, since a match ends by taking a byte other than `MARK`.

use std::ops::Range;

use regex_automata::meta::{self, Regex};
use regex_automata::nfa::thompson;
use regex_automata::{Input, Span};
use regex_syntax::hir::{Capture, Class, ClassBytes, ClassBytesRange, Hir, HirKind, Repetition};

use super::classes;
use super::syntax::{COMPILED_BYTES, Groups, Node, Refusal};

const MARK: u8 = 0xFF;
const STOP: u8 = 0xFE;

/// A search that captures keeps the positions of all groups for each state, and copies them at each step. Up to so
/// many groups, that does not count.
const FEW_GROUPS: usize = 32;
/// The bound on groups times states, each of which takes 32 bytes during a search.
const POSITIONS: usize = 4 << 20;

#[derive(Debug)]
pub struct Automaton {
    regex: Regex,
    /// The second automaton, for a pattern with anchors under the flag `m`.
    marked: Option<Regex>,
    places: usize,
}

/// Gives `None` for a pattern with a back-reference.
pub fn lower(node: &Node) -> Option<Hir> {
    Some(match node {
        Node::BackReference(_) => return None,
        Node::Class(class) => Hir::class(Class::Unicode((**class).clone())),
        Node::Anchor(look) => Hir::look(*look),
        Node::Group(number, inner) => {
            Hir::capture(Capture { index: *number as u32, name: None, sub: Box::new(lower(inner)?) })
        }
        Node::Repeat(quantifier, inner) => Hir::repetition(Repetition {
            min: quantifier.min,
            max: quantifier.max,
            greedy: quantifier.is_greedy,
            sub: Box::new(lower(inner)?),
        }),
        Node::Sequence(parts) => Hir::concat(parts.iter().map(lower).collect::<Option<_>>()?),
        Node::Choice(branches) => Hir::alternation(branches.iter().map(lower).collect::<Option<_>>()?),
    })
}

/// How many characters the pattern has when its repetitions are written out. The parsers bound its depth.
fn places(hir: &Hir) -> usize {
    match hir.kind() {
        HirKind::Literal(literal) => literal.0.len(),
        HirKind::Repetition(repeated) => {
            places(&repeated.sub).saturating_mul(repeated.max.unwrap_or(repeated.min).max(1) as usize)
        }
        kind => kind.subs().iter().map(places).fold(usize::from(kind.subs().len() < 2), usize::saturating_add),
    }
}

/// The enclosing group of each group, group 0 included.
pub fn parents(hir: &Hir) -> Vec<usize> {
    fn visit(hir: &Hir, mut parent: usize, parents: &mut Vec<usize>) {
        if let HirKind::Capture(group) = hir.kind() {
            // A group that is repeated no times has been dropped, which leaves a gap in the numbers.
            parents.resize(group.index as usize, 0);
            parents.push(parent);
            parent = group.index as usize;
        }
        hir.kind().subs().iter().for_each(|inner| visit(inner, parent, parents));
    }
    let mut parents = vec![0];
    visit(hir, 0, &mut parents);
    parents
}

/// Lets everything that can end with a newline take a `MARK` after it.
fn with_marks(hir: &Hir) -> Hir {
    let and_mark = || {
        let mark = Repetition { min: 0, max: Some(1), greedy: true, sub: Box::new(Hir::literal([MARK])) };
        Hir::concat(vec![hir.clone(), Hir::repetition(mark)])
    };
    match hir.kind() {
        HirKind::Literal(literal) if literal.0.ends_with(b"\n") => and_mark(),
        HirKind::Class(Class::Unicode(class)) if classes::contains(class, '\n') => and_mark(),
        HirKind::Repetition(repeated) => Hir::repetition(repeated.with(with_marks(&repeated.sub))),
        HirKind::Capture(group) => {
            Hir::capture(Capture { index: group.index, name: None, sub: Box::new(with_marks(&group.sub)) })
        }
        HirKind::Concat(parts) => Hir::concat(parts.iter().map(with_marks).collect()),
        HirKind::Alternation(branches) => Hir::alternation(branches.iter().map(with_marks).collect()),
        _ => hir.clone(),
    }
}

fn build(hir: &Hir) -> Result<Regex, Refusal> {
    let groups = parents(hir).len();
    if groups > FEW_GROUPS {
        let config = thompson::Config::new().nfa_size_limit(Some(COMPILED_BYTES));
        let nfa = thompson::Compiler::new().configure(config).build_from_hir(hir).map_err(|_| Refusal::TooLarge)?;
        if groups.saturating_mul(nfa.states().len()) > POSITIONS {
            return Err(Refusal::TooLarge);
        }
    }
    let config = meta::Config::new().nfa_size_limit(Some(COMPILED_BYTES)).utf8_empty(hir.properties().is_utf8());
    Regex::builder().configure(config).build_from_hir(hir).map_err(|_| Refusal::TooLarge)
}

fn captures(regex: &Regex, input: &Input, count: usize) -> Option<Groups> {
    let mut found = regex.create_captures();
    regex.search_captures(input, &mut found);
    found.is_match().then(|| (0..count).map(|group| found.get_group(group).as_ref().map(Span::range)).collect())
}

impl Automaton {
    /// An automaton whose anchors hold after a final newline too.
    pub fn new(hir: &Hir) -> Result<Automaton, Refusal> {
        Ok(Automaton { regex: build(hir)?, marked: None, places: places(hir) })
    }

    pub fn standard(hir: &Hir) -> Result<Automaton, Refusal> {
        let mut automaton = Automaton::new(hir)?;
        if hir.properties().look_set().contains_anchor_lf() {
            let last = Hir::class(Class::Bytes(ClassBytes::new([ClassBytesRange::new(0, STOP)])));
            automaton.marked = Some(build(&Hir::concat(vec![with_marks(hir), last]))?);
        }
        Ok(automaton)
    }

    pub fn steps(&self, text_bytes: usize) -> usize {
        self.places.saturating_mul(text_bytes).saturating_mul(1 + usize::from(self.marked.is_some()))
    }

    pub fn capturing_steps(&self, text_bytes: usize) -> usize {
        self.steps(text_bytes).saturating_mul(self.regex.captures_len().div_ceil(FEW_GROUPS))
    }

    pub fn is_match(&self, text: &str) -> bool {
        match self.marked {
            Some(_) if text.ends_with('\n') => self.find(text, 0).is_some(),
            _ => self.regex.is_match(text),
        }
    }

    pub fn find(&self, text: &str, from: usize) -> Option<Range<usize>> {
        let found = self.regex.search(&Input::new(text).range(from..))?.range();
        match self.second_opinion(text, &found) {
            Some(marked) => search_marked(marked, text, found.start, 1)?.pop()?,
            None => Some(found),
        }
    }

    /// Gives the first `count` groups.
    pub fn captures(&self, text: &str, from: usize, count: usize) -> Option<Groups> {
        let groups = captures(&self.regex, &Input::new(text).range(from..), count)?;
        let found = groups[0].clone()?;
        match self.second_opinion(text, &found) {
            Some(marked) => search_marked(marked, text, found.start, count),
            None => Some(groups),
        }
    }

    /// The second automaton, if this match of the first may rest on an anchor that does not hold.
    fn second_opinion(&self, text: &str, found: &Range<usize>) -> Option<&Regex> {
        self.marked.as_ref().filter(|_| found.end == text.len() && text.ends_with('\n'))
    }
}

fn search_marked(marked: &Regex, text: &str, from: usize, count: usize) -> Option<Groups> {
    // Anchors need to see one byte before the match.
    let offset = from.saturating_sub(1);
    let copy = [&text.as_bytes()[offset..], &[MARK, STOP]].concat();
    let start = from - offset + usize::from(from == text.len());
    let mut groups = captures(marked, &Input::new(&copy).range(start..), count)?;
    groups[0].as_mut()?.end -= 1;
    for group in groups.iter_mut().flatten() {
        *group = text.len().min(group.start + offset)..text.len().min(group.end + offset);
    }
    Some(groups)
}
