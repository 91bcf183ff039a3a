//! New nodes, with what is known of how they were written.
//!
//! The events alone say what the nodes are. A spelling only chooses among the ways to write them, and is passed over
//! wherever it would change their meaning. So whoever alters an event need not care about its spellings.

use std::ops::{Deref, Range};

use dataguide::Kind;
use smallvec::SmallVec;

use crate::fragment::text::Outline;
use crate::intake::{Doctype, Source, line_ends};
use crate::model::content::{Attribute, Binding, Event, QName};
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::model::markup::Scope;
use crate::view::{Node, View};

/// How an event, or a part of it, was written. An `original` is a node of the view that plans the update.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Spelling {
    /// The element, comment or processing instruction is a copy.
    Copy { original: Node },
    /// The attribute at this position in the start tag is a copy: of `original`, or of its attribute of that name.
    Attribute { position: u32, original: Node },
    /// These bytes of the text are a copy.
    Text { part: Range<u32>, original: Node },
    /// These bytes of the text were a CDATA section.
    Cdata { part: Range<u32> },
    /// The text is white space that the request did not ask for.
    Indentation,
}

/// The spellings of one event. Those of a text are in the order of their parts.
pub type Spellings = SmallVec<[Spelling; 1]>;

impl Spelling {
    /// The spelling of an event that a stored node has given.
    pub fn of_copy(event: &Event, original: Node) -> Spelling {
        match event {
            Event::Text(text) => Spelling::Text { part: 0..text.len() as u32, original },
            _ => Spelling::Copy { original },
        }
    }

    /// The CDATA sections of a text whose value is `value`, and whose markup `raw` begins with.
    pub fn of_sections(raw: &str, value: &str, doctype: &Doctype) -> Spellings {
        let section = |part: Range<usize>| Spelling::Cdata { part: part.start as u32..part.end as u32 };
        doctype.sections(raw, value).into_iter().map(section).collect()
    }

    /// The same spelling, once its text follows so many bytes of other text.
    pub fn shifted(mut self, bytes: usize) -> Spelling {
        if let Spelling::Text { part, .. } | Spelling::Cdata { part } = &mut self {
            *part = part.start.saturating_add(bytes as u32)..part.end.saturating_add(bytes as u32);
        }
        self
    }
}

/// A run of new children. A text in it may be empty, to carry the spelling of an empty CDATA section.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Content {
    events: Vec<Event>,
    /// One entry for each event.
    spellings: Vec<Spellings>,
}

impl Content {
    /// Appends an event. A text joins the text before it.
    pub fn push(&mut self, event: Event, spellings: impl IntoIterator<Item = Spelling>) {
        match (self.events.last_mut(), self.spellings.last_mut(), event) {
            (Some(Event::Text(text)), Some(earlier), Event::Text(more)) => {
                earlier.extend(spellings.into_iter().map(|spelling| spelling.shifted(text.len())));
                text.push_str(&more);
            }
            (.., event) => {
                self.events.push(event);
                self.spellings.push(spellings.into_iter().collect());
            }
        }
    }

    pub fn spelled(&self) -> impl Iterator<Item = (&Event, &[Spelling])> {
        self.events.iter().zip(self.spellings.iter().map(|spellings| &spellings[..]))
    }

    pub fn events_mut(&mut self) -> &mut [Event] {
        &mut self.events
    }

    pub fn into_events(self) -> Vec<Event> {
        self.events
    }

    /// Each event with its spellings, and with the number of elements around it. An element is not around its own tags.
    pub fn into_nested(self) -> impl Iterator<Item = (usize, Event, Spellings)> {
        let mut open = 0usize;
        self.events.into_iter().zip(self.spellings).map(move |(event, spellings)| {
            open = open.saturating_sub(usize::from(event == Event::End));
            let depth = open;
            open += usize::from(matches!(event, Event::Start { .. }));
            (depth, event, spellings)
        })
    }

    /// The content without those texts outside all its elements that pass a test.
    pub fn without_outer_text(self, is_dropped: impl Fn(&str) -> bool) -> Content {
        let mut kept = Content::default();
        for (depth, event, spellings) in self.into_nested() {
            if depth > 0 || !matches!(&event, Event::Text(text) if is_dropped(text)) {
                kept.push(event, spellings);
            }
        }
        kept
    }

    /// The children of a document that has passed intake.
    pub fn of_document(Source { text, doctype }: Source) -> Result<Content, Fault> {
        let outline = Outline::number(text, Label::document(0), usize::MAX)?;
        let (mut content, mut scope) = (Content::default(), Scope::default());
        // The open elements, and how many bindings were in scope outside each.
        let mut open: Vec<(usize, usize)> = Vec::new();
        for node in 1..=outline.len() {
            while let Some((_, outer)) = open.pop_if(|(element, _)| outline.next(*element) == node) {
                scope.0.truncate(outer);
                content.push(Event::End, []);
            }
            let data = || line_ends(&outline.piece.xml[outline.value_span(node)]).into_owned();
            match outline.kinds.get(node) {
                Some(Kind::Element) => {
                    open.push((node, scope.0.len()));
                    content.push(start(&outline, node, &doctype, &mut scope), []);
                }
                Some(Kind::Text) => {
                    let value = doctype.text(outline.raw(node)).into_owned();
                    let sections = Spelling::of_sections(outline.raw(node), &value, &doctype);
                    content.push(Event::Text(value), sections);
                }
                Some(Kind::Comment) => content.push(Event::Comment(data()), []),
                Some(Kind::Instruction) => {
                    content.push(Event::Instruction { target: outline.name(node).into(), data: data() }, []);
                }
                _ => {}
            }
        }
        Ok(content)
    }
}

/// The start of an element, whose declarations are added to the scope.
fn start(outline: &Outline, element: usize, doctype: &Doctype, scope: &mut Scope) -> Event {
    let value = |node| {
        doctype.attribute(outline.name(element), outline.name(node), &outline.piece.xml[outline.value_span(node)])
    };
    let of_kind = |kind| outline.in_tag(element).filter(move |&node| outline.kinds[node] == kind);
    let declared = of_kind(Kind::Namespace).filter(|&node| outline.declared_prefix(node) != "xml");
    let bindings: Vec<Binding> =
        declared.map(|node| (outline.declared_prefix(node).into(), value(node).into())).collect();
    scope.0.extend(bindings.iter().cloned());
    let name = |node| {
        let (prefix, local) = outline.name(node).split_once(':').unwrap_or(("", outline.name(node)));
        let namespace = scope.uri(prefix).filter(|_| node == element || !prefix.is_empty());
        QName { prefix: prefix.into(), namespace: namespace.unwrap_or_default().into(), local: local.into() }
    };
    let attributes = of_kind(Kind::Attribute).map(|node| Attribute { name: name(node), value: value(node).into() });
    Event::Start { name: name(element), bindings, attributes: attributes.collect() }
}

impl Deref for Content {
    type Target = [Event];

    fn deref(&self) -> &[Event] {
        &self.events
    }
}

impl From<Vec<Event>> for Content {
    fn from(events: Vec<Event>) -> Content {
        Content { spellings: vec![Spellings::new(); events.len()], events }
    }
}

/// An attribute for an element that is stored already.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NewAttribute {
    pub name: QName,
    pub value: String,
    /// The stored attribute that it is a copy of, or the element of that.
    pub original: Option<Node>,
}

impl From<Attribute> for NewAttribute {
    fn from(Attribute { name, value }: Attribute) -> NewAttribute {
        NewAttribute { name, value, original: None }
    }
}

impl View {
    /// A copy of a child, or of a document's children, that keeps its bytes within its document.
    pub fn copy(&self, node: Node) -> Result<Content, Fault> {
        let mut content = Content::default();
        self.each_event(node, |original, event| {
            let spelling = original.map(|original| Spelling::of_copy(&event, original));
            content.push(event, spelling);
            Ok(())
        })?;
        Ok(content)
    }

    pub fn copy_attribute(&self, attribute: Node) -> Result<NewAttribute, Fault> {
        Ok(NewAttribute { name: self.qname(attribute)?, value: self.value(attribute)?, original: Some(attribute) })
    }
}
