//! The regular expressions of XPath 3.1.
//!
//! ```text
//! pattern ── parse ──▶ tree ──┬── with back-references ──▶ backtrack: counts its steps, and gives up
//!    │                        └── without ───────────────▶ automaton: never backtracks
//!    └───── lenient ─────────────────────────────────────────┘
//! ```
//!
//! A pattern whose automaton would be too large is also matched by backtracking.
//! A search cannot be interrupted, so its steps are bounded beforehand: see [`Regex::cost`].

mod automaton;
mod backtrack;
mod classes;
mod lenient;
mod parse;
mod replacement;
mod syntax;
#[cfg(test)]
mod tests;

use std::ops::Range;

use automaton::Automaton;
use backtrack::Program;
pub use replacement::Replacement;
use syntax::{Flags, Groups, PATTERN_BYTES, Refusal};

use crate::Error;

const SEARCH_STEPS: usize = 1 << 30;

/// A compiled pattern with its flags. Positions are byte offsets.
#[derive(Debug)]
pub struct Regex {
    /// The start of the pattern, for messages.
    quoted: String,
    flags: Flags,
    /// The enclosing group of each group, group 0 included.
    parents: Vec<usize>,
    matches_empty: bool,
    is_lenient: bool,
    engine: Engine,
}

#[derive(Debug)]
enum Engine {
    Automaton(Automaton),
    Backtracking(Program),
}

impl Regex {
    /// Compiles a pattern of the standard's grammar, with the standard's meaning.
    pub fn new(pattern: &str, flags: &str) -> Result<Regex, Error> {
        let flags = Flags::parse(flags)?;
        Regex::standard(pattern, flags).map_err(|refusal| explain(refusal, pattern))
    }

    /// Compiles a pattern of the `xpath-1.0` dialect, whose grammar is wider. It differs in meaning too: the flag `i`
    /// reaches into `\p{…}`, and under the flag `m` an empty line follows a final newline. A pattern with a
    /// back-reference or a Unicode block is read as by [`Regex::new`].
    pub fn lenient(pattern: &str, flags: &str) -> Result<Regex, Error> {
        let flags = Flags::parse(flags)?;
        let compiled = match lenient::parse(pattern, flags) {
            Ok(hir) => match Automaton::new(&hir) {
                Ok(automaton) => Ok(Regex {
                    quoted: quoted(pattern),
                    flags,
                    parents: automaton::parents(&hir),
                    matches_empty: automaton.is_match(""),
                    is_lenient: true,
                    engine: Engine::Automaton(automaton),
                }),
                Err(too_large) => Regex::standard(pattern, flags).or(Err(too_large)),
            },
            Err(Refusal::Invalid(_)) => Regex::standard(pattern, flags),
            Err(refusal) => Err(refusal),
        };
        compiled.map_err(|refusal| explain(refusal, pattern))
    }

    fn standard(pattern: &str, flags: Flags) -> Result<Regex, Refusal> {
        if pattern.len() > PATTERN_BYTES {
            return Err(Refusal::TooLarge);
        }
        let parsed = parse::parse(pattern, flags)?;
        // An automaton has a copy of a Unicode class for each repetition, so one for `\w{1,255}` would be too large.
        let engine = match automaton::lower(&parsed.root).and_then(|hir| Automaton::standard(&hir).ok()) {
            Some(automaton) => Engine::Automaton(automaton),
            None => Engine::Backtracking(Program::new(&parsed, flags)?),
        };
        let matches_empty = parsed.root.matches_empty();
        Ok(Regex { quoted: quoted(pattern), flags, parents: parsed.parents, matches_empty, is_lenient: false, engine })
    }

    /// How many capturing groups there are, without group 0.
    pub fn group_count(&self) -> usize {
        self.parents.len() - 1
    }

    /// The capturing group that encloses `group` in the pattern, or 0. In a repetition a group keeps what it matched
    /// last, which may lie before what its parent matched last: so it is when `((a)|b)+` matches `ab`.
    pub fn parent_of(&self, group: usize) -> usize {
        self.parents.get(group).copied().unwrap_or(0)
    }

    /// Whether the pattern matches the empty text. If it does not, no match in any text is empty.
    pub fn matches_empty(&self) -> bool {
        self.matches_empty
    }

    /// An upper bound on the steps of one search in a text of this length.
    pub fn cost(&self, text_bytes: usize) -> usize {
        match &self.engine {
            Engine::Automaton(automaton) => automaton.capturing_steps(text_bytes),
            Engine::Backtracking(program) => program.steps(text_bytes).min(SEARCH_STEPS),
        }
    }

    pub fn is_match(&self, text: &str) -> Result<bool, Error> {
        match &self.engine {
            Engine::Automaton(automaton) => {
                self.admit(automaton.steps(text.len()), text).map(|()| automaton.is_match(text))
            }
            Engine::Backtracking(_) => Ok(self.captures_at(text, 0)?.is_some()),
        }
    }

    /// The first match that starts at `from` or later. Anchors see the whole text.
    pub fn find_at(&self, text: &str, from: usize) -> Result<Option<Range<usize>>, Error> {
        match &self.engine {
            Engine::Automaton(automaton) => {
                self.admit(automaton.steps(text.len()), text)?;
                Ok(start(text, from).and_then(|from| automaton.find(text, from)))
            }
            Engine::Backtracking(_) => Ok(self.captures_at(text, from)?.and_then(|mut groups| groups.swap_remove(0))),
        }
    }

    /// What each group took of the match that [`Regex::find_at`] finds. Group 0 is the whole match.
    pub fn captures_at(&self, text: &str, from: usize) -> Result<Option<Groups>, Error> {
        let Some(from) = start(text, from) else { return Ok(None) };
        let steps = self.cost(text.len());
        match &self.engine {
            Engine::Automaton(automaton) => {
                self.admit(steps, text).map(|()| automaton.captures(text, from, self.parents.len()))
            }
            Engine::Backtracking(program) => program.search(text, from, steps).map_err(|backtrack::Exhausted| {
                let detail = format!("backtracks too much in {} bytes of text", text.len());
                Error::new(Error::LIMIT, format!("the regular expression {} {detail}", self.quoted))
            }),
        }
    }

    fn admit(&self, steps: usize, text: &str) -> Result<(), Error> {
        if steps > SEARCH_STEPS {
            let detail = format!("is too large for {} bytes of text", text.len());
            return Err(Error::new(Error::LIMIT, format!("the regular expression {} {detail}", self.quoted)));
        }
        Ok(())
    }
}

/// The first boundary between characters at `from` or later.
fn start(text: &str, from: usize) -> Option<usize> {
    (from <= text.len()).then(|| text.ceil_char_boundary(from))
}

/// Control characters are escaped, since they are significant in a pattern.
fn quoted(pattern: &str) -> String {
    let end = pattern.floor_char_boundary(60);
    format!("{:?}{}", &pattern[..end], if end < pattern.len() { "…" } else { "" })
}

fn explain(refusal: Refusal, pattern: &str) -> Error {
    let pattern = quoted(pattern);
    match refusal {
        Refusal::Invalid(why) => Error::new("FORX0002", format!("in the regular expression {pattern}: {why}")),
        Refusal::TooLarge => Error::new(Error::LIMIT, format!("the regular expression {pattern} is too large")),
    }
}
