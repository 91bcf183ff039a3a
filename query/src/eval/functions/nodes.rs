//! Functions on nodes, documents and names.

use std::sync::Arc;

use dataguide::{Kind, Pattern, Test};
use tree::{Binding, QName, XML_NAMESPACE};

use super::expect_node;
use crate::error::{Res, fail, quoted};
use crate::eval::Context;
use crate::eval::types::parse_qname;
use crate::model::atomic::{Atomic, SPACE, split_name, words};
use crate::model::axes::{ancestry, select};
use crate::model::memory::Text;
use crate::model::node::NodeRef;
use crate::model::sequence::{Buffer, Flow, Seq};
use crate::syntax::Expr;
use crate::syntax::builtin::Nodes;

impl Context<'_> {
    pub(super) fn nodes(&self, function: Nodes, arguments: &[Expr]) -> Res<Seq> {
        let (view, subject) = (self.view, &arguments[0]);
        let name = || self.node(subject)?.map_or(Ok(None), |node| node.qname(view));
        let name_part = |part: fn(&QName) -> Option<&Arc<str>>| match self.atomic(subject)? {
            Some(Atomic::QName(name)) => Ok(part(&name).cloned().map(Text::lasting).into()),
            Some(other) => fail("XPTY0004", format!("expected an xs:QName, found {}", other.describe())),
            None => Ok(Seq::Empty),
        };
        match function {
            Nodes::Name => self.text(&name()?.map(|name| name.to_string()).unwrap_or_default()),
            Nodes::NodeName => Ok(name()?.map(Atomic::QName).into()),
            Nodes::LocalName => self.text(self.node(subject)?.as_ref().map_or("", |node| node.expanded_name(view).1)),
            Nodes::NamespaceUri => {
                self.text(self.node(subject)?.as_ref().map_or("", |node| node.expanded_name(view).0))
            }
            Nodes::Root => self.node(subject)?.map(|node| node.root(view)).transpose().map(Seq::from),
            Nodes::Id => self.id(subject, &arguments[1]),
            Nodes::Lang => self.lang(&self.string(subject)?, self.node(&arguments[1])?),
            Nodes::DocAvailable => Ok(view.document(&self.string(subject)?)?.is_some().into()),
            Nodes::Doc => match self.atomic(subject)?.as_ref().map(Atomic::lexical) {
                Some(name) => match view.document(&name)? {
                    Some(document) => Ok(document.into()),
                    None => fail("FODC0002", format!("the collection has no document {}", quoted(&name))),
                },
                None => Ok(Seq::Empty),
            },
            Nodes::Collection => {
                fail("FODC0002", "collection() takes no name: a request reaches its own collection only")
            }
            Nodes::DocumentUri => Ok(match self.node(subject)? {
                Some(NodeRef::Stored(node)) if view.kind(node) == Kind::Document => {
                    Text::lasting(view.document_name(node)).into()
                }
                _ => Seq::Empty,
            }),
            Nodes::QName => {
                let (namespace, text) = (self.string(subject)?, self.string(&arguments[1])?);
                match split_name(text.trim_matches(SPACE))
                    .filter(|(prefix, _)| prefix.is_empty() || !namespace.is_empty())
                {
                    Some((prefix, local)) => {
                        self.name(QName { prefix: prefix.into(), namespace: namespace.share(), local: local.into() })
                    }
                    None => fail(
                        "FOCA0002",
                        format!("{} is no XML name, or has a prefix without a namespace", quoted(&text)),
                    ),
                }
            }
            Nodes::ResolveQName => {
                let Some(text) = self.atomic(subject)? else { return Ok(Seq::Empty) };
                let in_scope = self.in_scope(&arguments[1])?;
                let name = parse_qname(&text.lexical(), &in_scope, true, ["FOCA0002", "FONS0004"])?;
                if name.prefix.is_empty() || in_scope.iter().any(|(prefix, _)| *prefix == name.prefix) {
                    return self.name(name);
                }
                fail("FONS0004", format!("the prefix of {name} is not bound on the element"))
            }
            Nodes::PrefixFromQName => name_part(|name| Some(&name.prefix).filter(|prefix| !prefix.is_empty())),
            Nodes::LocalNameFromQName => name_part(|name| Some(&name.local)),
            Nodes::NamespaceFromQName => name_part(|name| Some(&name.namespace)),
            Nodes::NamespaceForPrefix => {
                let (wanted, in_scope) = (self.string(subject)?, self.in_scope(&arguments[1])?);
                Ok(in_scope
                    .into_iter()
                    .find(|(prefix, _)| **prefix == *wanted)
                    .map(|(_, uri)| Text::lasting(uri))
                    .into())
            }
            Nodes::InScopePrefixes => Seq::of(
                self.budget(),
                self.in_scope(subject)?.into_iter().map(|(prefix, _)| Ok(Text::lasting(prefix).into())),
            ),
        }
    }

    fn name(&self, name: QName) -> Res<Seq> {
        Ok(Atomic::QName(self.share_name(name)?).into())
    }

    fn in_scope(&self, element: &Expr) -> Res<Vec<Binding>> {
        match self.node(element)?.filter(|node| node.kind(self.view) == Kind::Element) {
            Some(element) => Ok([vec![("xml".into(), XML_NAMESPACE.into())], element.namespaces(self.view)?].concat()),
            None => fail("XPTY0004", "only an element has namespaces in scope"),
        }
    }

    fn lang(&self, wanted: &str, node: Option<NodeRef>) -> Res<Seq> {
        let (pattern, mut language) = (Pattern::child(Test::named(Kind::Attribute, XML_NAMESPACE, "lang")), None);
        ancestry(self.view, node, |node| {
            select(self.view, &node, &pattern, &mut |found| {
                language = Some(found.atomize(self.view)?.lexical().to_lowercase());
                Ok(Flow::Stop)
            })
        })?;
        let rest = language.as_deref().and_then(|language| language.strip_prefix(&wanted.to_lowercase()));
        Ok(rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('-')).into())
    }

    fn id(&self, ids: &Expr, within: &Expr) -> Res<Seq> {
        let (view, ids, mut found) = (self.view, self.atomize(&self.value(ids)?)?, Buffer::default());
        self.each(within, &mut |item| {
            let root = expect_node(item, within)?.root(view)?;
            for list in ids.iter() {
                for id in words(&list.atomize(view)?.lexical()) {
                    view.budget().work(1)?;
                    if let Some(element) = self.by_id(&root, id)? {
                        found.include(view, element.into())?;
                    }
                }
            }
            Ok(Flow::More)
        })?;
        found.sort(view).map(|()| found.into())
    }

    fn by_id(&self, root: &NodeRef, id: &str) -> Res<Option<NodeRef>> {
        if let NodeRef::Stored(document) = root {
            return Ok(self.view.by_id(*document, id)?.map(NodeRef::Stored));
        }
        let (pattern, mut element) = (Pattern::descendant(Test::named(Kind::Attribute, XML_NAMESPACE, "id")), None);
        select(self.view, root, &pattern, &mut |found| {
            if let Some(attribute) = found.node()
                && attribute.with_value(self.view, |value| value.trim_matches(SPACE) == id)?
            {
                element = attribute.parent(self.view)?;
            }
            Ok(Flow::stop_if(element.is_some()))
        })?;
        Ok(element)
    }
}
