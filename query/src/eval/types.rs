//! Tests and conversions of sequences by type.

use std::sync::Arc;

use dataguide::{Kind, Test};
use tree::{Binding, QName, View};

use super::Context;
use crate::error::{Failure, Res, fail, quoted};
use crate::model::atomic::{Atomic, SPACE, split_name};
use crate::model::axes::Axis;
use crate::model::built::name_bytes;
use crate::model::sequence::{Flow, Item, Seq};
use crate::model::types::AtomicType;
use crate::parse::resolve_prefix;
use crate::syntax::{Cast, Expr, Global, ItemType, SequenceType};

/// The first item that is not of the type.
fn misfit<'a>(view: &View, value: &'a Seq, wanted: &ItemType) -> Res<Option<&'a Item>> {
    view.budget().work(value.len())?;
    for item in value.iter() {
        let fits = match (wanted, item) {
            (ItemType::Any, _) => true,
            (ItemType::Atomic(wanted), Item::Atomic(value)) => wanted.has(value),
            (ItemType::Node(test), Item::Node(node)) => node.passes(view, test),
            (ItemType::Document(root), Item::Node(node)) if node.passes(view, &Test::of_kind(Kind::Document)) => {
                Axis::Child.walk(view, node, root, &mut |_| Ok(Flow::Stop))? == Flow::Stop
            }
            _ => false,
        };
        if !fits {
            return Ok(Some(item));
        }
    }
    Ok(None)
}

pub fn matches(view: &View, value: &Seq, wanted: &SequenceType) -> Res<bool> {
    Ok((wanted.least..=wanted.most).contains(&value.len()) && misfit(view, value, &wanted.item)?.is_none())
}

fn require(view: &View, value: Seq, wanted: &SequenceType, code: &'static str) -> Res<Seq> {
    let found = match misfit(view, &value, &wanted.item)? {
        Some(item) => item.describe(view),
        None if (wanted.least..=wanted.most).contains(&value.len()) => return Ok(value),
        None => format!("{} items", value.len()),
    };
    fail(code, format!("expected {}, found {found}", wanted.text))
}

fn map_atomics(view: &View, value: &Seq, change: impl Fn(Atomic) -> Res<Atomic>) -> Res<Seq> {
    Seq::of(view.budget(), value.iter().map(|item| change(item.atomize(view)?).map(Item::from)))
}

/// The value for a variable, parameter or result of a declared type.
#[inline]
pub fn convert(view: &View, value: Seq, declared: Option<&SequenceType>) -> Res<Seq> {
    let Some(wanted) = declared else { return Ok(value) };
    let value = match wanted.item {
        ItemType::Atomic(to) => map_atomics(view, &value, |value| to.convert(view.budget(), value))?,
        _ => value,
    };
    require(view, value, wanted, "XPTY0004")
}

/// JSON has no dates and no exact decimals, so a string that the request gives is cast to the declared type.
pub fn bind_global(view: &View, global: &Global, mut value: Seq, is_given: bool) -> Res<Seq> {
    if let Some(SequenceType { item: ItemType::Atomic(to), .. }) = global.declared.as_ref().filter(|_| is_given) {
        value = map_atomics(view, &value, |value| {
            if value.as_text().is_some() { to.cast(view.budget(), &value) } else { Ok(value) }
        })?;
    }
    convert(view, value, global.declared.as_ref())
}

/// The name that a string spells. `codes` are for a bad spelling and for an unbound prefix.
pub fn parse_qname(text: &str, namespaces: &[Binding], takes_default: bool, codes: [&'static str; 2]) -> Res<QName> {
    let (prefix, local) = split_name(text.trim_matches(SPACE))
        .ok_or_else(|| Failure::new(codes[0], format!("{} is not an XML name", quoted(text))))?;
    let namespace =
        if prefix.is_empty() && !takes_default { Some(Arc::default()) } else { resolve_prefix(namespaces, prefix) };
    let namespace =
        namespace.ok_or_else(|| Failure::new(codes[1], format!("the prefix of {} is not bound", quoted(text))))?;
    Ok(QName { prefix: prefix.into(), namespace, local: local.into() })
}

impl Context<'_> {
    /// Nothing notes when a name is dropped, so a long one is counted to the end of the request.
    pub(super) fn share_name(&self, name: QName) -> Res<Arc<QName>> {
        self.budget().allocate(name_bytes(&name).saturating_sub(128))?;
        Ok(Arc::new(name))
    }

    pub(super) fn instance_of(&self, operand: &Expr, wanted: &SequenceType) -> Res<Seq> {
        matches(self.view, &self.value(operand)?, wanted).map(Seq::from)
    }

    pub(super) fn treat(&self, operand: &Expr, wanted: &SequenceType) -> Res<Seq> {
        require(self.view, self.value(operand)?, wanted, "XPDY0050")
    }

    pub(super) fn cast(&self, cast: &Cast) -> Res<Seq> {
        let result = match &*self.value(&cast.value)? {
            [] if cast.allows_empty => Ok(Seq::Empty),
            [item] => self.cast_one(item.atomize(self.view)?, cast).map(Seq::from),
            items => fail("XPTY0004", format!("a cast to xs:{} needs one item, not {}", cast.to.name(), items.len())),
        };
        match result {
            Err(failure) if failure.is_fault() => Err(failure),
            result if cast.only_asks => Ok(result.is_ok().into()),
            result => result,
        }
    }

    fn cast_one(&self, value: Atomic, cast: &Cast) -> Res<Atomic> {
        match (cast.to, value.as_text()) {
            (AtomicType::QName, Some(text)) => {
                self.share_name(parse_qname(text, &cast.namespaces, true, ["FORG0001", "FONS0004"])?).map(Atomic::QName)
            }
            _ => cast.to.cast(self.budget(), &value),
        }
    }
}
