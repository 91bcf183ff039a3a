//! Arithmetic: on doubles as in XPath 1.0, exact if an operand is a decimal, and on dates and durations.

use rust_decimal::Decimal;

use super::atomic::Atomic;
use super::temporal::Temporal;
use crate::error::{Failure, Res, fail};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    IntegerDivide,
    Modulo,
}

impl Operator {
    pub fn apply(self, left: &Atomic, right: &Atomic) -> Res<Atomic> {
        match (left, right) {
            (Atomic::Number(left, _), Atomic::Number(right, _)) => self.on_doubles(*left, *right),
            (Atomic::QName(_), _) | (_, Atomic::QName(_)) => self.undefined(left, right),
            (Atomic::Temporal(_), _) | (_, Atomic::Temporal(_)) => self.on_temporals(left, right),
            (Atomic::Decimal(_), _) | (_, Atomic::Decimal(_)) => match (left.decimal(), right.decimal()) {
                (Some(left), Some(right)) => self.on_decimals(left, right),
                _ if left.number().is_finite() && right.number().is_finite() => overflow(),
                _ => self.on_doubles(left.number(), right.number()),
            },
            _ => self.on_doubles(left.number(), right.number()),
        }
    }

    fn on_doubles(self, left: f64, right: f64) -> Res<Atomic> {
        Ok(Atomic::from(match self {
            Operator::Add => left + right,
            Operator::Subtract => left - right,
            Operator::Multiply => left * right,
            Operator::Divide => left / right,
            Operator::Modulo => left % right,
            Operator::IntegerDivide if right == 0.0 => return fail("FOAR0001", "idiv by zero"),
            Operator::IntegerDivide if (left / right).is_finite() => (left / right).trunc(),
            Operator::IntegerDivide => return fail("FOAR0002", "idiv has no finite result"),
        }))
    }

    fn on_decimals(self, left: Decimal, right: Decimal) -> Res<Atomic> {
        let (left, right) = (left.normalize(), right.normalize());
        let result = match self {
            Operator::Add => left.checked_add(right),
            Operator::Subtract => left.checked_sub(right),
            Operator::Multiply => left.checked_mul(right),
            _ if right.is_zero() => return fail("FOAR0001", "division of a decimal by zero"),
            Operator::Divide => left.checked_div(right),
            Operator::Modulo => left.checked_rem(right),
            Operator::IntegerDivide => left.checked_rem(right).and_then(|rest| (left - rest).checked_div(right)),
        };
        result.map_or_else(overflow, |result| Ok(Atomic::Decimal(result)))
    }

    fn on_temporals(self, left: &Atomic, right: &Atomic) -> Res<Atomic> {
        let temporal = |value: &Atomic| if let Atomic::Temporal(temporal) = value { Some(**temporal) } else { None };
        let amount = |value: &Atomic| temporal(value).as_ref().and_then(Temporal::amount);
        let subtract = self == Operator::Subtract;
        let result = match (self, temporal(left), temporal(right), amount(left), amount(right)) {
            (Operator::Add | Operator::Subtract, Some(a), Some(b), ..) if a.can_add(&b, subtract) => {
                a.add(&b, subtract)
            }
            (Operator::Multiply, Some(length), None, Some(amount), _) => length.with_amount(amount * right.number()),
            (Operator::Multiply, None, Some(length), _, Some(amount)) => length.with_amount(amount * left.number()),
            (Operator::Divide, Some(length), None, Some(amount), _) => length.with_amount(amount / right.number()),
            (Operator::Divide, Some(a), Some(b), Some(x), Some(y)) if a.kind() == b.kind() => {
                return if y == 0.0 { fail("FOAR0001", "division by a zero duration") } else { Ok((x / y).into()) };
            }
            _ => return self.undefined(left, right),
        };
        result.map(Atomic::from).ok_or_else(|| Failure::new("FODT0002", "the date or duration is out of range"))
    }

    fn undefined(self, left: &Atomic, right: &Atomic) -> Res<Atomic> {
        let symbol = ["+", "-", "*", "div", "idiv", "mod"][self as usize];
        fail("XPTY0004", format!("`{symbol}` is not defined for {} and {}", left.describe(), right.describe()))
    }
}

fn overflow() -> Res<Atomic> {
    fail("FOAR0002", "the number does not fit the 28 digits of a decimal")
}
