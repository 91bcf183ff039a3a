//! Applying edits: each is a splice of the text and one of the marks, and all of a step are made in one pass.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use dataguide::Kind;

use super::edit::Edit;
use super::marks::text_marks;
use super::outline::{Outline, Piece};
use super::seam::escape_at_seam;
use crate::model::fault::Fault;
use crate::model::label::Label;

struct Splice<'a, T: ToOwned + ?Sized> {
    at: Range<usize>,
    /// Orders insertions at one offset.
    key: Label,
    with: Cow<'a, T>,
}

#[derive(Default)]
struct Splices<'a> {
    xml: Vec<Splice<'a, str>>,
    marks: Vec<Splice<'a, [u8]>>,
}

impl<'a> Splices<'a> {
    fn xml(&mut self, at: Range<usize>, key: &Label, with: impl Into<Cow<'a, str>>) {
        self.xml.push(Splice { at, key: key.clone(), with: with.into() });
    }

    fn marks(&mut self, at: Range<usize>, key: &Label, with: impl Into<Cow<'a, [u8]>>) {
        self.marks.push(Splice { at, key: key.clone(), with: with.into() });
    }

    fn apply(self, outline: &Outline) -> Result<Outline, Fault> {
        let Piece { xml, marks } = &outline.piece;
        let (xml, marks) = (parts(xml.as_str(), xml.len(), self.xml), parts(&marks[..], marks.len(), self.marks));
        Outline::scan(Piece { xml: xml.concat(), marks: marks.concat() }, outline.base.clone())
    }
}

/// What is left of `old`, with the insertions between. One that falls in a removed stretch takes its place.
fn parts<'a, T>(old: &'a T, length: usize, mut splices: Vec<Splice<'a, T>>) -> Vec<Cow<'a, T>>
where
    T: ToOwned + ?Sized + std::ops::Index<Range<usize>, Output = T>,
{
    splices.sort_by(|a, b| (a.at.start, !a.at.is_empty(), &a.key).cmp(&(b.at.start, !b.at.is_empty(), &b.key)));
    let (mut parts, mut copied) = (Vec::with_capacity(2 * splices.len() + 1), 0);
    for splice in splices {
        parts.extend([Cow::Borrowed(&old[copied..splice.at.start.max(copied)]), splice.with]);
        copied = copied.max(splice.at.end);
    }
    parts.push(Cow::Borrowed(&old[copied..length]));
    parts
}

/// What one step does to the tags of an element.
#[derive(Default)]
struct NewTags<'a> {
    name: Option<&'a str>,
    /// Whether it must have an end tag.
    opens: bool,
    spaces: Option<(&'a str, Option<&'a str>)>,
}

impl Outline {
    /// The outline after one step's edits, which were divided to its range.
    pub fn edited(&self, edits: &[Edit]) -> Result<Outline, Fault> {
        self.spliced(edits)?.with_seams_escaped()
    }

    /// Like [`Outline::edited`], but with every byte as the edits say.
    pub(super) fn spliced(&self, edits: &[Edit]) -> Result<Outline, Fault> {
        let find = |label: &Label| {
            self.find(label).ok_or_else(|| Fault::Damaged(format!("an edit names the missing node {label}")))
        };
        let mut splices = Splices::default();
        let mut tags: BTreeMap<usize, NewTags> = BTreeMap::new();
        for edit in edits {
            match edit {
                Edit::Remove { first, last, .. } => {
                    let nodes = self.lower_bound(first)..self.lower_bound(last);
                    if let Some(end) = nodes.clone().map(|node| self.span(node).end).max() {
                        splices.xml(self.span(nodes.start).start..end, first, "");
                        splices.marks(self.mark(nodes.start)..self.mark(nodes.end), first, &[][..]);
                    }
                }
                Edit::Insert { first, piece, .. } => {
                    let (parent, next) = (find(&first.parent())?, self.lower_bound(first));
                    let offset = if !first.is_in_tag() {
                        tags.entry(parent).or_default().opens = true;
                        self.cut(first).offset
                    } else if self.in_tag(parent).contains(&next) {
                        self.span(next).start
                    } else {
                        self.attributes_end(parent)
                    };
                    splices.xml(offset..offset, first, piece.xml.as_str());
                    splices.marks(self.mark(next)..self.mark(next), first, &piece.marks[..]);
                }
                Edit::Rename { element, name } => tags.entry(find(element)?).or_default().name = Some(name),
                Edit::Open { element } => tags.entry(find(element)?).or_default().opens = true,
                Edit::Tags { element, start, end } => {
                    tags.entry(find(element)?).or_default().spaces = Some((start, end.as_deref()));
                }
            }
        }
        for (element, tags) in tags.into_iter().filter(|(element, _)| self.kinds[*element] == Kind::Element) {
            self.retag(element, tags, &mut splices);
        }
        splices.apply(self)
    }

    fn retag<'a>(&self, element: usize, NewTags { name, opens, spaces }: NewTags<'a>, splices: &mut Splices<'a>) {
        let is_self_closed = self.is_self_closed(element);
        if name.is_none() && spaces.is_none() && !(opens && is_self_closed) {
            return;
        }
        let (label, (old_start, old_end)) = (self.label(element), self.tag_spaces(element));
        let (start, end) = spaces.unwrap_or((old_start, old_end.or(opens.then_some(""))));
        name.into_iter().for_each(|name| splices.xml(self.name_span(element), &label, name));
        let closing = self.attributes_end(element);
        let closing = closing..closing + old_start.len() + if is_self_closed { 2 } else { 1 };
        splices.xml(closing, &label, [start, if end.is_some() { ">" } else { "/>" }].concat());
        let end_tag = end.map(|space| ["</", name.unwrap_or(self.name(element)), space, ">"].concat());
        splices.xml(self.content_end(element)..self.span(element).end, &label.end(), end_tag.unwrap_or_default());
    }

    pub fn with_seams_escaped(self) -> Result<Outline, Fault> {
        let mut splices = Splices::default();
        for node in (2..self.len()).filter(|&node| self.kinds[node] == Kind::Text && self.kinds[node - 1] == Kind::Text)
        {
            let span = self.span(node);
            if let Some((at, escape)) = escape_at_seam(&self.piece.xml.as_bytes()[..span.start], self.raw(node)) {
                let marks = text_marks(self.step(node), self.aliases(node), span.len() - 1 + escape.len());
                splices.xml(span.start + at..span.start + at + 1, &self.base, escape);
                splices.marks(self.mark(node)..self.mark(node + 1), &self.base, marks);
            }
        }
        if splices.xml.is_empty() { Ok(self) } else { splices.apply(&self) }
    }
}
