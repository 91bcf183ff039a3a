//! Functions that find documents, and nodes by their ids. A document's name stands in for its URI.

use dataguide::{Kind, Pattern, Test};
use tree::{Node, XML_NAMESPACE};

use super::Call;
use crate::error::{Res, fail, quoted};
use crate::library::Documents;
use crate::model::atomic::{SPACE, words};
use crate::model::axes::{ancestry, select};
use crate::model::memory::Text;
use crate::model::node::NodeRef;
use crate::model::sequence::{Buffer, Flow, Item, Seq, feed};

/// A reference resolved against a base that may be relative itself, as a document's name is.
pub fn resolved(reference: &str, base: &str) -> String {
    const ROOT: &str = "x://x/";
    let base = base.split('#').next().unwrap_or_default();
    match datatypes::resolve_uri(reference, base) {
        Ok(absolute) => absolute,
        Err(_) => match datatypes::resolve_uri(reference, &format!("{ROOT}{base}")) {
            Ok(rooted) if !reference.starts_with('/') => rooted.strip_prefix(ROOT).unwrap_or(&rooted).into(),
            _ => reference.into(),
        },
    }
}

impl Call<'_> {
    pub fn documents(&self, function: Documents) -> Res<Seq> {
        let (view, budget) = (self.view(), self.budget());
        match function {
            Documents::DocAvailable => Ok(view.document(&self.string(0)?)?.is_some().into()),
            Documents::Doc => match self.optional_string(0)? {
                None => Ok(Seq::Empty),
                Some(name) => match view.document(&name)? {
                    Some(document) => Ok(document.into()),
                    None if self.is_strict() && !datatypes::is_uri_reference(&name) => {
                        fail("FODC0005", format!("{} is no document of the collection, and no URI", quoted(&name)))
                    }
                    None => fail("FODC0002", format!("the collection has no document {}", quoted(&name))),
                },
            },
            Documents::Collection => {
                Seq::of(budget, self.collection()?.into_iter().map(|document| Ok(document.into())))
            }
            Documents::UriCollection => Seq::collect(budget, |sink| {
                feed(self.collection()?, |document| self.uri(&view.document_name(document))?.stream(budget, sink))
            }),
            Documents::DocumentUri => match self.node(0)? {
                Some(NodeRef::Stored(node)) if view.kind(node) == Kind::Document => self.uri(&view.document_name(node)),
                _ => Ok(Seq::Empty),
            },
            Documents::BaseUri => self.node(0)?.map_or(Ok(Seq::Empty), |node| self.base_uri(node)),
            Documents::Id | Documents::IdRef => self.by_ids(function == Documents::IdRef),
            Documents::External => match self.optional_string(0)? {
                Some(uri) => {
                    fail("FOUT1170", format!("{} cannot be read: send the text in \"variables\"", quoted(&uri)))
                }
                None => Ok(Seq::Empty),
            },
            Documents::ExternalAvailable => self.string(0).and(self.string(1)).map(|_| false.into()),
        }
    }

    /// The documents that the first argument names: `name` for all, `name/p` for those whose names begin with `p`.
    fn collection(&self) -> Res<Vec<Node>> {
        let (own, name) = (&*self.context.machine.program.collection, self.optional_string(0)?);
        match name.as_deref().map(|name| name.split_once('/').unwrap_or((name, ""))) {
            None => Ok(self.view().documents("")?),
            Some((collection, prefix)) if collection == own => Ok(self.view().documents(prefix)?),
            Some(_) => {
                let (name, own) = (quoted(name.as_deref().unwrap_or_default()), quoted(own));
                fail("FODC0002", format!("a request reaches its own collection only, which is {own}, not {name}"))
            }
        }
    }

    fn base_uri(&self, node: NodeRef) -> Res<Seq> {
        let (view, mut references) = (self.view(), Vec::<Text>::new());
        let root = node.root(view)?;
        if node.kind(view) == Kind::Namespace || !matches!(root.kind(view), Kind::Element | Kind::Document) {
            return Ok(Seq::Empty);
        }
        ancestry(view, Some(node), |node| {
            references.extend(self.xml_attribute(&node, "base")?);
            Ok(Flow::More)
        })?;
        let mut base = match root {
            NodeRef::Stored(document) => Some(view.document_name(document).to_string()),
            _ => self.context.settings().base_uri.as_deref().map(str::to_owned),
        };
        for reference in references.iter().rev() {
            self.budget().work(base.as_ref().map_or(0, String::len))?;
            base = Some(base.map_or_else(|| reference.to_string(), |base| resolved(reference, &base)));
        }
        base.map_or(Ok(Seq::Empty), |base| self.uri(&base))
    }

    /// The elements that have the ids, or the attributes that refer to them.
    fn by_ids(&self, wants_references: bool) -> Res<Seq> {
        let (view, budget, mut found) = (self.view(), self.budget(), Buffer::default());
        let lists = Seq::collect(budget, |sink| self.each_atomic(0, &mut |list| sink(list.into())))?;
        // In XPath 1.0, the documents of a request are searched one by one.
        let within = if self.is_strict() { self.node(1)?.into() } else { self.items(1)? };
        for item in within.iter() {
            let Item::Node(node) = &item else { return self.unfit(1, Some(item)) };
            let root = node.root(view)?;
            if self.is_strict() && root.kind(view) != Kind::Document {
                return fail("FODC0001", format!("{}() needs a node that lies in a document", self.name()));
            }
            if wants_references {
                // Only a DTD makes an attribute a reference.
                if matches!(root, NodeRef::Stored(document) if view.may_have_idrefs(document)) {
                    return fail(
                        "FOER0000",
                        "idref() is not supported with a DTD: write //@NAME[contains-token(., ID)]",
                    );
                }
                continue;
            }
            self.context.values(&lists, &mut |list| {
                feed(words(&list.lexical()), |id| {
                    budget.work(1)?;
                    let element = match &root {
                        NodeRef::Stored(document) => view.by_id(*document, id)?.map(NodeRef::Stored),
                        _ => self.by_xml_id(&root, id)?,
                    };
                    feed(element, |element| found.include(view, element.into()))
                })
            })?;
        }
        found.sort(view).map(|()| found.into())
    }

    fn by_xml_id(&self, root: &NodeRef, id: &str) -> Res<Option<NodeRef>> {
        let (pattern, mut element) = (Pattern::descendant(Test::named(Kind::Attribute, XML_NAMESPACE, "id")), None);
        select(self.view(), root, &pattern, &mut |found| {
            if let Some(attribute) = found.node()
                && attribute.with_value(self.view(), |value| value.trim_matches(SPACE) == id)?
            {
                element = attribute.parent(self.view())?;
            }
            Ok(Flow::stop_if(element.is_some()))
        })?;
        Ok(element)
    }
}
