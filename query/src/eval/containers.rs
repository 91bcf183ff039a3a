//! Makes maps and arrays, and looks into them.

use super::Context;
use crate::error::{Failure, Res, fail};
use crate::model::atomic::Atomic;
use crate::model::sequence::{Array, Flow, Item, Map, Seq, feed};
use crate::model::types::AtomicType;
use crate::syntax::Expr;

impl Context<'_> {
    pub(super) fn new_map(&self, entries: &[[Expr; 2]]) -> Res<Seq> {
        let mut map = Map::default();
        for [key_expr, value] in entries {
            let refuse = |code, detail: String| Err(Failure::new(code, detail).at(key_expr.at));
            let Some(key) = self.single_atomic(key_expr)? else {
                return refuse("XPTY0004", "the key is an empty sequence: a key that is a name needs quotes".into());
            };
            if map.get(&key).is_some() {
                return refuse("XQDY0137", format!("the map has {} as a key twice", key.describe()));
            }
            map.put(self.budget(), key, self.value(value)?)?;
        }
        Ok(map.into())
    }

    pub(super) fn square_array(&self, members: &[Expr]) -> Res<Seq> {
        Array::of(self.budget(), members.iter().map(|member| self.value(member))).map(Seq::from)
    }

    pub(super) fn curly_array(&self, items: &Expr) -> Res<Seq> {
        let mut array = Array::default();
        self.each(items, &mut |item| array.push(self.budget(), Seq::One(item)).map(|()| Flow::More))?;
        Ok(array.into())
    }

    /// What a map has for a key, or an array at a position.
    pub(super) fn member(&self, holder: &Item, key: Atomic) -> Res<Seq> {
        self.budget().work(key.work())?;
        match holder {
            Item::Map(map) => Ok(map.get(&key).cloned().unwrap_or_default()),
            Item::Array(array) => {
                let key = AtomicType::Integer.convert(self.budget(), key, self.dialect)?;
                match key.whole().filter(|_| AtomicType::Integer.has(&key, self.dialect)) {
                    Some(position) => array.get(position).cloned(),
                    None => fail("XPTY0004", format!("an array has integers as positions, not {}", key.describe())),
                }
            }
            other => self.no_holder(other),
        }
    }

    fn no_holder<T>(&self, item: &Item) -> Res<T> {
        fail("XPTY0004", format!("`?` looks into a map or an array, not into {}", item.describe(self.view)))
    }

    pub(super) fn members(&self, holders: &Expr, keys: Option<&Expr>) -> Res<Seq> {
        let (budget, holders) = (self.budget(), self.value(holders)?);
        let keys = keys.filter(|_| !holders.is_empty()).map(|keys| self.atomize(&self.value(keys)?)).transpose()?;
        if let (Seq::One(holder), Some(Seq::One(Item::Atomic(key)))) = (&holders, &keys) {
            return self.member(holder, key.clone());
        }
        Seq::collect(budget, |sink| {
            holders.stream(budget, &mut |holder| match (&holder, &keys) {
                (Item::Map(map), None) => feed(map.entries(budget)?, |(_, value)| value.stream(budget, sink)),
                (Item::Array(array), None) => {
                    budget.work(array.len())?;
                    feed(array.iter(), |member| member.stream(budget, sink))
                }
                (Item::Map(_) | Item::Array(_), Some(keys)) => {
                    self.values(keys, &mut |key| self.member(&holder, key)?.stream(budget, sink))
                }
                (other, _) => self.no_holder(other),
            })
        })
    }
}
