//! `deep-equal`.

use dataguide::Kind;
use tree::{Event, QName};

use super::Call;
use crate::error::{Res, fail};
use crate::model::atomic::Atomic;
use crate::model::collation::Collation;
use crate::model::compare::are_same;
use crate::model::memory::Charge;
use crate::model::node::NodeRef;
use crate::model::sequence::{Flow, Item, Seq, feed};

/// Whether a test holds for each of some values.
fn all<T>(values: impl IntoIterator<Item = T>, mut test: impl FnMut(T) -> Res<bool>) -> Res<bool> {
    Ok(feed(values, |value| Ok(Flow::stop_if(!test(value)?)))? == Flow::More)
}

impl Call<'_> {
    pub fn deep_equal(&self, a: &Seq, b: &Seq, collation: Collation) -> Res<bool> {
        self.context.step()?;
        Ok(a.len() == b.len() && all(a.iter().zip(b.iter()), |(a, b)| self.items_equal(a, b, collation))?)
    }

    fn items_equal(&self, a: Item, b: Item, collation: Collation) -> Res<bool> {
        let (view, budget) = (self.view(), self.budget());
        budget.work(1)?;
        match (a, b) {
            (Item::Function(function), _) | (_, Item::Function(function)) => {
                fail("FOTY0015", format!("the function {function} cannot be compared"))
            }
            (Item::Node(a), Item::Node(b))
                if a.kind(view) == b.kind(view) && a.expanded_name(view) == b.expanded_name(view) =>
            {
                let mut charge = Charge::default();
                Ok(match a.kind(view) {
                    Kind::Element | Kind::Document => {
                        self.essence(&a, collation, &mut charge)? == self.essence(&b, collation, &mut charge)?
                    }
                    _ => collation.key(&a.text(view)?) == collation.key(&b.text(view)?),
                })
            }
            (Item::Atomic(a), Item::Atomic(b)) => {
                budget.work(a.work())?;
                Ok(are_same(&collation.fold(budget, a)?, &collation.fold(budget, b)?))
            }
            (Item::Map(a), Item::Map(b)) if a.len() == b.len() => {
                all(a.entries(budget)?, |(key, value): (&Atomic, _)| {
                    b.get(key).map_or(Ok(false), |other| self.deep_equal(value, other, collation))
                })
            }
            (Item::Array(a), Item::Array(b)) if a.len() == b.len() => {
                all(a.iter().zip(b.iter()), |(a, b)| self.deep_equal(a, b, collation))
            }
            _ => Ok(false),
        }
    }

    /// A subtree without what `deep-equal` ignores: prefixes, the order of attributes, comments and instructions.
    fn essence(&self, node: &NodeRef, collation: Collation, charge: &mut Charge) -> Res<Vec<Event>> {
        let mut events = Vec::new();
        node.events(self.view(), &mut events, charge)?;
        events.retain(|event| !matches!(event, Event::Comment(_) | Event::Instruction { .. }));
        let fold = |text: &mut String| {
            if let std::borrow::Cow::Owned(key) = collation.key(text) {
                *text = key;
            }
        };
        for event in &mut events {
            if let Event::Text(text) = event {
                fold(text);
            }
            if let Event::Start { name, bindings, attributes } = event {
                bindings.clear();
                attributes.iter_mut().for_each(|attribute| fold(&mut attribute.value));
                for QName { prefix, .. } in attributes.iter_mut().map(|attribute| &mut attribute.name).chain([name]) {
                    *prefix = Default::default();
                }
                attributes.sort_by(|a, b| (&a.name.local, &a.name.namespace).cmp(&(&b.name.local, &b.name.namespace)));
            }
        }
        Ok(events)
    }
}
