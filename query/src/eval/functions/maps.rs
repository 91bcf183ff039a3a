//! The functions of `map:`.

use super::Call;
use crate::error::{Res, fail};
use crate::library::Maps;
use crate::model::atomic::Atomic;
use crate::model::sequence::{Array, Flow, Item, Map, Seq, feed};

impl Call<'_> {
    pub fn maps(&self, function: Maps) -> Res<Seq> {
        let budget = self.budget();
        let with =
            |mut map: Map, key: usize| map.put(budget, self.required(key)?, self.items(key + 1)?).map(|()| map.into());
        match function {
            Maps::Merge => self.merge(),
            Maps::Size => Ok(self.count(self.map(0)?.len())),
            Maps::Keys => Seq::of(budget, self.map(0)?.entries(budget)?.map(|(key, _)| Ok(key.clone().into()))),
            Maps::Contains => Ok(self.map(0)?.get(&self.required(1)?).is_some().into()),
            Maps::Get => Ok(self.map(0)?.get(&self.required(1)?).cloned().unwrap_or_default()),
            Maps::Put => with(self.map(0)?, 1),
            Maps::Entry => with(Map::default(), 0),
            Maps::Remove => {
                let mut map = self.map(0)?;
                self.each_atomic(1, &mut |key| {
                    map.remove(budget, &key)?;
                    Ok(Flow::More)
                })?;
                Ok(map.into())
            }
            Maps::Find => {
                let mut found = Array::default();
                self.find(&self.items(0)?, &self.required(1)?, &mut found).map(|_| found.into())
            }
            Maps::ForEach => {
                let (map, action) = (self.map(0)?, self.function(1)?);
                Seq::collect(budget, |sink| {
                    feed(map.entries(budget)?, |(key, value)| {
                        self.context.apply(&action, vec![key.clone().into(), value.clone()])?.stream(budget, sink)
                    })
                })
            }
        }
    }

    fn find(&self, items: &Seq, key: &Atomic, found: &mut Array) -> Res<Flow> {
        self.context.step()?;
        self.budget().work(items.held().len())?;
        feed(items.held(), |item| match item {
            Item::Array(array) => feed(array.iter(), |member| self.find(member, key, found)),
            Item::Map(map) => {
                map.get(key).into_iter().try_for_each(|value| found.push(self.budget(), value.clone()))?;
                feed(map.entries(self.budget())?, |(_, value)| self.find(value, key, found))
            }
            _ => Ok(Flow::More),
        })
    }

    /// The first map is not copied, so that a loop which merges a little into a large map is not quadratic.
    fn merge(&self) -> Res<Seq> {
        let (budget, mut merged) = (self.budget(), None::<Map>);
        let choices = ["use-first", "use-last", "use-any", "combine", "reject"];
        let duplicates = self.options(1)?.choice("duplicates", &choices)?.unwrap_or("use-first");
        self.context.each(&self.arguments[0], &mut |item| {
            let Item::Map(map) = item else { return self.unfit(0, Some(item)) };
            let Some(merged) = &mut merged else { return Ok(Flow::stop_if(merged.replace(map).is_some())) };
            feed(map.entries(budget)?, |(key, value)| {
                let value = match (merged.get(key), duplicates) {
                    (None, _) | (_, "use-last") => value.clone(),
                    (Some(old), "combine") => {
                        Seq::collect(budget, |sink| feed([old, value], |part| part.stream(budget, sink)))?
                    }
                    (_, "reject") => {
                        return fail("FOJS0003", format!("two of the maps have {} as a key", key.describe()));
                    }
                    _ => return Ok(Flow::More),
                };
                merged.put(budget, key.clone(), value).map(|()| Flow::More)
            })
        })?;
        Ok(merged.unwrap_or_default().into())
    }
}
