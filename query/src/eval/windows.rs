//! The window clause of a FLWOR expression.

use super::Context;
use super::flwor::Visit;
use crate::error::Res;
use crate::model::sequence::{Flow, Seq};
use crate::syntax::{Boundary, Window};

impl Context<'_> {
    pub(super) fn windows(&self, window: &Window, visit: Visit) -> Res<Flow> {
        let items = self.value(&window.source)?;
        let find = |boundary: &Boundary, from: usize| -> Res<Option<usize>> {
            for index in from..items.len() {
                self.bind_boundary(boundary, &items, index);
                if self.truth(&boundary.test)? {
                    return Ok(Some(index));
                }
            }
            Ok(None)
        };
        let mut next = find(&window.start, 0)?;
        while let Some(first) = next {
            // Without a condition for its end, a window lasts until the next one starts.
            let following = if window.end.is_none() { find(&window.start, first + 1)? } else { None };
            let found = window.end.as_ref().map(|end| find(end, first)).transpose()?.flatten();
            let last = found.or(following.map(|start| start - 1)).unwrap_or(items.len() - 1);
            if found.is_some() || !window.must_end {
                self.bind_boundary(&window.start, &items, first);
                window.end.iter().for_each(|end| self.bind_boundary(end, &items, last));
                self.bind_declared(&window.variable, items.slice(first, last + 1 - first), &window.source)?;
                if visit()? == Flow::Stop {
                    return Ok(Flow::Stop);
                }
            }
            next = match window.end {
                Some(_) => find(&window.start, 1 + if window.is_sliding { first } else { last })?,
                None => following,
            };
        }
        Ok(Flow::More)
    }

    fn bind_boundary(&self, boundary: &Boundary, items: &Seq, index: usize) {
        let position = Some(self.dialect.count(index + 1).into());
        let values = [items.get(index), position, items.get(index.wrapping_sub(1)), items.get(index + 1)];
        for (slot, value) in boundary.slots.iter().zip(values) {
            slot.iter().for_each(|slot| self.bind(*slot, value.clone().into()));
        }
    }
}
