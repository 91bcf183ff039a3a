//! FLWOR expressions. A tuple is not a value: it is the variables as they are bound at one moment.

use std::cmp::Ordering;
use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use super::Context;
use super::sorting::{key_order, unify};
use crate::error::Res;
use crate::model::atomic::Atomic;
use crate::model::identity::Identity;
use crate::model::memory::Charge;
use crate::model::sequence::{Buffer, Flow, Item, Seq, Sink, feed};
use crate::syntax::{Clause, Expr, Flwor, GroupKey, OrderKey, Slot, Variable};

/// Is called for each tuple, while its variables are bound.
pub type Visit<'a> = &'a mut dyn FnMut() -> Res<Flow>;

impl Context<'_> {
    pub(super) fn flwor(&self, flwor: &Flwor, sink: Sink) -> Res<Flow> {
        for clause in &flwor.clauses {
            if let Clause::Count { counter, .. } = clause {
                self.bind(*counter, Seq::Empty);
            }
        }
        self.tuples(&flwor.clauses, &mut || self.each(&flwor.result, sink))
    }

    fn tuples(&self, clauses: &[Clause], visit: Visit) -> Res<Flow> {
        let Some(last) = clauses.iter().rposition(Clause::is_blocking) else { return self.flowing(clauses, visit) };
        self.step()?;
        let (before, visit) = (&clauses[..last], &mut || self.flowing(&clauses[last + 1..], visit));
        match &clauses[last] {
            Clause::Order { keys, kept } => self.ordered(before, keys, kept, visit),
            Clause::Group { keys, merged } => self.grouped(before, keys, merged, visit),
            _ => Ok(Flow::More),
        }
    }

    /// The tuples of clauses that can each pass a tuple on at once.
    pub(super) fn flowing(&self, clauses: &[Clause], visit: Visit) -> Res<Flow> {
        for (index, clause) in clauses.iter().enumerate() {
            let rest = &clauses[index + 1..];
            match clause {
                Clause::Where(condition) if !self.truth(condition)? => return Ok(Flow::More),
                Clause::Let { variable, value } => self.bind_declared(variable, self.value(value)?, value)?,
                Clause::Count { slot, counter } => {
                    let before =
                        if let Seq::One(Item::Atomic(count)) = self.local(*counter) { count.whole() } else { None };
                    let count = Seq::from(self.dialect.integer(before.unwrap_or(0) + 1));
                    self.bind(*counter, count.clone());
                    self.bind(*slot, count);
                }
                Clause::Window(window) => return self.windows(window, &mut || self.flowing(rest, visit)),
                Clause::For { variable, position, allows_empty, source } => {
                    let mut take = |value: Seq, count: usize| {
                        self.bind_declared(variable, value, source)?;
                        position.iter().for_each(|slot| self.bind(*slot, self.dialect.count(count).into()));
                        self.flowing(rest, visit)
                    };
                    let mut count = 0;
                    let flow = self.each(source, &mut |item| {
                        count += 1;
                        take(Seq::One(item), count)
                    })?;
                    return if count == 0 && *allows_empty { take(Seq::Empty, 0) } else { Ok(flow) };
                }
                Clause::Where(_) | Clause::Order { .. } | Clause::Group { .. } => {}
            }
        }
        visit()
    }

    pub(super) fn bind_declared(&self, variable: &Variable, value: Seq, source: &Expr) -> Res<()> {
        let value = self.declared(value, variable.declared.as_ref()).map_err(|failure| failure.at(source.at))?;
        self.bind(variable.slot, value);
        Ok(())
    }

    fn ordered(&self, before: &[Clause], by: &[OrderKey], kept: &[Slot], visit: Visit) -> Res<Flow> {
        let (mut keys, mut values, mut charge) = (Vec::new(), Vec::new(), Charge::default());
        self.tuples(before, &mut || {
            charge.grow(self.budget(), 64 * (by.len() + kept.len()))?;
            values.extend(kept.iter().map(|slot| self.local(*slot)));
            feed(by, |order| {
                let key = self.machine.ambiguities.testing(|| self.single_atomic(&order.key))?;
                charge.grow(self.budget(), key.as_ref().map_or(0, Atomic::long_bytes))?;
                keys.push(key.map(|key| order.collation.fold(self.budget(), key)).transpose()?);
                Ok(Flow::More)
            })
        })?;
        for (column, spec) in by.iter().enumerate() {
            let mut present: Vec<&mut Atomic> = keys.iter_mut().skip(column).step_by(by.len()).flatten().collect();
            unify(&mut present).map_err(|failure| failure.at(spec.key.at))?;
        }
        let row = |tuple: usize| &keys[tuple * by.len()..];
        let mut tuples: Vec<usize> = (0..keys.len() / by.len()).collect();
        tuples.sort_by(|&a, &b| {
            let mut orders = by.iter().zip(row(a).iter().zip(row(b))).map(|(spec, (a, b))| {
                let ascending = key_order(a.as_ref(), b.as_ref(), spec.empty_greatest);
                if spec.descending { ascending.reverse() } else { ascending }
            });
            orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
        });
        feed(tuples, |tuple| {
            for (slot, value) in kept.iter().zip(&mut values[tuple * kept.len()..]) {
                self.bind(*slot, std::mem::take(value));
            }
            visit()
        })
    }

    /// Groups come in the order of their first tuples.
    fn grouped(&self, before: &[Clause], by: &[GroupKey], merged: &[(Slot, Slot)], visit: Visit) -> Res<Flow> {
        let (budget, mut charge) = (self.budget(), Charge::default());
        let (mut numbers, mut groups) = (FxHashMap::default(), Vec::<(Vec<Option<Atomic>>, Vec<Buffer>)>::new());
        self.tuples(before, &mut || {
            let keys = by.iter().map(|group| self.single_atomic(&group.key)).collect::<Res<Vec<_>>>()?;
            let identity = |(key, group): (&Option<Atomic>, &GroupKey)| {
                key.clone().map(|key| Ok(Identity::of_value(&group.collation.fold(budget, key)?))).transpose()
            };
            let number = match numbers.entry(keys.iter().zip(by).map(identity).collect::<Res<Vec<_>>>()?) {
                Entry::Occupied(known) => *known.get(),
                Entry::Vacant(new) => {
                    charge.grow(budget, 128 * (1 + by.len()) + size_of::<Buffer>() * merged.len())?;
                    groups.push((keys, merged.iter().map(|_| Buffer::default()).collect()));
                    *new.insert(groups.len() - 1)
                }
            };
            feed(merged.iter().zip(&mut groups[number].1), |((slot, _), items)| {
                self.local(*slot).stream(budget, &mut |item| items.push(budget, item))
            })
        })?;
        feed(groups, |(keys, values)| {
            merged.iter().zip(values).for_each(|((_, slot), items)| self.bind(*slot, items.into()));
            by.iter().zip(keys).for_each(|(group, key)| self.bind(group.slot, key.into()));
            visit()
        })
    }
}
