//! Tests and conversions of sequences by type.

use std::sync::Arc;

use dataguide::{Kind, Test};
use tree::intake::is_ncname;
use tree::{Binding, QName};

use super::Context;
use super::calls::signature_of;
use crate::error::{Failure, Res, fail, quoted};
use crate::model::atomic::{Atomic, SPACE, normalize_space, split_name, words};
use crate::model::axes::Axis;
use crate::model::built::name_bytes;
use crate::model::dialect::Dialect;
use crate::model::memory::Text;
use crate::model::node::NodeRef;
use crate::model::sequence::{Code, Flow, Function, Item, Seq, feed};
use crate::model::sequence_type::{ItemType, SequenceType, Signature};
use crate::model::types::AtomicType;
use crate::parse::resolve_prefix;
use crate::syntax::{Cast, Expr};
use crate::variable::Variable;

/// The name that a string spells. `codes` are for a bad spelling and for an unbound prefix. Where they are the
/// same, which is for the names of nodes and formats, it may also be written `Q{uri}local`.
pub fn parse_qname(text: &str, namespaces: &[Binding], takes_default: bool, codes: [&'static str; 2]) -> Res<QName> {
    if let Some((uri, local)) = text.trim_matches(SPACE).strip_prefix("Q{").and_then(|rest| rest.split_once('}'))
        && codes[0] == codes[1]
        && is_ncname(local)
        && !uri.contains('{')
    {
        return Ok(QName { prefix: Arc::default(), namespace: normalize_space(uri).into(), local: local.into() });
    }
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

    pub(super) fn fits(&self, item: &Item, wanted: &ItemType) -> Res<bool> {
        let all = |values: &mut dyn Iterator<Item = &Seq>, wanted: &SequenceType| {
            Ok(feed(values, |value| Ok(Flow::stop_if(!self.is_instance(value, wanted)?)))? == Flow::More)
        };
        match (wanted, item) {
            (ItemType::Any, _) | (ItemType::Map(None), Item::Map(_)) | (ItemType::Array(None), Item::Array(_)) => {
                Ok(true)
            }
            (ItemType::Atomic(wanted), Item::Atomic(value)) => Ok(wanted.has(value, self.dialect)),
            (ItemType::Node(test), Item::Node(node)) => Ok(node.passes(self.view, test)),
            (ItemType::Document(root), Item::Node(node)) if node.kind(self.view) == Kind::Document => {
                self.has_root(node, root)
            }
            (ItemType::Function(None), _) => Ok(item.arity().is_some()),
            (ItemType::Function(Some(wanted)), Item::Function(function)) => Ok(function.signature.is_within(wanted)),
            (ItemType::Function(Some(wanted)), Item::Map(_) | Item::Array(_)) => {
                let takes_key = Signature { result: SequenceType::ANY, ..(**wanted).clone() };
                match item {
                    _ if !signature_of(item).is_within(&takes_key) => Ok(false),
                    Item::Array(array) => all(&mut array.iter(), &wanted.result),
                    Item::Map(map) if wanted.result.least == 0 => {
                        all(&mut map.entries(self.budget())?.map(|it| it.1), &wanted.result)
                    }
                    _ => Ok(false),
                }
            }
            (ItemType::Map(Some((key, value))), Item::Map(map)) => {
                let has_keys = map.entries(self.budget())?.all(|entry| key.has(entry.0, self.dialect));
                Ok(has_keys && all(&mut map.entries(self.budget())?.map(|entry| entry.1), value)?)
            }
            (ItemType::Array(Some(member)), Item::Array(array)) => all(&mut array.iter(), member),
            _ => Ok(false),
        }
    }

    /// Whether a document has exactly one element, and that passes the test.
    fn has_root(&self, document: &NodeRef, root: &Test) -> Res<bool> {
        let mut passed = Vec::new();
        Axis::Child.walk(self.view, document, &Test::of_kind(Kind::Element), &mut |element| {
            passed.extend(element.node().map(|element| element.passes(self.view, root)));
            Ok(Flow::stop_if(passed.len() > 1))
        })?;
        Ok(passed == [true])
    }

    /// An item that is not of the type. The ends of a range stand for all of it.
    fn misfit(&self, value: &Seq, wanted: &ItemType) -> Res<Option<Item>> {
        self.step()?;
        if matches!(wanted, ItemType::Any) {
            return Ok(None);
        }
        self.budget().work(value.held().len())?;
        let ends = if let Seq::Integers(_) = value { [value.get(0), value.get(value.len() - 1)] } else { [None, None] };
        for item in value.held().iter().chain(ends.iter().flatten()) {
            if !self.fits(item, wanted)? {
                return Ok(Some(item.clone()));
            }
        }
        Ok(None)
    }

    pub(super) fn is_instance(&self, value: &Seq, wanted: &SequenceType) -> Res<bool> {
        Ok((wanted.least..=wanted.most).contains(&value.len()) && self.misfit(value, &wanted.item)?.is_none())
    }

    pub(super) fn require(&self, value: Seq, wanted: &SequenceType, code: &'static str) -> Res<Seq> {
        let found = match self.misfit(&value, &wanted.item)? {
            Some(item) => item.describe(self.view),
            None if (wanted.least..=wanted.most).contains(&value.len()) => return Ok(value),
            None => format!("{} items", value.len()),
        };
        fail(code, format!("expected {wanted}, found {found}"))
    }

    fn map_atomics(&self, value: &Seq, change: impl Fn(Atomic) -> Res<Atomic>) -> Res<Seq> {
        Seq::collect(self.budget(), |sink| self.values(value, &mut |value| sink(change(value)?.into())))
    }

    /// The value for a parameter or a result, by the function conversion rules.
    #[inline]
    pub(super) fn convert(&self, value: Seq, wanted: &SequenceType) -> Res<Seq> {
        if wanted.is_any() {
            return Ok(value);
        }
        let value = match &wanted.item {
            ItemType::Atomic(to) => {
                let is_final = |item: &Item| matches!(item, Item::Atomic(value) if value.kind().is_a(*to) && !matches!(value, Atomic::Number(..)));
                self.budget().work(value.held().len() / 8)?;
                match &value {
                    Seq::Integers(_) if AtomicType::Integer.is_a(*to) => value,
                    Seq::One(_) | Seq::Many(..) if value.held().iter().all(is_final) => value,
                    _ => self.map_atomics(&value, |value| to.convert(self.budget(), value, self.dialect))?,
                }
            }
            ItemType::Function(Some(signature)) => {
                let coerced = Seq::of(self.budget(), value.iter().map(|item| self.coerce(item, signature)))?;
                return self.require(coerced, &SequenceType { item: ItemType::Any, ..*wanted }, "XPTY0004");
            }
            _ => value,
        };
        self.require(value, wanted, "XPTY0004")
    }

    fn coerce(&self, callable: Item, wanted: &Arc<Signature>) -> Res<Item> {
        self.check_arity(&callable, wanted.parameters.len())?;
        let name = match &callable {
            // A function that is handed on from call to call is not wrapped each time.
            Item::Function(own) if own.signature.is_within(wanted) && wanted.is_within(&own.signature) => {
                return Ok(callable);
            }
            Item::Function(own) => own.name.clone(),
            _ => None,
        };
        Function::new(self.budget(), name, wanted.clone(), Code::Coerced(callable)).map(Item::from)
    }

    /// The value for a variable of a declared type. Only XPath 1.0 converts it.
    #[inline]
    pub(super) fn declared(&self, value: Seq, declared: Option<&SequenceType>) -> Res<Seq> {
        match declared {
            None => Ok(value),
            Some(wanted) if self.is_strict() => self.require(value, wanted, "XPTY0004"),
            Some(wanted) => self.convert(value, wanted),
        }
    }

    /// JSON has no dates and no kinds of number, so a string or a number of the request is cast to the declared type.
    pub(super) fn given(&self, variable: &Variable, declared: Option<&SequenceType>) -> Res<Seq> {
        let Some(wanted) = declared else { return variable.value(self.budget(), self.dialect) };
        let ItemType::Atomic(to) = wanted.item else {
            return self.convert(variable.value(self.budget(), self.dialect)?, wanted);
        };
        let is_number = to.is_a(AtomicType::Numeric) && to != AtomicType::Numeric;
        let value = variable.value(self.budget(), if is_number { Dialect::XQuery } else { self.dialect })?;
        let cast = self.map_atomics(&value, |value| {
            let keeps_value = is_number
                && value.is_numeric()
                && (!to.is_a(AtomicType::Integer) || value.whole().is_some_and(|whole| to.has_integer(whole)));
            if value.as_text().is_some() || keeps_value {
                self.cast_one(value, to, &self.settings().namespaces)
            } else {
                Ok(value)
            }
        })?;
        self.convert(cast, wanted)
    }

    pub(super) fn instance_of(&self, operand: &Expr, wanted: &SequenceType) -> Res<Seq> {
        self.is_instance(&self.value(operand)?, wanted).map(Seq::from)
    }

    pub(super) fn treat(&self, operand: &Expr, wanted: &SequenceType) -> Res<Seq> {
        self.require(self.value(operand)?, wanted, "XPDY0050")
    }

    pub(super) fn cast(&self, cast: &Cast) -> Res<Seq> {
        let result = match self.atomize(&self.value(&cast.value)?)? {
            Seq::Empty if cast.allows_empty => Ok(Seq::Empty),
            Seq::One(Item::Atomic(value)) => match (cast.to.listed(), value.as_text()) {
                (Some(_), Some(text)) if words(text).next().is_none() => Err(cast.to.invalid(&value)),
                (Some(to), Some(text)) => {
                    let item = |word| to.cast(self.budget(), &Text::new(self.budget(), word)?.into(), self.dialect);
                    Seq::of(self.budget(), words(text).map(|word| item(word).map(Item::from)))
                }
                _ => self.cast_one(value, cast.to, &cast.namespaces).map(Seq::from),
            },
            items => fail("XPTY0004", format!("a cast to {} needs one item, not {}", cast.to.name(), items.len())),
        };
        match result {
            Err(failure) if failure.is_fault() => Err(failure),
            result if cast.only_asks => Ok(result.is_ok().into()),
            result => result,
        }
    }

    fn cast_one(&self, value: Atomic, to: AtomicType, namespaces: &[Binding]) -> Res<Atomic> {
        self.machine.ambiguities.note_written(&value);
        match (to, value.as_text()) {
            (AtomicType::QName, Some(text)) if value.kind() != AtomicType::AnyUri => {
                self.share_name(parse_qname(text, namespaces, true, ["FORG0001", "FONS0004"])?).map(Atomic::QName)
            }
            _ => to.cast(self.budget(), &value, self.dialect),
        }
    }
}
