//! Functions on sequences, and booleans.

use dataguide::Kind;
use rustc_hash::FxHashSet;
use tree::{Event, QName};

use crate::error::{Res, fail};
use crate::eval::functions::numbers::window;
use crate::eval::{Context, is_streamed};
use crate::model::compare::{Identity, order};
use crate::model::memory::Charge;
use crate::model::node::NodeRef;
use crate::model::sequence::{Flow, Item, Seq, feed};
use crate::syntax::builtin::Sequences;
use crate::syntax::{Expr, Op};

impl Context<'_> {
    pub(super) fn sequences(&self, function: Sequences, arguments: &[Expr]) -> Res<Seq> {
        let Some(subject) = arguments.first() else { return Ok((function == Sequences::True).into()) };
        let budget = self.budget();
        let counted = |fits: fn(usize) -> bool, code, name: &str| match self.value(subject)? {
            value if fits(value.len()) => Ok(value),
            value => fail(code, format!("{name}() was given {} items", value.len())),
        };
        match function {
            Sequences::True | Sequences::False | Sequences::Boolean => self.truth(subject).map(Seq::from),
            Sequences::Not => Ok((!self.truth(subject)?).into()),
            Sequences::Exists => self.exists(subject).map(Seq::from),
            Sequences::Empty => Ok((!self.exists(subject)?).into()),
            Sequences::Count => self.count(subject).map(Seq::from),
            Sequences::Unordered => self.value(subject),
            Sequences::Data => self.atomize(&self.value(subject)?),
            Sequences::ZeroOrOne => counted(|count| count <= 1, "FORG0003", "zero-or-one"),
            Sequences::OneOrMore => counted(|count| count >= 1, "FORG0004", "one-or-more"),
            Sequences::ExactlyOne => counted(|count| count == 1, "FORG0005", "exactly-one"),
            Sequences::Head => self.slice(subject, (0, 1)),
            Sequences::Tail => self.slice(subject, (1, usize::MAX)),
            Sequences::Subsequence => {
                let length = arguments.get(2).map(|length| self.number(length)).transpose()?;
                self.slice(subject, window(self.number(&arguments[1])?, length))
            }
            Sequences::Reverse => Seq::of(budget, self.value(subject)?.iter().rev().cloned().map(Ok)),
            Sequences::Remove => {
                let (items, position) = (self.value(subject)?, self.number(&arguments[1])?);
                Seq::of(
                    budget,
                    items
                        .iter()
                        .zip(1u32..)
                        .filter(|(_, at)| f64::from(*at) != position)
                        .map(|(item, _)| Ok(item.clone())),
                )
            }
            Sequences::InsertBefore => {
                let (items, position) = (self.value(subject)?, self.number(&arguments[1])?);
                let (before, after) = items.split_at(items.len().min((position - 1.0) as usize));
                Seq::of(budget, before.iter().chain(self.value(&arguments[2])?.iter()).chain(after).cloned().map(Ok))
            }
            Sequences::DistinctValues => self.distinct(subject),
            Sequences::IndexOf => self.index_of(subject, &arguments[1]),
            Sequences::DeepEqual => {
                let (a, b) = (self.value(subject)?, self.value(&arguments[1])?);
                let differ = a.len() != b.len()
                    || feed(a.iter().zip(b.iter()), |(a, b)| Ok(Flow::stop_if(!self.deep_equal(a, b)?)))? == Flow::Stop;
                Ok((!differ).into())
            }
        }
    }

    fn count(&self, items: &Expr) -> Res<usize> {
        if !is_streamed(items) {
            return Ok(self.value(items)?.len());
        }
        if let Op::Path(path) = &items.op
            && let Some(count) = self.count_path(path)?
        {
            return Ok(count);
        }
        let mut count = 0;
        self.each(items, &mut |_| {
            count += 1;
            Ok(Flow::More)
        })?;
        Ok(count)
    }

    fn slice(&self, items: &Expr, (mut skip, mut take): (usize, usize)) -> Res<Seq> {
        if !is_streamed(items) || take == 0 {
            let held = if take == 0 { Seq::Empty } else { self.value(items)? };
            return Seq::of(self.budget(), held.iter().skip(skip).take(take).cloned().map(Ok));
        }
        Seq::collect(self.budget(), |sink| {
            self.each(items, &mut |item| {
                if skip > 0 {
                    skip -= 1;
                    return Ok(Flow::More);
                }
                take -= 1;
                sink(item).map(|_| Flow::stop_if(take == 0))
            })
        })
    }

    fn distinct(&self, items: &Expr) -> Res<Seq> {
        let (mut seen, mut charge) = (FxHashSet::default(), Charge::default());
        Seq::collect(self.budget(), |sink| {
            self.each(items, &mut |item| {
                let value = item.atomize(self.view)?;
                if !seen.insert(Identity::from(&value)) {
                    return Ok(Flow::More);
                }
                charge.grow(self.budget(), 2 * size_of::<Identity>())?;
                sink(value.into())
            })
        })
    }

    fn index_of(&self, items: &Expr, wanted: &Expr) -> Res<Seq> {
        let Some(wanted) = self.single_atomic(wanted)? else {
            return fail("XPTY0004", "index-of() needs a value to look for");
        };
        let mut position = 0usize;
        Seq::collect(self.budget(), |sink| {
            self.each(items, &mut |item| {
                position += 1;
                let is_equal = order(&item.atomize(self.view)?, &wanted, false)
                    .is_ok_and(|order| order.is_some_and(|order| order.is_eq()));
                if is_equal { sink(position.into()) } else { Ok(Flow::More) }
            })
        })
    }

    fn deep_equal(&self, a: &Item, b: &Item) -> Res<bool> {
        let (view, mut charge) = (self.view, Charge::default());
        match (a, b) {
            (Item::Node(a), Item::Node(b))
                if a.kind(view) == b.kind(view) && a.expanded_name(view) == b.expanded_name(view) =>
            {
                let has_children = matches!(a.kind(view), Kind::Element | Kind::Document);
                Ok(if has_children {
                    self.essence(a, &mut charge)? == self.essence(b, &mut charge)?
                } else {
                    a.text(view)? == b.text(view)?
                })
            }
            (Item::Atomic(_), Item::Atomic(_)) => {
                Ok(Identity::from(&a.atomize(view)?) == Identity::from(&b.atomize(view)?))
            }
            _ => Ok(false),
        }
    }

    /// A subtree without what `deep-equal` ignores: prefixes, the order of attributes, comments and instructions.
    fn essence(&self, node: &NodeRef, charge: &mut Charge) -> Res<Vec<Event>> {
        let mut events = Vec::new();
        node.events(self.view, &mut events, charge)?;
        events.retain(|event| !matches!(event, Event::Comment(_) | Event::Instruction { .. }));
        for event in &mut events {
            if let Event::Start { name, bindings, attributes } = event {
                bindings.clear();
                for QName { prefix, .. } in attributes.iter_mut().map(|attribute| &mut attribute.name).chain([name]) {
                    *prefix = Default::default();
                }
                attributes.sort_by(|a, b| (&a.name.local, &a.name.namespace).cmp(&(&b.name.local, &b.name.namespace)));
            }
        }
        Ok(events)
    }
}
