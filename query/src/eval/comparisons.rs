//! Comparisons of sequences.

use rustc_hash::FxHashSet;
use tree::Comparison;

use super::Context;
use crate::error::{Res, fail};
use crate::model::atomic::Atomic;
use crate::model::compare::{general, general_untyped, holds, is_relational, mirror, order};
use crate::model::memory::Text;
use crate::model::sequence::{Flow, Item, Seq, Sink, feed};
use crate::syntax::{Comparator, Expr};

/// Against more strings than this, equality is tested in a hash set.
const FEW: usize = 16;

fn as_boolean(value: &Seq) -> Option<&Atomic> {
    if let [Item::Atomic(boolean @ Atomic::Boolean(_))] = &**value { Some(boolean) } else { None }
}

impl Context<'_> {
    pub(super) fn compare(&self, comparator: Comparator, left: &Expr, right: &Expr) -> Res<Seq> {
        match comparator {
            Comparator::General(how) => self.general(how, left, right).map(Seq::from),
            Comparator::Value(how) => {
                let Some(left) = self.single_atomic(left)? else { return Ok(Seq::Empty) };
                let Some(right) = self.single_atomic(right)? else { return Ok(Seq::Empty) };
                Ok(holds(how, order(&left, &right, is_relational(how))?).into())
            }
            Comparator::Node(how) => match (self.single(left)?, self.single(right)?) {
                (Some(Item::Node(left)), Some(Item::Node(right))) => {
                    Ok(holds(how, Some(left.order(self.view, &right))).into())
                }
                (None, _) | (_, None) => Ok(Seq::Empty),
                _ => fail("XPTY0004", "`is`, `<<` and `>>` compare nodes"),
            },
        }
    }

    /// XPath 1.0's rule: true if some pair compares so, but nodes beside a boolean count as whether there are any.
    fn general(&self, how: Comparison, left: &Expr, right: &Expr) -> Res<bool> {
        let right = self.value(right)?;
        if left.gives_nodes() {
            return match as_boolean(&right) {
                Some(right) => general(how, &Atomic::Boolean(self.exists(left)?), right),
                None => self.any_pair(how, |sink| self.each_unordered(left, sink), &right),
            };
        }
        let left = self.value(left)?;
        for (how, nodes, other) in [(how, &left, &right), (mirror(how), &right, &left)] {
            if let Some(boolean) = as_boolean(other).filter(|_| nodes.first().is_none_or(|item| item.node().is_some()))
            {
                return general(how, &Atomic::Boolean(!nodes.is_empty()), boolean);
            }
        }
        self.any_pair(how, |sink| left.stream(self.budget(), sink), &right)
    }

    fn any_pair(&self, how: Comparison, left: impl FnOnce(Sink) -> Res<Flow>, right: &Seq) -> Res<bool> {
        let flow = match &**right {
            [] => Flow::More,
            [Item::Atomic(right)] => left(&mut |item| self.pair(how, &item, right).map(Flow::stop_if))?,
            _ => {
                // The right side's values are read once, and only if the left has any.
                let (mut values, mut strings, mut seen) = (Seq::Empty, None::<FxHashSet<Text>>, 0);
                left(&mut |item| {
                    seen += 1;
                    if seen == 1 {
                        values = self.atomize(right)?;
                    }
                    let atomics = values
                        .iter()
                        .filter_map(|item| if let Item::Atomic(value) = item { Some(value) } else { None });
                    if seen == 4 && how == Comparison::Equal && values.len() > FEW {
                        strings = atomics.clone().map(|value| value.as_text().cloned()).collect();
                    }
                    let value = item.atomize(self.view)?;
                    if let (Some(strings), Some(text)) = (&strings, value.as_text()) {
                        return Ok(Flow::stop_if(strings.contains(text)));
                    }
                    feed(atomics, |other| {
                        self.budget().work(value.work() + other.work())?;
                        general(how, &value, other).map(Flow::stop_if)
                    })
                })?
            }
        };
        Ok(flow == Flow::Stop)
    }

    fn pair(&self, how: Comparison, left: &Item, right: &Atomic) -> Res<bool> {
        self.budget().work(right.work())?;
        match left {
            Item::Node(node) if right.is_numeric() || right.as_text().is_some() => {
                node.with_value(self.view, |value| general_untyped(how, value, right))
            }
            _ => general(how, &left.atomize(self.view)?, right),
        }
    }
}
