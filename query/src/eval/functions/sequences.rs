//! Functions on sequences, and booleans.

use rustc_hash::FxHashSet;

use super::Call;
use super::numbers::window;
use crate::error::{Res, fail};
use crate::eval::is_streamed;
use crate::library::Sequences;
use crate::model::atomic::Atomic;
use crate::model::compare::like;
use crate::model::identity::Identity;
use crate::model::memory::Charge;
use crate::model::sequence::{Flow, Seq, feed};
use crate::syntax::Op;

impl Call<'_> {
    pub fn sequences(&self, function: Sequences) -> Res<Seq> {
        let Some(subject) = self.arguments.first() else { return Ok((function == Sequences::True).into()) };
        let (context, budget) = (self.context, self.budget());
        let counted = |fits: fn(usize) -> bool, code| match self.items(0)? {
            value if fits(value.len()) => Ok(value),
            value => fail(code, format!("{}() was given {} items", self.name(), value.len())),
        };
        let joined = |parts: &[Seq]| Seq::collect(budget, |sink| feed(parts, |part| part.stream(budget, sink)));
        match function {
            Sequences::True | Sequences::False | Sequences::Boolean => context.truth(subject).map(Seq::from),
            Sequences::Not => Ok((!context.truth(subject)?).into()),
            Sequences::Exists => context.exists(subject).map(Seq::from),
            Sequences::Empty => Ok((!context.exists(subject)?).into()),
            Sequences::Count => self.length().map(|length| self.count(length)),
            Sequences::Unordered => self.items(0),
            Sequences::Data => context.atomize(&self.items(0)?),
            Sequences::ZeroOrOne => counted(|count| count <= 1, "FORG0003"),
            Sequences::OneOrMore => counted(|count| count >= 1, "FORG0004"),
            Sequences::ExactlyOne => counted(|count| count == 1, "FORG0005"),
            Sequences::Head => self.slice((0, 1)),
            Sequences::Tail => self.slice((1, usize::MAX)),
            Sequences::Subsequence => {
                self.slice(window(self.double(1)?, self.has(2).then(|| self.double(2)).transpose()?))
            }
            Sequences::Reverse => self.items(0)?.reversed(budget),
            Sequences::Remove => match (self.items(0)?, self.double(1)?) {
                (items, position) if position >= 1.0 && position <= items.len() as f64 && position.fract() == 0.0 => {
                    joined(&[items.slice(0, position as usize - 1), items.slice(position as usize, usize::MAX)])
                }
                (items, _) => Ok(items),
            },
            Sequences::InsertBefore => {
                let (items, index) = (self.items(0)?, (self.double(1)? - 1.0) as usize);
                joined(&[items.slice(0, index), self.items(2)?, items.slice(index, usize::MAX)])
            }
            Sequences::DistinctValues => self.distinct(),
            Sequences::IndexOf => self.index_of(),
            Sequences::DeepEqual => {
                self.deep_equal(&self.items(0)?, &self.items(1)?, self.collation(2)?).map(Seq::from)
            }
        }
    }

    fn length(&self) -> Res<usize> {
        let items = &self.arguments[0];
        if !is_streamed(items) {
            return Ok(self.items(0)?.len());
        }
        if let Op::Path(path) = &items.op
            && let Some(count) = self.context.count_path(path)?
        {
            return Ok(count);
        }
        let mut count = 0;
        self.context.each(items, &mut |_| {
            count += 1;
            Ok(Flow::More)
        })?;
        Ok(count)
    }

    fn slice(&self, (mut skip, mut take): (usize, usize)) -> Res<Seq> {
        if take == 0 {
            return Ok(Seq::Empty);
        } else if !is_streamed(&self.arguments[0]) {
            return Ok(self.items(0)?.slice(skip, take));
        }
        Seq::collect(self.budget(), |sink| {
            self.context.each(&self.arguments[0], &mut |item| {
                if skip > 0 {
                    skip -= 1;
                    return Ok(Flow::More);
                }
                take -= 1;
                sink(item).map(|_| Flow::stop_if(take == 0))
            })
        })
    }

    fn distinct(&self) -> Res<Seq> {
        let (budget, collation, mut charge) = (self.budget(), self.collation(1)?, Charge::default());
        // An integer or a decimal is equal to the float that is nearest to it, which no one hash can say.
        let (mut seen, mut floats, mut exact_as_floats) = <(FxHashSet<_>, FxHashSet<_>, FxHashSet<_>)>::default();
        Seq::collect(budget, |sink| {
            self.each_atomic(0, &mut |value| {
                let as_float = || (value.float() + 0.0).to_bits();
                let has_twin = match &value {
                    Atomic::Float(_) => exact_as_floats.contains(&as_float()),
                    _ => value.is_exact() && !floats.is_empty() && floats.contains(&as_float()),
                };
                if has_twin || !seen.insert(Identity::of_value(&collation.fold(budget, value.clone())?)) {
                    return Ok(Flow::More);
                } else if value.is_exact() || matches!(value, Atomic::Float(_)) {
                    if value.is_exact() { &mut exact_as_floats } else { &mut floats }.insert(as_float());
                }
                charge.grow(budget, 2 * size_of::<Identity>())?;
                sink(value.into())
            })
        })
    }

    fn index_of(&self) -> Res<Seq> {
        let (budget, collation) = (self.budget(), self.collation(2)?);
        let Some(wanted) = self.context.single_atomic(&self.arguments[1])? else { return self.unfit(1, None) };
        let (wanted, mut position) = (collation.fold(budget, wanted)?, 0);
        Seq::collect(budget, |sink| {
            self.each_atomic(0, &mut |value| {
                position += 1;
                let is_equal =
                    like(&collation.fold(budget, value)?, &wanted, false).flatten().is_some_and(|order| order.is_eq());
                if is_equal { sink(self.context.dialect.count(position).into()) } else { Ok(Flow::More) }
            })
        })
    }
}
