//! Items and sequences of them.

use std::ops::Deref;
use std::rc::Rc;

use tree::{Budget, View};

use super::atomic::Atomic;
use super::memory::{Charge, Text};
use super::node::NodeRef;
use crate::error::{Res, fail};

#[derive(Clone, Debug)]
pub enum Item {
    Node(NodeRef),
    Atomic(Atomic),
}

impl Item {
    pub fn node(&self) -> Option<&NodeRef> {
        if let Item::Node(node) = self { Some(node) } else { None }
    }

    pub fn atomize(&self, view: &View) -> Res<Atomic> {
        match self {
            Item::Node(node) => node.atomize(view),
            Item::Atomic(value) => Ok(view.budget().work(value.work()).map(|()| value.clone())?),
        }
    }

    pub fn describe(&self, view: &View) -> String {
        match self {
            Item::Node(node) => node.describe(view),
            Item::Atomic(value) => value.describe(),
        }
    }
}

/// Whether the receiver of a stream of items wants more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    More,
    Stop,
}

impl Flow {
    pub fn stop_if(done: bool) -> Flow {
        if done { Flow::Stop } else { Flow::More }
    }
}

/// Receives the items of a sequence, one by one. Whoever feeds it answers `Stop` if, and only if, it did.
pub type Sink<'a> = &'a mut dyn FnMut(Item) -> Res<Flow>;

/// Visits values until one visit stops.
#[inline]
pub fn feed<T>(values: impl IntoIterator<Item = T>, mut visit: impl FnMut(T) -> Res<Flow>) -> Res<Flow> {
    for value in values {
        if visit(value)? == Flow::Stop {
            return Ok(Flow::Stop);
        }
    }
    Ok(Flow::More)
}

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

#[derive(Clone, Debug, Default)]
pub enum Seq {
    #[default]
    Empty,
    One(Item),
    Many(Rc<Buffer>),
}

impl Seq {
    /// All that a stream gives.
    pub fn collect(budget: &Budget, stream: impl FnOnce(Sink) -> Res<Flow>) -> Res<Seq> {
        let (mut first, mut buffer) = (None, Buffer::default());
        stream(&mut |item| {
            if first.is_none() && buffer.items.is_empty() {
                first = Some(item);
                return Ok(Flow::More);
            }
            if let Some(first) = first.take() {
                buffer.push(budget, first)?;
            }
            buffer.push(budget, item)
        })?;
        Ok(first.map_or_else(|| buffer.into(), Seq::One))
    }

    pub fn of(budget: &Budget, items: impl IntoIterator<Item = Res<Item>>) -> Res<Seq> {
        Seq::collect(budget, |sink| feed(items, |item| budget.work(1).map_err(Into::into).and_then(|()| sink(item?))))
    }

    pub fn stream(&self, budget: &Budget, sink: Sink) -> Res<Flow> {
        feed(self.iter(), |item| {
            budget.work(1)?;
            sink(item.clone())
        })
    }

    /// The effective boolean value.
    pub fn truth(&self) -> Res<bool> {
        match &**self {
            [] => Ok(false),
            [Item::Node(_), ..] => Ok(true),
            [Item::Atomic(value)] => value.truth(),
            _ => fail("FORG0006", "a sequence of several atomic values is neither true nor false"),
        }
    }

    pub fn into_items(self) -> Vec<Item> {
        match self {
            Seq::Many(shared) => Rc::try_unwrap(shared).map_or_else(|shared| shared.items.clone(), |own| own.items),
            other => other.to_vec(),
        }
    }
}

impl Deref for Seq {
    type Target = [Item];

    #[inline]
    fn deref(&self) -> &[Item] {
        match self {
            Seq::Empty => &[],
            Seq::One(item) => std::slice::from_ref(item),
            Seq::Many(buffer) => &buffer.items,
        }
    }
}

impl From<Buffer> for Seq {
    fn from(mut buffer: Buffer) -> Seq {
        match buffer.items.len() {
            0 | 1 => buffer.items.pop().into(),
            _ => Seq::Many(Rc::new(buffer)),
        }
    }
}

impl<T: Into<Item>> From<Option<T>> for Seq {
    fn from(item: Option<T>) -> Seq {
        item.map_or(Seq::Empty, |item| Seq::One(item.into()))
    }
}

macro_rules! items_from {
    ($($type:ty => $make:expr,)*) => {$(
        impl From<$type> for Item {
            #[inline]
            fn from(value: $type) -> Item {
                $make(value)
            }
        }

        impl From<$type> for Seq {
            #[inline]
            fn from(value: $type) -> Seq {
                Seq::One(value.into())
            }
        }
    )*};
}

items_from! {
    NodeRef => Item::Node,
    tree::Node => |node| Item::Node(NodeRef::Stored(node)),
    Atomic => Item::Atomic,
    Text => |text| Item::Atomic(Atomic::String(text)),
    bool => |boolean| Item::Atomic(Atomic::Boolean(boolean)),
    f64 => |number: f64| Item::Atomic(number.into()),
    usize => |count: usize| Item::Atomic((count as f64).into()),
}
