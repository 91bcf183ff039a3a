//! The functions that take or give functions.

use std::cmp::Ordering;

use super::Call;
use crate::error::{Res, fail};
use crate::eval::sorting::{key_order, unify};
use crate::library::{self, HigherOrder, SCHEMA};
use crate::model::atomic::Atomic;
use crate::model::memory::Charge;
use crate::model::sequence::{Flow, Item, Seq, feed};
use crate::model::types::AtomicType;
use crate::syntax::{MOST_ARGUMENTS, Reference};

impl Call<'_> {
    pub fn higher_order(&self, function: HigherOrder) -> Res<Seq> {
        let (context, budget, subject) = (self.context, self.budget(), &self.arguments[0]);
        match function {
            HigherOrder::Lookup => self.look_up()?.map_or(Ok(Seq::Empty), |found| context.function(found, &[])),
            HigherOrder::Name => Ok(match self.function(0)? {
                Item::Function(function) => function.name.clone().map(Atomic::QName).into(),
                _ => Seq::Empty,
            }),
            HigherOrder::Arity => Ok(self.count(self.function(0)?.arity().unwrap_or(0))),
            HigherOrder::ForEach => {
                let action = self.function(1)?;
                Seq::collect(budget, |sink| {
                    context
                        .each(subject, &mut |item| context.apply(&action, vec![Seq::One(item)])?.stream(budget, sink))
                })
            }
            HigherOrder::Filter => {
                let test = self.function(1)?;
                Seq::collect(budget, |sink| {
                    context.each(subject, &mut |item| {
                        if self.call_back(1, &test, vec![Seq::One(item.clone())])?.truth()? {
                            sink(item)
                        } else {
                            Ok(Flow::More)
                        }
                    })
                })
            }
            HigherOrder::FoldLeft => self.fold(self.items(0)?.iter().map(Seq::One), true),
            HigherOrder::FoldRight => self.fold(self.items(0)?.reversed(budget)?.iter().map(Seq::One), false),
            HigherOrder::ForEachPair => {
                let (first, second, action) = (self.items(0)?, self.items(1)?, self.function(2)?);
                Seq::collect(budget, |sink| {
                    feed(first.iter().zip(second.iter()), |(a, b)| {
                        context.apply(&action, vec![Seq::One(a), Seq::One(b)])?.stream(budget, sink)
                    })
                })
            }
            HigherOrder::Sort => {
                let sorted = self.sorted(self.items(0)?.iter().map(Seq::One))?;
                Seq::collect(budget, |sink| feed(&sorted, |item| item.stream(budget, sink)))
            }
            HigherOrder::Apply => match (self.function(0)?, self.array(1)?) {
                (function, arguments) if function.arity() == Some(arguments.len()) => {
                    context.apply(&function, arguments.iter().cloned().collect())
                }
                (function, arguments) => fail(
                    "FOAP0001",
                    format!("{} does not take {} arguments", function.describe(self.view()), arguments.len()),
                ),
            },
        }
    }

    /// The function with a name and an arity, among the library's and those that the expression and its modules declare.
    fn look_up(&self) -> Res<Option<Reference>> {
        let (name, arity) = (self.required(0)?, self.integer(1)?);
        let (Atomic::QName(name), Ok(arity @ ..=MOST_ARGUMENTS)) = (name, usize::try_from(arity)) else {
            return Ok(None);
        };
        if *name.namespace == *SCHEMA {
            return Ok(AtomicType::named(&name.local)
                .filter(|to| arity == 1 && !to.is_abstract())
                .map(Reference::Cast));
        } else if let Some(definition) = library::named(&name.namespace, &name.local) {
            return Ok(definition.takes(arity).then_some(Reference::Builtin(definition, arity)));
        }
        let functions = &self.context.machine.program.functions;
        self.budget().work(functions.len())?;
        let found = functions.iter().position(|function| {
            function.name.as_ref().is_some_and(|own| own.local == name.local && own.namespace == name.namespace)
                && function.parameters.len() == arity
                && (!function.is_private || function.body.module == self.context.frame.module)
        });
        Ok(found.map(Reference::Written))
    }

    /// Folds values into the second argument, with the function that is the third.
    pub fn fold(&self, mut values: impl Iterator<Item = Seq>, is_from_left: bool) -> Res<Seq> {
        let (zero, action) = (self.items(1)?, self.function(2)?);
        values.try_fold(zero, |so_far, value| {
            self.context.apply(&action, if is_from_left { vec![so_far, value] } else { vec![value, so_far] })
        })
    }

    /// Sorts values with the collation that is the second argument, by the keys that the third gives.
    pub fn sorted(&self, values: impl Iterator<Item = Seq>) -> Res<Vec<Seq>> {
        let (budget, collation, key_of) =
            (self.budget(), self.collation(1)?, self.has(2).then(|| self.function(2)).transpose()?);
        let (mut rows, mut charge) = (Vec::<(Vec<Atomic>, Seq)>::new(), Charge::default());
        for value in values {
            let key = key_of
                .as_ref()
                .map_or_else(|| Ok(value.clone()), |key_of| self.context.apply(key_of, vec![value.clone()]))?;
            let mut parts = Vec::new();
            charge.grow(budget, 192)?;
            self.context.values(&key, &mut |part| {
                charge.grow(budget, 64 + part.long_bytes())?;
                parts.push(collation.fold(budget, part)?);
                Ok(Flow::More)
            })?;
            rows.push((parts, value));
        }
        let mut columns: Vec<Vec<&mut Atomic>> = Vec::new();
        for (parts, _) in &mut rows {
            columns.resize_with(columns.len().max(parts.len()), Vec::new);
            columns.iter_mut().zip(parts).for_each(|(column, part)| column.push(part));
        }
        columns.iter_mut().try_for_each(|column| unify(column))?;
        rows.sort_by(|(a, _), (b, _)| {
            let mut orders = (0..a.len().max(b.len())).map(|at| key_order(a.get(at), b.get(at), false));
            orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
        });
        Ok(rows.into_iter().map(|(_, value)| value).collect())
    }
}
