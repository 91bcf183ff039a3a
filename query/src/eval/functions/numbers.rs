//! Rounding and aggregates.

use std::cmp::Ordering;

use rust_decimal::{Decimal, RoundingStrategy};

use crate::error::{Failure, Res, fail};
use crate::eval::Context;
use crate::model::arithmetic::Operator;
use crate::model::atomic::Atomic;
use crate::model::compare::order;
use crate::model::sequence::{Flow, Item, Seq};
use crate::syntax::Expr;
use crate::syntax::builtin::Numbers;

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

fn round_decimal(value: Decimal, digits: f64, to_even: bool) -> Option<Decimal> {
    let strategy = match value.is_sign_negative() {
        _ if to_even => RoundingStrategy::MidpointNearestEven,
        true => RoundingStrategy::MidpointTowardZero,
        false => RoundingStrategy::MidpointAwayFromZero,
    };
    if digits >= 0.0 {
        return Some(value.round_dp_with_strategy(digits.min(28.0) as u32, strategy));
    } else if digits < -28.0 {
        return Some(Decimal::ZERO);
    }
    let unit = Decimal::from_i128_with_scale(10i128.pow(-digits as u32), 0);
    value.checked_div(unit)?.round_dp_with_strategy(0, strategy).checked_mul(unit)
}

impl Context<'_> {
    pub(super) fn numbers(&self, function: Numbers, arguments: &[Expr]) -> Res<Seq> {
        let subject = &arguments[0];
        let apply = |exact: fn(&Decimal) -> Decimal, double: fn(f64) -> f64| {
            Ok(match self.operand(subject)? {
                Some(Atomic::Decimal(value)) => Atomic::Decimal(exact(&value)).into(),
                other => other.map(|value| double(value.number())).into(),
            })
        };
        match function {
            Numbers::Number => self.number(subject).map(Seq::from),
            Numbers::Abs => apply(Decimal::abs, f64::abs),
            Numbers::Floor => apply(Decimal::floor, f64::floor),
            Numbers::Ceiling => apply(Decimal::ceil, f64::ceil),
            Numbers::Round | Numbers::RoundHalfToEven => self.round(arguments, function == Numbers::RoundHalfToEven),
            Numbers::Sum => match (self.total(subject)?, arguments.get(1)) {
                (Some((total, _)), _) => Ok(total.into()),
                (None, Some(zero)) => self.atomic(zero).map(Seq::from),
                (None, None) => Ok(0.0.into()),
            },
            Numbers::Avg => {
                let mean = self.total(subject)?.map(|(total, count)| Operator::Divide.apply(&total, &count.into()));
                mean.transpose().map(Seq::from)
            }
            Numbers::Min => self.extreme(subject, Ordering::Less),
            Numbers::Max => self.extreme(subject, Ordering::Greater),
        }
    }

    /// A double is rounded by the digits that it shows, so that 2.675 gives 2.68.
    fn round(&self, arguments: &[Expr], to_even: bool) -> Res<Seq> {
        let Some(value) = self.operand(&arguments[0])? else { return Ok(Seq::Empty) };
        let digits = arguments.get(1).map_or(Ok(0.0), |digits| self.number(digits))?;
        if digits.fract() != 0.0 {
            return fail("XPTY0004", "the number of digits to round to must be an integer");
        }
        let (number, exact) =
            (value.number(), || value.decimal().and_then(|exact| round_decimal(exact, digits, to_even)));
        Ok(match value {
            Atomic::Decimal(_) => {
                Atomic::Decimal(exact().ok_or_else(|| Failure::new("FOAR0002", "the rounded decimal is too large"))?)
                    .into()
            }
            _ if digits == 0.0 => if to_even { number.round_ties_even() } else { round(number) }.into(),
            _ => exact().map_or(number, |rounded| Atomic::Decimal(rounded).number()).into(),
        })
    }

    /// The value of an item for an aggregate: that of a node is a number.
    fn quantity(&self, item: Item) -> Res<Atomic> {
        match item {
            Item::Node(node) => node.with_value(self.view, |value| tree::number(value).into()),
            Item::Atomic(Atomic::Untyped(text)) => Ok(tree::number(&text).into()),
            Item::Atomic(value) => Ok(value),
        }
    }

    /// The sum and the count, unless there are no items.
    fn total(&self, items: &Expr) -> Res<Option<(Atomic, f64)>> {
        let mut total: Option<(Atomic, f64)> = None;
        self.each(items, &mut |item| {
            let value = self.quantity(item)?;
            if !value.is_numeric() && !matches!(&value, Atomic::Temporal(length) if length.amount().is_some()) {
                return fail("FORG0006", format!("{} cannot be summed", value.describe()));
            }
            total = Some(match total.take() {
                Some((sum, count)) => (Operator::Add.apply(&sum, &value)?, count + 1.0),
                None => (value, 1.0),
            });
            Ok(Flow::More)
        })?;
        Ok(total)
    }

    fn extreme(&self, items: &Expr, wanted: Ordering) -> Res<Seq> {
        let mut best: Option<Atomic> = None;
        self.each(items, &mut |item| {
            let value = self.quantity(item)?;
            let rival = best.as_ref().unwrap_or(&value);
            self.budget().work(value.work())?;
            let Ok(order) = order(&value, rival, true) else {
                return fail("FORG0006", format!("{} and {} have no order", value.describe(), rival.describe()));
            };
            if best.is_none() || value.is_nan() || order == Some(wanted) {
                best = Some(value);
            }
            Ok(Flow::More)
        })?;
        Ok(best.into())
    }
}
