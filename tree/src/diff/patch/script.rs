//! The text of a patch: its operations, their selectors, and the prefixes that these need.

use memchr::memmem;
use rustc_hash::FxHashMap;

use crate::budget::Budget;
use crate::model::content::XML_NAMESPACE;
use crate::model::fault::Fault;

/// Selectors name elements of so many namespaces, whose URIs are so short. Others are selected by position alone, which
/// keeps the patch within the limits on declarations.
const NAMESPACES: usize = 32;
const URI_BYTES: usize = 512;

/// What a step of a selector tests.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Test<'a> {
    /// A namespace and a local name.
    Element(&'a str, &'a str),
    Text,
    Comment,
    Instruction,
}

/// A child as a selector finds it. Positions count from 1.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    test: Test<'a>,
    position: usize,
    among_elements: usize,
}

/// Counts the children of one parent that the patch has passed.
#[derive(Default)]
pub(super) struct Passed<'a> {
    counts: FxHashMap<Test<'a>, usize>,
    elements: usize,
    pub last: Option<Step<'a>>,
}

impl<'a> Passed<'a> {
    /// The step to the first child not yet passed that meets the test. If that is an element, it must be the next one.
    pub fn next(&self, test: Test<'a>) -> Step<'a> {
        Step { test, position: self.counts.get(&test).unwrap_or(&0) + 1, among_elements: self.elements + 1 }
    }

    pub fn pass(&mut self, test: Test<'a>) {
        self.last = Some(self.next(test));
        *self.counts.entry(test).or_default() += 1;
        self.elements += usize::from(matches!(test, Test::Element(..)));
    }
}

pub(super) struct Script<'a> {
    budget: &'a Budget,
    /// The prefix of the operations.
    prefix: String,
    /// With a number after it, the prefix for one of `namespaces`.
    stem: String,
    namespaces: Vec<&'a str>,
    /// The selector of the present parent. That of the document is empty.
    pub path: String,
    body: String,
}

impl<'a> Script<'a> {
    /// Its own prefixes are none that the documents declare, so that no declaration in new content looks redundant.
    pub fn new(documents: [&str; 2], budget: &'a Budget) -> Result<Script<'a>, Fault> {
        let unused = |stem: &str| {
            let mut prefix = String::from(stem);
            loop {
                budget.work((documents[0].len() + documents[1].len()) / 256)?;
                let declaration = format!("xmlns:{prefix}");
                let is_declared = |xml: &str| {
                    let mut after =
                        memmem::find_iter(xml.as_bytes(), &declaration).map(|at| &xml[at + declaration.len()..]);
                    after.any(|rest| rest.trim_start_matches(|c: char| c.is_ascii_digit()).starts_with('='))
                };
                if !documents.into_iter().any(is_declared) {
                    return Ok::<_, Fault>(prefix);
                }
                prefix.push_str(stem);
            }
        };
        let (prefix, stem) = (unused("p")?, unused("n")?);
        Ok(Script { budget, prefix, stem, namespaces: Vec::new(), path: String::new(), body: String::new() })
    }

    /// What follows the parent's selector to select this child.
    pub fn step(&mut self, Step { test, position, among_elements }: Step<'a>) -> String {
        let (uri, local) = match test {
            Test::Element(uri, local) => (uri, local),
            Test::Text => return format!("/text()[{position}]"),
            Test::Comment => return format!("/comment()[{position}]"),
            Test::Instruction => return format!("/processing-instruction()[{position}]"),
        };
        let has_room = self.namespaces.len() < NAMESPACES && (1..=URI_BYTES).contains(&uri.len());
        let is_xml = uri == XML_NAMESPACE;
        if has_room && !is_xml && !self.namespaces.contains(&uri) {
            self.namespaces.push(uri);
        }
        let (name, position) = match self.namespaces.iter().position(|known| *known == uri) {
            Some(at) => (format!("{}{}:{local}", self.stem, at + 1), position),
            None if uri.is_empty() => (local.into(), position),
            None => ("*".into(), among_elements),
        };
        if self.path.is_empty() { format!("/{name}") } else { format!("/{name}[{position}]") }
    }

    /// `tail` follows the parent's selector, and `attributes` follow `sel`.
    pub fn operation(&mut self, name: &str, tail: &str, attributes: &str, content: &str) -> Result<(), Fault> {
        let start = ["  <", &self.prefix, ":", name, " sel=\"", &self.path, tail, "\"", attributes];
        let end: &[&str] =
            if content.is_empty() { &["/>\n"] } else { &[">", content, "</", &self.prefix, ":", name, ">\n"] };
        self.budget.allocate(start.iter().chain(end).map(|part| part.len()).sum())?;
        self.body.extend(start.iter().chain(end).copied());
        Ok(())
    }

    pub fn note(&mut self, sentence: &str) {
        self.body.extend(["  <!-- ", sentence, " -->\n"]);
    }

    pub fn finish(mut self) -> String {
        let mut start = format!("<{0}:patch xmlns:{0}=\"urn:ietf:rfc:7351\"", self.prefix);
        for (at, uri) in self.namespaces.iter().enumerate() {
            start += &format!(" xmlns:{}{}=\"{uri}\"", self.stem, at + 1);
        }
        self.body.insert_str(0, &(start + ">\n"));
        self.body.extend(["</", &self.prefix, ":patch>\n"]);
        self.body
    }
}
