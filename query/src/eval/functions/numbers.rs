//! Rounding, aggregates, and the functions of `math:`.

use std::cmp::Ordering;

use datatypes::{Decimal, Rounding};

use super::Call;
use crate::error::{Res, fail};
use crate::library::{Math, Numbers};
use crate::model::arithmetic::{Operator, overflow};
use crate::model::atomic::Atomic;
use crate::model::cast;
use crate::model::compare::like;
use crate::model::sequence::{Flow, Item, Seq};
use crate::model::types::AtomicType;

/// XPath's `round()`: halves go up.
fn round(number: f64) -> f64 {
    let floor = number.floor();
    (if number - floor >= 0.5 { floor + 1.0 } else { floor }).copysign(number)
}

/// How many to skip and to take for `substring` and `subsequence`.
pub fn window(start: f64, length: Option<f64>) -> (usize, usize) {
    let (start, first) = (round(start), round(start).max(1.0));
    let end = length.map_or(f64::INFINITY, |length| start + round(length));
    ((first - 1.0) as usize, if start.is_nan() { 0 } else { (end - first) as usize })
}

impl Call<'_> {
    pub fn numbers(&self, function: Numbers) -> Res<Seq> {
        let dialect = self.context.dialect;
        match function {
            Numbers::Number => Ok(dialect.double(self.number()?).into()),
            Numbers::Abs => self.changed(f64::abs, |exact| exact.abs()),
            Numbers::Floor => self.changed(f64::floor, |exact| exact.round(0, Rounding::Floor)),
            Numbers::Ceiling => self.changed(f64::ceil, |exact| exact.round(0, Rounding::Ceiling)),
            Numbers::Round => self.round(Rounding::HalfUp, round),
            Numbers::RoundHalfToEven => self.round(Rounding::HalfEven, f64::round_ties_even),
            Numbers::Sum => match self.total()? {
                Some((total, _)) => Ok(total.into()),
                None if self.has(1) => self.atomic(1).map(Seq::from),
                None => {
                    self.context.machine.ambiguities.note_missing();
                    Ok(self.count(0))
                }
            },
            Numbers::Avg => {
                let mean =
                    self.total()?.map(|(total, count)| Operator::Divide.apply(&total, &dialect.count(count), dialect));
                mean.transpose().map(Seq::from)
            }
            Numbers::Min => self.extreme(Ordering::Less),
            Numbers::Max => self.extreme(Ordering::Greater),
        }
    }

    fn number(&self) -> Res<f64> {
        let ambiguities = &self.context.machine.ambiguities;
        let Some(value) = self.atomic(0)? else {
            ambiguities.note_missing();
            return Ok(f64::NAN);
        };
        Ok(match value.as_text() {
            Some(text) if !self.is_strict() => ambiguities.number(text),
            Some(text) if value.kind() != AtomicType::AnyUri => tree::double(text).unwrap_or(f64::NAN),
            Some(_) => f64::NAN,
            None => value.number(),
        })
    }

    /// The first argument, changed within its type.
    fn changed(&self, double: impl Fn(f64) -> f64, exact: impl Fn(Decimal) -> Decimal) -> Res<Seq> {
        let dialect = self.context.dialect;
        let Some(value) = self.context.or_nan(self.atomic(0)?, &self.arguments[0]) else { return Ok(Seq::Empty) };
        Ok(Seq::from(match value {
            Atomic::Integer(whole, _) => {
                dialect.integer(exact(whole.get().into()).to_i128().map_or_else(overflow, Ok)?)
            }
            Atomic::Decimal(decimal) => Atomic::Decimal(exact(decimal)),
            Atomic::Float(number) => Atomic::Float(double(number.into()) as f32),
            other => dialect.double(double(other.number())),
        }))
    }

    /// XQuery rounds the exact value of a double. XPath 1.0 rounds the digits that it shows, so that 2.675 gives 2.68.
    fn round(&self, rounding: Rounding, to_integer: fn(f64) -> f64) -> Res<Seq> {
        let digits = if self.has(1) { self.integer(1)?.clamp(-100_000, 100_000) as i64 } else { 0 };
        let double = |number: f64| match if self.is_strict() { Decimal::exact } else { Decimal::from_f64 } {
            _ if digits == 0 => to_integer(number),
            decimal => decimal(number).map_or(number, |exact| exact.round(digits, rounding).to_f64().copysign(number)),
        };
        self.budget().work(if digits == 0 { 0 } else { 64 })?;
        self.changed(double, |exact| exact.round(digits, rounding))
    }

    /// The values of the first argument for an aggregate: that of a node is a number.
    fn each_quantity(&self, visit: &mut dyn FnMut(Atomic) -> Res<Flow>) -> Res<Flow> {
        let (context, dialect) = (self.context, self.context.dialect);
        let read = |text: &str| match self.is_strict() {
            true => cast::double(text).map(Atomic::Double),
            false => Ok(dialect.double(context.machine.ambiguities.number(text))),
        };
        context.each(&self.arguments[0], &mut |item| match item {
            Item::Node(node) if node.is_untyped(self.view(), dialect) => visit(node.with_value(self.view(), read)??),
            other => other.atomize(self.view(), dialect, &mut |value| match value {
                Atomic::Untyped(text) => visit(read(&text)?),
                typed => visit(typed),
            }),
        })
    }

    /// The sum and the count, unless there are no items.
    fn total(&self) -> Res<Option<(Atomic, usize)>> {
        let mut total: Option<(Atomic, usize)> = None;
        self.each_quantity(&mut |value| {
            if !value.is_numeric() && !value.as_temporal().is_some_and(|length| length.is_scalable()) {
                return fail("FORG0006", format!("{} cannot be summed", value.describe()));
            }
            total = Some(match total.take() {
                Some((sum, _))
                    if self.is_strict() && !value.is_numeric() | !sum.is_numeric() && sum.kind() != value.kind() =>
                {
                    return fail("FORG0006", format!("{} cannot be added to {}", value.describe(), sum.describe()));
                }
                Some((sum, count)) => (Operator::Add.apply(&sum, &value, self.context.dialect)?, count + 1),
                None => (value, 1),
            });
            Ok(Flow::More)
        })?;
        Ok(total)
    }

    /// In XQuery the result has the type to which all the values are promoted.
    fn extreme(&self, wanted: Ordering) -> Res<Seq> {
        let (budget, collation) = (self.budget(), self.collation(1)?);
        let (mut best, mut widest) = (None::<(Atomic, Atomic)>, AtomicType::Any);
        self.each_quantity(&mut |value| {
            let key = collation.fold(budget, value.clone())?;
            let rival = best.as_ref().map_or(&key, |best| &best.1);
            let Some(order) = like(&key, rival, true) else {
                return fail("FORG0006", format!("{} and {} have no order", value.describe(), rival.describe()));
            };
            match value.kind().primitive() {
                AtomicType::Float if widest == AtomicType::Double => {}
                kind @ (AtomicType::Double | AtomicType::Float | AtomicType::String) => widest = kind,
                _ => {}
            }
            if best.is_none() || value.is_nan() || order == Some(wanted) {
                best = Some((value, key));
            }
            Ok(Flow::More)
        })?;
        let promoted =
            |(value, _)| if self.is_strict() { widest.convert(budget, value, self.context.dialect) } else { Ok(value) };
        best.map(promoted).transpose().map(Seq::from)
    }

    pub fn math(&self, function: Math) -> Res<Seq> {
        let first = if self.has(0) { self.atomic(0)?.map(|value| value.number()) } else { Some(0.0) };
        let second = if self.has(1) { self.double(1)? } else { 0.0 };
        let result = first.map(|x| match function {
            Math::Pi => std::f64::consts::PI,
            Math::Exp => x.exp(),
            Math::Exp10 => 10f64.powf(x),
            Math::Log => x.ln(),
            Math::Log10 => x.log10(),
            Math::Pow => x.powf(second),
            Math::Sqrt => x.sqrt(),
            Math::Sin => x.sin(),
            Math::Cos => x.cos(),
            Math::Tan => x.tan(),
            Math::Asin => x.asin(),
            Math::Acos => x.acos(),
            Math::Atan => x.atan(),
            Math::Atan2 => x.atan2(second),
        });
        Ok(result.map(|result| self.context.dialect.double(result)).into())
    }
}
