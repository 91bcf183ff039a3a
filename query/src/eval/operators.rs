//! Arithmetic, ranges, and the operators on sets of nodes.

use rustc_hash::FxHashSet;

use super::Context;
use crate::error::{Failure, Res, fail};
use crate::model::arithmetic::Operator;
use crate::model::atomic::Atomic;
use crate::model::sequence::{Buffer, Integers, Item, Seq};
use crate::model::types::AtomicType;
use crate::syntax::{Expr, SetOperator};

impl Context<'_> {
    /// In XPath 1.0 a path that matches nothing is NaN. Any other empty operand stays empty.
    #[inline]
    pub(super) fn or_nan(&self, value: Option<Atomic>, expr: &Expr) -> Option<Atomic> {
        if value.is_none() && !self.is_strict() && expr.gives_nodes() {
            self.machine.ambiguities.note_missing();
            return Some(self.dialect.double(f64::NAN));
        }
        value
    }

    fn operand(&self, expr: &Expr) -> Res<Option<Atomic>> {
        let item = if self.is_strict() { self.single(expr)? } else { self.first(expr)? };
        Ok(self.or_nan(self.only_value(item, expr)?, expr))
    }

    pub(super) fn arithmetic(&self, first: &Expr, rest: &[(Operator, Expr)]) -> Res<Seq> {
        let Some(mut left) = self.operand(first)? else { return Ok(Seq::Empty) };
        for (operator, right) in rest {
            let Some(right) = self.operand(right)? else { return Ok(Seq::Empty) };
            let result = operator.apply(&left, &right, self.dialect)?;
            if matches!(result, Atomic::Number(number, _) if number.is_nan()) {
                for text in [&left, &right].into_iter().filter_map(Atomic::as_text) {
                    self.machine.ambiguities.number(text);
                }
            }
            left = result;
        }
        Ok(left.into())
    }

    pub(super) fn range(&self, ends: &[Expr; 2]) -> Res<Seq> {
        let end = |expr: &Expr| {
            let Some(end) = self.single_atomic(expr)? else { return Ok(None) };
            let end =
                AtomicType::Integer.convert(self.budget(), end, self.dialect).map_err(|failure| failure.at(expr.at))?;
            match end.whole().filter(|_| !self.is_strict() || matches!(end, Atomic::Integer(..))) {
                None => {
                    Err(Failure::new("XPTY0004", format!("`to` needs integers, not {}", end.describe())).at(expr.at))
                }
                whole => Ok(whole),
            }
        };
        let (Some(first), Some(last)) = (end(&ends[0])?, end(&ends[1])?) else { return Ok(Seq::Empty) };
        if last < first {
            return Ok(Seq::Empty);
        }
        match isize::try_from(last.abs_diff(first)) {
            Ok(span) => Ok(Integers { first, step: 1, count: span as usize + 1, dialect: self.dialect }.into()),
            Err(_) => fail("XPDY0130", "a range can hold at most 2^63 integers"),
        }
    }

    pub(super) fn set(&self, first: &Expr, rest: &[(SetOperator, Expr)]) -> Res<Seq> {
        let gather = |operand: &Expr, nodes: &mut Buffer| {
            self.each_unordered(operand, &mut |item| match item {
                Item::Node(_) => nodes.include(self.view, item),
                other => fail("XPTY0004", format!("a set operator needs nodes, not {}", other.describe(self.view))),
            })
        };
        let mut nodes = Buffer::default();
        gather(first, &mut nodes)?;
        for (operator, operand) in rest {
            let mut others = Buffer::default();
            gather(operand, if *operator == SetOperator::Union { &mut nodes } else { &mut others })?;
            if *operator != SetOperator::Union {
                self.budget().work(nodes.items.len())?;
                let others: FxHashSet<_> = others.items.iter().map(Item::node).collect();
                nodes.items.retain(|item| others.contains(&item.node()) == (*operator == SetOperator::Intersect));
            }
        }
        nodes.sort(self.view).map(|()| nodes.into())
    }
}
