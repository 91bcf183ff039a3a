//! Evaluates and converts the arguments of a built-in function.
//!
//! XQuery refuses an argument of the wrong type or length. XPath 1.0 takes the first of several nodes, and makes a string
//! or a number of anything.

use datatypes::Temporal;
use tree::{Budget, View};

use super::Call;
use crate::error::{Failure, Res};
use crate::model::atomic::Atomic;
use crate::model::collation::Collation;
use crate::model::memory::Text;
use crate::model::node::NodeRef;
use crate::model::sequence::{Array, Flow, Item, Map, Seq};
use crate::model::sequence_type::ItemType;
use crate::model::types::AtomicType;

impl<'a> Call<'a> {
    pub fn budget(&self) -> &'a Budget {
        self.context.budget()
    }

    pub fn view(&self) -> &'a View {
        self.context.view
    }

    pub fn is_strict(&self) -> bool {
        self.context.is_strict()
    }

    pub fn has(&self, index: usize) -> bool {
        index < self.arguments.len()
    }

    /// The name of the function, as people write it.
    pub fn name(&self) -> String {
        self.definition.name.to_string().trim_start_matches("fn:").into()
    }

    #[cold]
    pub fn mismatch<T>(&self, index: usize, found: &str) -> Res<T> {
        let wanted = self.definition.parameter(index);
        let detail = format!("{}() takes {wanted} as argument {}, but was given {found}", self.name(), index + 1);
        Err(Failure::new("XPTY0004", detail).at(self.arguments[index].at))
    }

    /// An argument as it is, for a parameter of any type and length.
    pub fn items(&self, index: usize) -> Res<Seq> {
        self.context.value(&self.arguments[index])
    }

    /// A whole argument, converted.
    pub fn value(&self, index: usize) -> Res<Seq> {
        let converted = self.context.convert(self.items(index)?, self.definition.parameter(index));
        converted.map_err(|failure| failure.at(self.arguments[index].at))
    }

    /// The item for a parameter that takes at most one, not yet converted.
    #[inline]
    pub fn item(&self, index: usize) -> Res<Option<Item>> {
        if self.definition.is_in_xpath_1 && !self.is_strict() {
            return self.context.first(&self.arguments[index]);
        }
        match self.context.head(&self.arguments[index])? {
            (item, false) => Ok(item),
            (node @ Some(Item::Node(_)), true) if !self.is_strict() && self.atomic_type(index).temporal().is_none() => {
                self.context.machine.ambiguities.note_first(&self.name());
                Ok(node)
            }
            _ => self.mismatch(index, "several items: pick one, as in (…)[1], or call it for each with `!`"),
        }
    }

    #[inline]
    fn atomic_type(&self, index: usize) -> AtomicType {
        if let ItemType::Atomic(kind) = self.definition.parameter(index).item { kind } else { AtomicType::Any }
    }

    #[inline]
    fn converted(&self, index: usize, value: Atomic) -> Res<Atomic> {
        let (wanted, dialect) = (self.atomic_type(index), self.context.dialect);
        self.context.machine.ambiguities.note_written(&value);
        if value.kind() == wanted || wanted == AtomicType::Any {
            return Ok(value);
        }
        let value = match wanted {
            _ if self.is_strict() => wanted.convert(self.budget(), value, dialect),
            AtomicType::String => return value.into_text(self.budget()).map(Atomic::from),
            _ if wanted.is_a(AtomicType::Numeric) => {
                return Ok(match value.as_text() {
                    Some(text) => dialect.double(self.context.machine.ambiguities.number(text)),
                    None if value.is_numeric() => value,
                    None => dialect.double(value.number()),
                });
            }
            // There are no literals for dates, so a string is cast, as the value of a node is.
            _ if wanted.temporal().is_some() && value.as_text().is_some() => {
                wanted.cast(self.budget(), &value, dialect)
            }
            _ => Ok(value),
        };
        let value = value.map_err(|failure| failure.at(self.arguments[index].at))?;
        if wanted.has(&value, dialect) { Ok(value) } else { self.mismatch(index, &value.describe()) }
    }

    #[inline]
    fn atomic_of(&self, index: usize, item: Option<Item>) -> Res<Option<Atomic>> {
        match self.context.only_value(item, &self.arguments[index])? {
            Some(value) => self.converted(index, value).map(Some),
            None if self.is_strict() && self.definition.parameter(index).least > 0 => {
                self.mismatch(index, "an empty sequence")
            }
            None => Ok(None),
        }
    }

    pub fn atomic(&self, index: usize) -> Res<Option<Atomic>> {
        self.atomic_of(index, self.item(index)?)
    }

    /// The value for a parameter that has no use for an empty sequence in either dialect.
    pub fn required(&self, index: usize) -> Res<Atomic> {
        self.atomic(index)?.map_or_else(|| self.mismatch(index, "an empty sequence"), Ok)
    }

    pub fn each_atomic(&self, index: usize, visit: &mut dyn FnMut(Atomic) -> Res<Flow>) -> Res<Flow> {
        self.context.each_atomic(&self.arguments[index], &mut |value| visit(self.converted(index, value)?))
    }

    /// `None` if the argument is empty or left out.
    pub fn optional_string(&self, index: usize) -> Res<Option<Text>> {
        let value = if self.has(index) { self.atomic(index)? } else { None };
        value.map(|value| value.into_text(self.budget())).transpose()
    }

    pub fn string(&self, index: usize) -> Res<Text> {
        Ok(self.optional_string(index)?.unwrap_or_else(|| Text::lasting("")))
    }

    /// The same, without a copy of a node's value.
    #[inline]
    pub fn with_string<T>(&self, index: usize, read: impl FnOnce(&str) -> T) -> Res<T> {
        match self.item(index)? {
            Some(Item::Node(node)) => node.with_value(self.view(), read),
            item => Ok(read(&self.atomic_of(index, item)?.as_ref().map(Atomic::lexical).unwrap_or_default())),
        }
    }

    pub fn double(&self, index: usize) -> Res<f64> {
        Ok(self.atomic(index)?.map_or(f64::NAN, |value| value.number()))
    }

    pub fn whole(&self, index: usize, value: &Atomic) -> Res<i128> {
        value.whole().map_or_else(|| self.mismatch(index, &value.describe()), Ok)
    }

    pub fn integer(&self, index: usize) -> Res<i128> {
        self.whole(index, &self.required(index)?)
    }

    pub fn temporal(&self, index: usize) -> Res<Option<Temporal>> {
        Ok(self.atomic(index)?.and_then(|value| value.as_temporal().copied()))
    }

    pub fn node(&self, index: usize) -> Res<Option<NodeRef>> {
        match self.item(index)? {
            Some(Item::Node(node)) => Ok(Some(node)),
            None if !self.is_strict() || self.definition.parameter(index).least == 0 => Ok(None),
            other => self.unfit(index, other),
        }
    }

    pub fn unfit<T>(&self, index: usize, item: Option<Item>) -> Res<T> {
        self.mismatch(index, &item.map_or("an empty sequence".into(), |item| item.describe(self.view())))
    }

    pub fn map(&self, index: usize) -> Res<Map> {
        match self.item(index)? {
            Some(Item::Map(map)) => Ok(map),
            other => self.unfit(index, other),
        }
    }

    pub fn array(&self, index: usize) -> Res<Array> {
        match self.item(index)? {
            Some(Item::Array(array)) => Ok(array),
            other => self.unfit(index, other),
        }
    }

    /// Something that can be called, with as many arguments as the parameter's type says.
    pub fn function(&self, index: usize) -> Res<Item> {
        let wanted = match &self.definition.parameter(index).item {
            ItemType::Function(Some(signature)) => Some(signature.parameters.len()),
            _ => None,
        };
        match self.item(index)? {
            Some(item) if item.arity().is_some_and(|arity| wanted.is_none_or(|wanted| wanted == arity)) => Ok(item),
            other => self.unfit(index, other),
        }
    }

    /// Calls the function of an argument, and converts its result as the parameter's type says.
    pub fn call_back(&self, index: usize, function: &Item, arguments: Vec<Seq>) -> Res<Seq> {
        let result = self.context.apply(function, arguments)?;
        match &self.definition.parameter(index).item {
            ItemType::Function(Some(signature)) => self.context.convert(result, &signature.result),
            _ => Ok(result),
        }
    }

    /// The collation that an argument names, or else the default one.
    #[inline]
    pub fn collation(&self, index: usize) -> Res<Collation> {
        let settings = self.context.settings();
        match self.optional_string(index)? {
            Some(uri) => Collation::named(&uri, settings.base_uri.as_deref(), "FOCH0002"),
            None => Ok(settings.collation),
        }
    }
}
