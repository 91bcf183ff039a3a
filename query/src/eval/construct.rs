//! Makes nodes. Constructors within a constructor write into the same tree, and are not copied.

use std::borrow::Cow;
use std::hash::BuildHasher;
use std::sync::Arc;

use dataguide::Kind;
use tree::{Binding, QName, XML_NAMESPACE};

use super::Context;
use super::types::parse_qname;
use crate::error::{Res, fail};
use crate::model::atomic::{Atomic, SPACE, normalize_space};
use crate::model::built::{Builder, CopyMode, plain_name};
use crate::model::memory::Writer;
use crate::model::names::{check_binding, check_characters, check_name, check_value};
use crate::model::node::NodeRef;
use crate::model::sequence::{Flow, Item, Seq};
use crate::model::types::AtomicType;
use crate::syntax::{Constructor, Expr, NodeName, Op};

impl<'a> Context<'a> {
    pub(super) fn builder(&self) -> Builder<'a> {
        Builder::new(self.budget(), self.settings().copy_mode)
    }

    /// For nodes that are read from a text, and so are no copies.
    pub(super) fn plain_builder(&self) -> Builder<'a> {
        Builder::new(self.budget(), CopyMode { preserve: true, inherit: true })
    }

    pub(super) fn construct(&self, constructor: &Constructor) -> Res<Seq> {
        let mut builder = self.builder();
        let is_made = self.build(constructor, &mut builder)?;
        Ok(is_made.then(|| NodeRef::Built(builder.finish())).into())
    }

    /// False if there is no node: a text constructor with no content.
    fn build(&self, constructor: &Constructor, builder: &mut Builder) -> Res<bool> {
        self.step()?;
        let kind = constructor.kind;
        let name = match &constructor.name {
            NodeName::None => None,
            NodeName::Fixed(name) => Some(name.clone()),
            NodeName::Computed(name, namespaces) => Some(self.node_name(kind, name, namespaces)?),
        };
        if matches!(kind, Kind::Element | Kind::Document) {
            builder.open(name, &constructor.bindings)?;
            constructor.content.iter().try_for_each(|part| self.content(part, builder))?;
            builder.close();
            return Ok(true);
        }
        let (mut value, mut has_content) = (Writer::default(), false);
        for part in &constructor.content {
            has_content |= self.join_values(part, " ", &mut value)?;
        }
        check_value(kind, &value)?;
        let is_id = |name: &Arc<QName>| &*name.local == "id" && &*name.namespace == XML_NAMESPACE && self.is_strict();
        let value: Cow<str> = match &name {
            Some(prefix) if kind == Kind::Namespace => {
                check_binding(&prefix.local, &value).map(|()| normalize_space(&value))?.into()
            }
            Some(name) if is_id(name) => normalize_space(&value).into(),
            _ => Cow::Borrowed(&value),
        };
        let is_made = has_content || kind != Kind::Text;
        if kind == Kind::Text && constructor.is_direct {
            // The only text that is written as a node of its own is a CDATA section.
            builder.cdata(&value)?;
        } else if is_made {
            builder.leaf(
                kind,
                name,
                if kind == Kind::Instruction { value.trim_start_matches(SPACE) } else { &value },
            )?;
        }
        Ok(is_made)
    }

    /// Appends the values of the items, and tells whether there were any.
    pub(super) fn join_values(&self, expr: &Expr, separator: &str, out: &mut Writer) -> Res<bool> {
        let mut has_items = false;
        let mut add = |text: &str| {
            if std::mem::replace(&mut has_items, true) {
                out.push(self.budget(), separator)?;
            }
            out.push(self.budget(), text).map(|()| Flow::More)
        };
        self.each(expr, &mut |item| match item {
            Item::Node(node) => node.with_value(self.view, &mut add)?,
            other => other.atomize(self.view, self.dialect, &mut |value| {
                self.machine.ambiguities.note_written(&value);
                add(&value.lexical())
            }),
        })?;
        Ok(has_items)
    }

    fn content(&self, part: &Expr, builder: &mut Builder) -> Res<()> {
        if let Op::Construct(inner) = &part.op
            && inner.is_direct
        {
            return self.build(inner, builder).map(drop).map_err(|failure| failure.at(part.at));
        }
        let mut after_atomic = false;
        let mut add = |item: Item| {
            match &item {
                Item::Node(node) if node.kind(self.view) == Kind::Namespace => {
                    builder.declare(node.expanded_name(self.view).1, &node.text(self.view)?)?
                }
                Item::Node(node) => node.copy_into(self.view, builder)?,
                Item::Map(_) | Item::Array(_) | Item::Function(_) => return self.no_content(&item),
                Item::Atomic(value) => {
                    self.machine.ambiguities.note_written(value);
                    let text = value.lexical();
                    check_characters(&text)?;
                    builder.text(if after_atomic { " " } else { "" })?;
                    builder.text(&text)?;
                }
            }
            after_atomic = item.node().is_none();
            Ok(Flow::More)
        };
        self.each(part, &mut |item| item.flatten(self.view, &mut add)).map(drop).map_err(|failure| failure.at(part.at))
    }

    pub(super) fn no_content<T>(&self, item: &Item) -> Res<T> {
        fail("XQTY0105", format!("{} cannot be the content of a node: use serialize()", item.describe(self.view)))
    }

    /// The name that an expression gives for a node of this kind.
    pub(super) fn node_name(&self, kind: Kind, expr: &Expr, namespaces: &[Binding]) -> Res<Arc<QName>> {
        let mut name = match self.single_atomic(expr)? {
            None if kind == Kind::Namespace => Arc::default(),
            Some(Atomic::QName(name)) if kind != Kind::Namespace => name,
            Some(value @ Atomic::String(_, AtomicType::AnyUri)) => {
                return fail("XPTY0004", format!("{} is no name", value.describe()));
            }
            Some(Atomic::String(text, _) | Atomic::Untyped(text)) => self.share_name(match kind {
                Kind::Instruction | Kind::Namespace => plain_name(text.trim_matches(SPACE)),
                _ => parse_qname(&text, namespaces, kind == Kind::Element, ["XQDY0074"; 2])?,
            })?,
            Some(other) => return fail("XPTY0004", format!("{} is no name", other.describe())),
            None => return fail("XPTY0004", "the name is an empty sequence"),
        };
        if kind == Kind::Attribute && name.prefix.is_empty() && !name.namespace.is_empty() {
            // One namespace always gets the same prefix, and two seldom do.
            let made = format!("ns{}", rustc_hash::FxBuildHasher.hash_one(&name.namespace) % 10_000);
            Arc::make_mut(&mut name).prefix = if &*name.namespace == XML_NAMESPACE { "xml" } else { &made }.into();
        }
        check_name(kind, &name).map(|()| name)
    }
}
