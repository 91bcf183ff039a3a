//! The items of a sequence while it is made.

use tree::{Budget, View};

use super::{Flow, Item};
use crate::error::Res;
use crate::model::memory::Charge;

/// A sequence that is counted as it grows.
#[derive(Debug, Default)]
pub struct Buffer {
    pub items: Vec<Item>,
    charge: Charge,
}

impl Buffer {
    /// An item, and a short string behind it.
    const ITEM_BYTES: usize = size_of::<Item>() + 24;

    #[inline]
    pub fn push(&mut self, budget: &Budget, item: Item) -> Res<Flow> {
        if self.items.len() == self.items.capacity() {
            let more = self.items.len().max(4);
            self.charge.grow(budget, more * Buffer::ITEM_BYTES)?;
            self.items.reserve_exact(more);
        }
        self.items.push(item);
        Ok(Flow::More)
    }

    /// Puts nodes in document order, each once.
    pub fn sort(&mut self, view: &View) -> Res<()> {
        let order = |a: &Item, b: &Item| match (a, b) {
            (Item::Node(a), Item::Node(b)) => a.order(view, b),
            _ => std::cmp::Ordering::Equal,
        };
        view.budget().work(self.items.len())?;
        if !self.items.is_sorted_by(|a, b| order(a, b).is_lt()) {
            self.items.sort_by(order);
            self.items.dedup_by(|a, b| a.node() == b.node());
        }
        Ok(())
    }

    /// Adds a node to a set that [`Buffer::sort`] will finish. Duplicates go whenever the set would have to grow.
    pub fn include(&mut self, view: &View, item: Item) -> Res<Flow> {
        if self.items.len() >= 1 << 16 && self.items.len() == self.items.capacity() {
            let before = self.items.len();
            self.sort(view)?;
            if self.items.len() > before / 2 {
                self.charge.grow(view.budget(), before * Buffer::ITEM_BYTES)?;
                self.items.reserve_exact(2 * before - self.items.len());
            }
        }
        self.push(view.budget(), item)
    }
}
