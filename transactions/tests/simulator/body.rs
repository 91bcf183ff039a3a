//! The body of a document that is saved whole: an earlier text, changed as in a text editor.

use std::ops::Range;

use roxmltree::{Document, Node, ParsingOptions};

#[derive(Clone, Debug)]
pub enum Body {
    Edited(Vec<Edit>),
    Unrelated(String),
}

/// An edit that does not fit its element, or would leave the text malformed, is left out.
#[derive(Clone, Debug)]
pub struct Edit {
    /// Counts in document order from 0, and starts again after the last.
    pub element: usize,
    pub kind: EditKind,
}

#[derive(Clone, Debug)]
pub enum EditKind {
    Prepend(String),
    Append(String),
    /// The new markup follows the element, on a line of its own if that has one.
    Follow(String),
    /// Gives the first text a new value.
    SetText(String),
    AddAttribute(String),
    /// This and the next concern the first attribute that is not `id`.
    SetAttribute(String),
    RemoveAttribute,
    Rename(&'static str),
    /// Changes how the start tag is written, and nothing else.
    Respell,
    Remove,
    /// Makes it the last child of the element with this number.
    Move(usize),
}

/// New text for some bytes.
type Splice = (Range<usize>, String);

fn parse(text: &str) -> Option<Document<'_>> {
    Document::parse_with_options(text, ParsingOptions { allow_dtd: true, ..Default::default() }).ok()
}

impl Body {
    pub fn text(&self, base: &str) -> String {
        match self {
            Body::Edited(edits) => edits.iter().fold(base.into(), |text, edit| edit.apply(&text).unwrap_or(text)),
            Body::Unrelated(text) => text.clone(),
        }
    }
}

impl Edit {
    fn apply(&self, text: &str) -> Option<String> {
        let document = parse(text)?;
        // What an entity brings in is written in the DOCTYPE.
        let root = document.root_element();
        let elements = root.descendants().filter(|node| node.is_element() && node.range().start >= root.range().start);
        let elements = Vec::from_iter(elements.map(|node| Element { node, text }));
        let mut splices = self.splices(|number| &elements[number % elements.len()])?;
        splices.sort_by_key(|(range, _)| (range.start, range.end));
        let (mut edited, mut done) = (String::new(), 0);
        for (range, new) in splices {
            edited.extend([text.get(done..range.start)?, &new]);
            done = range.end;
        }
        edited.push_str(&text[done..]);
        parse(&edited).is_some().then_some(edited)
    }

    fn splices<'a>(&self, numbered: impl Fn(usize) -> &'a Element<'a>) -> Option<Vec<Splice>> {
        let element = numbered(self.element);
        let (Element { node, text }, whole) = (element, element.node.range());
        let attribute = || node.attributes().find(|attribute| attribute.name() != "id");
        let removal = (element.line_start()..whole.end, String::new());
        Some(match &self.kind {
            EditKind::Prepend(xml) => vec![element.insert(element.tag_end() + 1, xml)],
            EditKind::Append(xml) => vec![element.append(xml)],
            EditKind::Follow(xml) => {
                vec![insert(whole.end, &(text[element.line_start()..whole.start].to_owned() + xml))]
            }
            EditKind::SetText(value) => {
                let start = element.tag_end() + 1;
                let end = start + text[start..].find('<')?;
                vec![if element.is_empty_tag() { element.append(value) } else { (start..end, value.clone()) }]
            }
            EditKind::AddAttribute(name) => vec![insert(element.tag_end(), &format!(" {name}='1'"))],
            EditKind::SetAttribute(value) => vec![(attribute()?.range_value(), value.clone())],
            EditKind::RemoveAttribute => {
                attribute().map(|it| vec![(it.range().start - 1..it.range().end, "".into())])?
            }
            EditKind::Rename(name) => {
                let starts = [Some(whole.start + 1), element.end_tag().map(|tag| tag + 2)];
                starts
                    .into_iter()
                    .flatten()
                    .map(|start| (start..start + element.name().len(), (*name).into()))
                    .collect()
            }
            EditKind::Respell if element.is_empty_tag() => vec![element.append("")],
            EditKind::Respell => vec![insert(element.tag_end(), " ")],
            EditKind::Remove => vec![removal],
            EditKind::Move(parent) => vec![removal, numbered(*parent).append(&text[whole])],
        })
    }
}

fn insert(at: usize, new: &str) -> Splice {
    (at..at, new.into())
}

/// An element in the text of its document.
struct Element<'a> {
    node: Node<'a, 'a>,
    text: &'a str,
}

impl Element<'_> {
    fn name(&self) -> &str {
        self.text[self.node.range().start + 1..].split([' ', '/', '>']).next().unwrap_or_default()
    }

    fn is_empty_tag(&self) -> bool {
        self.text[self.node.range()].ends_with("/>")
    }

    /// Where the `>` or `/>` of the start tag stands. No value of an attribute has a `>` in these histories.
    fn tag_end(&self) -> usize {
        let start = self.node.range().start;
        start + self.text[start..].find('>').expect("a tag ends") - usize::from(self.is_empty_tag())
    }

    fn end_tag(&self) -> Option<usize> {
        self.text[..self.node.range().end].rfind("</").filter(|_| !self.is_empty_tag())
    }

    /// Where the white space before it begins.
    fn line_start(&self) -> usize {
        self.text[..self.node.range().start].trim_ascii_end().len()
    }

    /// New content at a place, or the only content if it is written as one tag.
    fn insert(&self, at: usize, xml: &str) -> Splice {
        if self.is_empty_tag() {
            return (self.tag_end()..self.node.range().end, format!(">{xml}</{}>", self.name()));
        }
        insert(at, xml)
    }

    fn append(&self, xml: &str) -> Splice {
        self.insert(self.end_tag().unwrap_or_default(), xml)
    }
}
