//! The functions of `array:`.

use rustc_hash::FxHashSet;

use super::Call;
use crate::error::{Res, fail};
use crate::library::Arrays;
use crate::model::sequence::{Array, Flow, Item, Seq};

impl Call<'_> {
    pub fn arrays(&self, function: Arrays) -> Res<Seq> {
        let (context, budget) = (self.context, self.budget());
        let copy = |members: &mut dyn Iterator<Item = &Seq>| Array::of(budget, members.cloned().map(Ok));
        let result = match function {
            Arrays::Size => return Ok(self.count(self.array(0)?.len())),
            Arrays::Get => return self.array(0)?.get(self.integer(1)?).cloned(),
            Arrays::Head => return self.array(0)?.get(1).cloned(),
            Arrays::FoldLeft => return self.fold(self.array(0)?.iter().cloned(), true),
            Arrays::FoldRight => return self.fold(self.array(0)?.iter().rev().cloned(), false),
            Arrays::Flatten => {
                return Seq::collect(budget, |sink| {
                    context.each(&self.arguments[0], &mut |item| item.flatten(self.view(), sink))
                });
            }
            Arrays::Put => {
                let mut array = self.array(0)?;
                array.put(budget, array.index(self.integer(1)?, 0)?, self.items(2)?).map(|()| array)
            }
            Arrays::Append => {
                let mut array = self.array(0)?;
                array.push(budget, self.items(1)?).map(|()| array)
            }
            Arrays::Tail => self.array(0).and_then(|array| array.index(1, 0).map(|_| array.slice(1..array.len()))),
            Arrays::Subarray => {
                let (array, first) = (self.array(0)?, self.integer(1)?);
                let end = match (array.index(first, 1)?, self.has(2).then(|| self.integer(2)).transpose()?) {
                    (_, Some(..0)) => return fail("FOAY0002", "the length of a subarray cannot be negative"),
                    (_, Some(length)) => array.index(first.saturating_add(length), 1)?,
                    (_, None) => array.len(),
                };
                Ok(array.slice(array.index(first, 1)?..end))
            }
            Arrays::Remove => {
                let (array, mut removed) = (self.array(0)?, FxHashSet::default());
                self.each_atomic(1, &mut |position| {
                    removed.insert(array.index(self.whole(1, &position)?, 0)?);
                    Ok(Flow::More)
                })?;
                copy(
                    &mut array
                        .iter()
                        .enumerate()
                        .filter(|(index, _)| !removed.contains(index))
                        .map(|(_, member)| member),
                )
            }
            Arrays::InsertBefore => {
                let (array, new) = (self.array(0)?, self.items(2)?);
                let index = array.index(self.integer(1)?, 1)?;
                copy(&mut array.iter().take(index).chain([&new]).chain(array.iter().skip(index)))
            }
            Arrays::Reverse => copy(&mut self.array(0)?.iter().rev()),
            Arrays::Join => {
                let mut joined = None::<Array>;
                context.each(&self.arguments[0], &mut |item| match (item, &mut joined) {
                    (Item::Array(array), None) => Ok(Flow::stop_if(joined.replace(array).is_some())),
                    (Item::Array(array), Some(joined)) => {
                        array.iter().try_for_each(|member| joined.push(budget, member.clone())).map(|()| Flow::More)
                    }
                    (other, _) => self.unfit(0, Some(other)),
                })?;
                Ok(joined.unwrap_or_default())
            }
            Arrays::ForEach => {
                let (array, action) = (self.array(0)?, self.function(1)?);
                Array::of(budget, array.iter().map(|member| context.apply(&action, vec![member.clone()])))
            }
            Arrays::Filter => {
                let (array, test) = (self.array(0)?, self.function(1)?);
                let kept =
                    |member: &Seq| Ok(self.call_back(1, &test, vec![member.clone()])?.truth()?.then(|| member.clone()));
                Array::of(budget, array.iter().map(kept).filter_map(Result::transpose))
            }
            Arrays::ForEachPair => {
                let (first, second, action) = (self.array(0)?, self.array(1)?, self.function(2)?);
                Array::of(
                    budget,
                    first.iter().zip(second.iter()).map(|(a, b)| context.apply(&action, vec![a.clone(), b.clone()])),
                )
            }
            Arrays::Sort => Array::of(budget, self.sorted(self.array(0)?.iter().cloned())?.into_iter().map(Ok)),
        };
        result.map(Seq::from)
    }
}
