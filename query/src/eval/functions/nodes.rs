//! Functions on nodes.

use dataguide::{Kind, Pattern, Test};
use rustc_hash::FxHashSet;
use tree::XML_NAMESPACE;

use super::Call;
use crate::error::Res;
use crate::library::{FUNCTIONS, Nodes};
use crate::model::atomic::Atomic;
use crate::model::axes::{Axis, ancestry, select};
use crate::model::cast::hexadecimal;
use crate::model::memory::{Text, Writer};
use crate::model::node::{NodeRef, kind_name};
use crate::model::sequence::{Buffer, Flow, Seq};

impl Call<'_> {
    pub fn nodes(&self, function: Nodes) -> Res<Seq> {
        let view = self.view();
        let name = || self.node(0)?.map_or(Ok(None), |node| node.qname(view));
        let of_node = |result: &dyn Fn(NodeRef) -> Res<Seq>| self.node(0)?.map_or(Ok(Seq::Empty), result);
        match function {
            Nodes::Name => self.text(&name()?.map(|name| name.to_string()).unwrap_or_default()),
            Nodes::NodeName => Ok(name()?.map(Atomic::QName).into()),
            Nodes::LocalName => self.text(self.node(0)?.as_ref().map_or("", |node| node.expanded_name(view).1)),
            Nodes::NamespaceUri => self.uri(self.node(0)?.as_ref().map_or("", |node| node.expanded_name(view).0)),
            Nodes::Nilled => of_node(&|node| Ok((node.kind(view) == Kind::Element).then_some(false).into())),
            Nodes::Root => of_node(&|node| node.root(view).map(Seq::from)),
            Nodes::Path => of_node(&|node| self.path(node)),
            Nodes::GenerateId => {
                self.text(&self.node(0)?.map(|node| self.generated_id(&node)).transpose()?.unwrap_or_default())
            }
            Nodes::HasChildren => {
                let first =
                    self.node(0)?.map(|node| Axis::Child.walk(view, &node, &Test::default(), &mut |_| Ok(Flow::Stop)));
                Ok((first.transpose()? == Some(Flow::Stop)).into())
            }
            Nodes::Innermost | Nodes::Outermost => self.unnested(function == Nodes::Innermost),
            Nodes::Lang => {
                let (wanted, mut language) = (self.string(0)?.to_lowercase(), None);
                ancestry(view, self.node(1)?, |node| {
                    language = self.xml_attribute(&node, "lang")?;
                    Ok(Flow::stop_if(language.is_some()))
                })?;
                let language = language.map(|language| language.to_lowercase());
                let rest = language.as_deref().and_then(|language| language.strip_prefix(&wanted));
                Ok(rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('-')).into())
            }
        }
    }

    /// The value of `xml:lang` or its like on the node itself.
    pub fn xml_attribute(&self, node: &NodeRef, local: &str) -> Res<Option<Text>> {
        let (pattern, mut value) = (Pattern::child(Test::named(Kind::Attribute, XML_NAMESPACE, local)), None);
        select(self.view(), node, &pattern, &mut |found| {
            value = found.node().map(|attribute| attribute.text(self.view())).transpose()?;
            Ok(Flow::Stop)
        })?;
        Ok(value)
    }

    fn generated_id(&self, node: &NodeRef) -> Res<String> {
        Ok(match node {
            NodeRef::Stored(node) => format!("s{}", hexadecimal(self.view().label(*node)?.to_string().as_bytes())),
            NodeRef::Built(node) => format!("b{}n{}", node.key().0, node.key().1),
            NodeRef::Namespace(node) => {
                format!("{}p{}", self.generated_id(&node.element)?, hexadecimal(node.binding.0.as_bytes()))
            }
        })
    }

    fn path(&self, node: NodeRef) -> Res<Seq> {
        let (view, mut line, mut out) = (self.view(), Buffer::default(), Writer::default());
        ancestry(view, Some(node), |node| line.push(self.budget(), node.into()))?;
        let mut downward = line.items.iter().rev().filter_map(|item| item.node());
        if downward.next().is_some_and(|root| root.kind(view) != Kind::Document) {
            out.push(self.budget(), &format!("Q{{{FUNCTIONS}}}root()"))?;
        }
        for node in downward {
            let ((namespace, local), kind, mut position) = (node.expanded_name(view), node.kind(view), 1);
            let namesakes = if local.is_empty() { Test::of_kind(kind) } else { Test::named(kind, namespace, local) };
            Axis::PrecedingSibling.walk(view, node, &namesakes, &mut |_| {
                position += 1;
                Ok(Flow::More)
            })?;
            let step = match kind {
                Kind::Element => format!("/Q{{{namespace}}}{local}[{position}]"),
                Kind::Attribute if namespace.is_empty() => format!("/@{local}"),
                Kind::Attribute => format!("/@Q{{{namespace}}}{local}"),
                Kind::Namespace if local.is_empty() => format!("/namespace::*[Q{{{FUNCTIONS}}}local-name()=\"\"]"),
                Kind::Namespace => format!("/namespace::{local}"),
                _ => format!("/{}({local})[{position}]", kind_name(kind)),
            };
            out.push(self.budget(), &step)?;
        }
        if out.is_empty() { self.text("/") } else { out.finish(self.budget()).map(Seq::from) }
    }

    /// The nodes that hold none of the others, or those that lie in none of them.
    fn unnested(&self, is_innermost: bool) -> Res<Seq> {
        let (view, mut nodes) = (self.view(), Buffer::default());
        self.value(0)?.stream(self.budget(), &mut |node| nodes.include(view, node))?;
        nodes.sort(view)?;
        let all: FxHashSet<NodeRef> = nodes.items.iter().filter_map(|item| item.node().cloned()).collect();
        let mut dropped = FxHashSet::default();
        for node in &all {
            ancestry(view, node.parent(view)?, |ancestor| {
                let is_among_them = all.contains(&ancestor);
                dropped.extend(is_among_them.then(|| if is_innermost { ancestor } else { node.clone() }));
                Ok(Flow::stop_if(is_among_them))
            })?;
        }
        nodes.items.retain(|item| item.node().is_some_and(|node| !dropped.contains(node)));
        Ok(nodes.into())
    }
}
