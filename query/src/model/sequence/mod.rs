//! Sequences, and the items that hold sequences themselves: maps, arrays and functions.

mod array;
mod buffer;
mod copied;
mod function;
mod item;
mod map;

use std::ops::Range;
use std::rc::Rc;

use tree::{Budget, Fault};

use super::atomic::Atomic;
use super::dialect::Dialect;
use super::memory::Text;
use super::node::NodeRef;
use crate::error::{Res, fail};
pub use array::Array;
pub use buffer::Buffer;
pub use function::{Code, Focus, Function};
pub use item::Item;
pub use map::Map;

/// How deep maps, arrays and functions may lie within each other. Comparing, writing and dropping them recurses.
const NESTING: u16 = 2000;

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

#[derive(Clone, Debug, Default)]
pub enum Seq {
    #[default]
    Empty,
    One(Item),
    /// Two or more items of a buffer.
    Many(Rc<Buffer>, Range<usize>),
    /// Two or more integers, which are made only when they are asked for.
    Integers(Rc<Integers>),
}

#[derive(Clone, Copy, Debug)]
pub struct Integers {
    pub first: i128,
    /// 1 or -1.
    pub step: i128,
    pub count: usize,
    pub dialect: Dialect,
}

impl Integers {
    pub fn at(&self, index: usize) -> i128 {
        self.first + self.step * index as i128
    }
}

impl From<Integers> for Seq {
    fn from(integers: Integers) -> Seq {
        match integers.count {
            0 => Seq::Empty,
            1 => integers.dialect.integer(integers.first).into(),
            _ => Seq::Integers(Rc::new(integers)),
        }
    }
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

    #[inline]
    pub fn len(&self) -> usize {
        match self {
            Seq::Empty => 0,
            Seq::One(_) => 1,
            Seq::Many(_, range) => range.len(),
            Seq::Integers(integers) => integers.count,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        matches!(self, Seq::Empty)
    }

    /// Its items that are in memory: all of them, unless they are a range of integers.
    #[inline]
    pub fn held(&self) -> &[Item] {
        match self {
            Seq::Empty | Seq::Integers(_) => &[],
            Seq::One(item) => std::slice::from_ref(item),
            Seq::Many(buffer, range) => &buffer.items[range.clone()],
        }
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<Item> {
        match self {
            Seq::Integers(all) => (index < all.count).then(|| all.dialect.integer(all.at(index)).into()),
            _ => self.held().get(index).cloned(),
        }
    }

    /// Whoever goes through all of them must pay for each, since a range may be very long.
    pub fn iter(&self) -> impl Iterator<Item = Item> + Clone {
        (0..self.len()).filter_map(|index| self.get(index))
    }

    /// Up to `take` items after the first `skip`, without a copy.
    pub fn slice(&self, skip: usize, take: usize) -> Seq {
        match (self, self.len().saturating_sub(skip).min(take)) {
            (Seq::Many(buffer, all), count @ 2..) => {
                Seq::Many(buffer.clone(), all.start + skip..all.start + skip + count)
            }
            (Seq::Integers(all), count @ 2..) => Integers { first: all.at(skip), count, ..**all }.into(),
            (_, 0) => Seq::Empty,
            _ => self.get(skip).into(),
        }
    }

    pub fn reversed(&self, budget: &Budget) -> Res<Seq> {
        match self {
            Seq::Integers(all) => Ok(Integers { first: all.at(all.count - 1), step: -all.step, ..**all }.into()),
            _ => Seq::of(budget, self.held().iter().rev().cloned().map(Ok)),
        }
    }

    #[inline]
    pub fn stream(&self, budget: &Budget, sink: Sink) -> Res<Flow> {
        let mut give = |item| {
            budget.work(1)?;
            sink(item)
        };
        if let Seq::Integers(_) = self { feed(self.iter(), give) } else { feed(self.held(), |item| give(item.clone())) }
    }

    /// The effective boolean value.
    pub fn truth(&self) -> Res<bool> {
        match (self, self.held()) {
            (Seq::Empty, _) => Ok(false),
            (_, [Item::Node(_), ..]) => Ok(true),
            (_, [Item::Atomic(value)]) => value.truth(),
            (_, [_]) => fail("FORG0006", "a map, an array or a function is neither true nor false"),
            _ => fail("FORG0006", "a sequence of several atomic values is neither true nor false"),
        }
    }

    pub fn into_items(self, budget: &Budget) -> Res<Vec<Item>> {
        Ok(match self {
            Seq::Integers(_) => Seq::of(budget, self.iter().map(Ok))?.into_items(budget)?,
            Seq::Many(shared, range) if range.len() == shared.items.len() => {
                Rc::try_unwrap(shared).map_or_else(|shared| shared.items.clone(), |own| own.items)
            }
            other => other.held().to_vec(),
        })
    }

    /// The nesting of a map, an array or a function that holds this.
    fn nesting_around(&self, budget: &Budget) -> Res<u16> {
        budget.work(1 + self.held().len() / 8)?;
        match self.held().iter().map(Item::nesting).max().unwrap_or(0) {
            NESTING.. => {
                let message =
                    format!("maps, arrays and functions lie too deep in each other: {NESTING} is the fixed limit");
                Err(Fault::Limit(message).into())
            }
            deepest => Ok(deepest + 1),
        }
    }
}

impl From<Buffer> for Seq {
    fn from(mut buffer: Buffer) -> Seq {
        match buffer.items.len() {
            0 | 1 => buffer.items.pop().into(),
            count => Seq::Many(Rc::new(buffer), 0..count),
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
    Text => |text: Text| Item::Atomic(text.into()),
    bool => |boolean| Item::Atomic(Atomic::Boolean(boolean)),
    Map => Item::Map,
    Array => Item::Array,
    Function => |function| Item::Function(Rc::new(function)),
}
