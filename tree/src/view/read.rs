//! The names, values and markup of nodes.

use std::borrow::Cow;
use std::sync::Arc;

use dataguide::{Kind, Pattern, Test};

use super::{At, Constraint, Node, Origin, View};
use crate::fragment::text::Joiner;
use crate::model::content::{Attribute, Binding, Event, QName};
use crate::model::fault::Fault;
use crate::model::footprint::Read;
use crate::model::markup::{write_declaration, write_events};
use crate::model::values::ValueRange;

/// What resolving a value counts as where there are entities. A short value can have taken millions of references,
/// so the clock must be looked at after a few of them.
const RESOLVING_WORK: usize = 64;

impl At {
    /// The namespace declarations on an element, with the nodes that make them.
    pub fn declarations(&self) -> impl Iterator<Item = (usize, Binding)> + '_ {
        let outline = self.outline();
        outline
            .in_tag(self.index)
            .filter(|&node| outline.kinds[node] == Kind::Namespace)
            .map(|node| (node, (outline.declared_prefix(node).into(), self.image().value(node, self.doctype()).into())))
    }

    /// The bindings in scope on an element, outermost first.
    fn in_scope(&self) -> Vec<Binding> {
        let mut found: Vec<Binding> = Vec::new();
        for element in self.outline().lineage(self.index) {
            let element = self.to(element);
            let unseen = element.declarations().map(|(_, binding)| binding);
            let unseen: Vec<Binding> = unseen.filter(|new| found.iter().all(|inner| inner.0 != new.0)).collect();
            found.splice(..0, unseen);
        }
        found.retain(|(prefix, uri)| !uri.is_empty() && **prefix != *"xml");
        found
    }
}

impl View {
    pub(crate) fn qname_at(&self, at: &At) -> QName {
        let name = &self.guide().node(at.guide()).name;
        let prefix = at.outline().name(at.index).split_once(':').map_or_else(Arc::default, |name| name.0.into());
        QName { prefix, namespace: name.namespace.clone(), local: name.local.clone() }
    }

    pub fn qname(&self, node: Node) -> Result<QName, Fault> {
        Ok(self.qname_at(&self.at(node)?))
    }

    fn read(&self, node: Node, read: fn(dataguide::GuideId) -> Read) -> Result<At, Fault> {
        let at = self.at(node)?;
        self.record_at(&at, read)?;
        Ok(at)
    }

    /// The bindings in scope on an element, without `xml`.
    pub fn namespaces(&self, element: Node) -> Result<Vec<Binding>, Fault> {
        Ok(self.read(element, Read::Node)?.in_scope())
    }

    /// The bindings that are written on an element itself.
    pub fn declarations(&self, element: Node) -> Result<Vec<Binding>, Fault> {
        Ok(self.read(element, Read::Node)?.declarations().map(|(_, binding)| binding).collect())
    }

    pub fn value(&self, node: Node) -> Result<String, Fault> {
        self.with_value(node, str::to_owned)
    }

    pub fn with_value<T>(&self, node: Node, use_value: impl FnOnce(&str) -> T) -> Result<T, Fault> {
        self.value_at(&self.read(node, Read::Value)?, use_value)
    }

    pub(crate) fn value_at<T>(&self, at: &At, use_value: impl FnOnce(&str) -> T) -> Result<T, Fault> {
        let budget = self.budget();
        budget.work(1 + at.outline().span(at.index).len() / 64)?;
        let mut value = self.value_in_page(at)?;
        let mut counted = 0;
        let mut append = |more: &str| {
            counted += more.len();
            budget.allocate(more.len()).map(|()| value.to_mut().push_str(more))
        };
        if at.kind() == Kind::Text {
            self.further_pieces(at, |piece| append(&self.value_in_page(piece)?))?;
        } else if at.continues() {
            let mut later = false;
            self.each_page(at, |root, nodes| {
                if std::mem::replace(&mut later, true) {
                    append(&root.image().text(nodes, at.doctype()))?;
                }
                Ok(true)
            })?;
        }
        budget.release(counted);
        Ok(use_value(&value))
    }

    /// The element that has this value in `xml:id`, or in an attribute that the DTD declares an ID.
    pub fn by_id(&self, document: Node, id: &str) -> Result<Option<Node>, Fault> {
        let identity = self.document_of(document).identity.clone();
        let constraint = Constraint::new(Pattern::new(vec![]), ValueRange::equal(id));
        let mut owners = Vec::new();
        for written in identity.doctype.id_attributes().chain(["xml:id"]) {
            let local = written.rsplit(':').next().map(Arc::from);
            let pattern = Pattern::descendant(Test { local, ..Test::of_kind(Kind::Attribute) });
            for attribute in self.select(Origin::Node(document), &pattern, Some(&constraint))? {
                let at = self.at(attribute?)?;
                if identity.doctype.is_id(at.outline().name(at.up().index), at.outline().name(at.index)) {
                    owners.push(at.up().node());
                }
            }
        }
        Ok(owners.into_iter().min_by(|&a, &b| self.order(a, b)))
    }

    /// Whether the document's DTD may declare an attribute as IDREF or IDREFS.
    pub fn may_have_idrefs(&self, document: Node) -> bool {
        self.document_of(document).identity.doctype.has_tokens()
    }

    /// A deep copy of a node, or of a document's children. The top elements carry all bindings in scope.
    pub fn events(&self, node: Node, out: &mut Vec<Event>) -> Result<(), Fault> {
        self.each_event(node, |_, event| {
            match (out.last_mut(), event) {
                (Some(Event::Text(text)), Event::Text(more)) => text.push_str(&more),
                (_, event) => out.push(event),
            }
            Ok(())
        })
    }

    /// Like [`View::events`], one at a time and with its node. The pieces of a text node come one by one.
    pub fn each_event(
        &self,
        node: Node,
        mut visit: impl FnMut(Option<Node>, Event) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let root = self.read(node, Read::Subtree)?;
        if root.kind() == Kind::Text {
            return visit(Some(node), Event::Text(self.value_at(&root, str::to_owned)?));
        }
        let mut open: Vec<u32> = Vec::new();
        self.each_page(&root, |page, nodes| {
            self.budget().work(4 * nodes.len())?;
            for at in nodes.map(|index| page.to(index)).filter(|at| at.kind().is_child()) {
                let depth = self.guide().node(at.guide()).depth;
                while open.pop_if(|open| *open >= depth).is_some() {
                    visit(None, Event::End)?;
                }
                let event = self.event(&at, open.is_empty())?;
                if at.kind() == Kind::Element {
                    open.push(depth);
                }
                visit(Some(at.node()), event)?;
            }
            Ok(true)
        })?;
        open.iter().try_for_each(|_| visit(None, Event::End))
    }

    /// As much of a node's value as lies in its own page.
    #[inline]
    pub(crate) fn value_in_page<'a>(&self, at: &'a At) -> Result<Cow<'a, str>, Fault> {
        let value = at.image().value(at.index, at.doctype());
        if matches!(value, Cow::Owned(_)) && at.doctype().has_entities() {
            self.budget().work(RESOLVING_WORK)?;
        }
        Ok(value)
    }

    fn event(&self, at: &At, outermost: bool) -> Result<Event, Fault> {
        let value = |at: &At| self.value_in_page(at).map(Cow::into_owned);
        Ok(match at.kind() {
            Kind::Text => Event::Text(value(at)?),
            Kind::Comment => Event::Comment(value(at)?),
            Kind::Instruction => Event::Instruction { target: at.outline().name(at.index).into(), data: value(at)? },
            _ => Event::Start {
                name: self.qname_at(at),
                bindings: if outermost { at.in_scope() } else { at.declarations().map(|made| made.1).collect() },
                attributes: (at.outline().in_tag(at.index).map(|node| at.to(node)))
                    .filter(|at| at.kind() == Kind::Attribute)
                    .map(|at| Ok(Attribute { name: self.qname_at(&at), value: value(&at)? }))
                    .collect::<Result<_, Fault>>()?,
            },
        })
    }

    /// Self-contained XML of a node: as it is stored, if that needs no DTD. What is written counts as allocated
    /// while this runs.
    pub fn serialize(&self, node: Node, out: &mut String) -> Result<(), Fault> {
        let (root, used) = (self.read(node, Read::Subtree)?, self.budget().used());
        if root.doctype().affects_values() || root.kind() == Kind::Text {
            let mut events = Vec::new();
            self.each_event(node, |_, event| {
                let text = if let Event::Text(text) = &event { text.len() } else { 64 };
                events.push(event);
                self.budget().allocate(size_of::<Event>() + 2 * text)
            })?;
            write_events(&events, out);
        } else {
            self.copy_stored(&root, usize::MAX, out)?;
        }
        self.budget().release(self.budget().used() - used);
        Ok(())
    }

    /// Appends a node's stored markup. It may stop once `out` is longer than `enough`.
    pub(super) fn copy_stored(&self, root: &At, enough: usize, out: &mut String) -> Result<(), Fault> {
        if root.kind() != Kind::Document {
            return self.copy_markup(root, enough, out);
        }
        let mut next = self.outer_child(root, true)?;
        while let Some(child) = next {
            self.copy_markup(&child, enough, out)?;
            next = if out.len() <= enough { self.sibling(&child, true)? } else { None };
        }
        Ok(())
    }

    fn copy_markup(&self, root: &At, enough: usize, out: &mut String) -> Result<(), Fault> {
        let mut from = root.outline().span(root.index).start;
        if root.kind() == Kind::Element {
            let name_end = root.outline().name_span(root.index).end;
            out.push_str(&root.outline().piece.xml[from..name_end]);
            for (prefix, uri) in root.up().in_scope() {
                if root.declarations().all(|(_, own)| own.0 != prefix) {
                    write_declaration(&prefix, &uri, out);
                }
            }
            from = name_end;
        }
        let mut joiner = Joiner::default();
        self.each_page(root, |root, _| {
            let own = root.image().own();
            let start = std::mem::take(&mut from).max(own.start);
            if start > own.end {
                return Err(Fault::disordered(root.page.fragment.start(), "outside its key range"));
            }
            let part = &root.outline().piece.xml[start..root.outline().span(root.index).end.clamp(start, own.end)];
            let part = &part[..part.ceil_char_boundary(enough.saturating_add(1))];
            self.budget().allocate(part.len())?;
            joiner.push(part, true, out);
            Ok(out.len() <= enough)
        })
    }
}
