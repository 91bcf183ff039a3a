//! The clauses of a FLWOR expression. Each takes a stream of tuples of variables, and gives another.

use super::{Expr, Slot, Variable};
use crate::model::collation::Collation;

#[derive(Debug)]
pub struct Flwor {
    pub clauses: Vec<Clause>,
    pub result: Expr,
}

#[derive(Debug)]
pub enum Clause {
    For {
        variable: Variable,
        position: Option<Slot>,
        allows_empty: bool,
        source: Expr,
    },
    Let {
        variable: Variable,
        value: Expr,
    },
    Where(Expr),
    Window(Box<Window>),
    /// `counter` is a slot that no expression can name.
    Count {
        slot: Slot,
        counter: Slot,
    },
    /// `kept` are the variables that are sorted along.
    Order {
        keys: Vec<OrderKey>,
        kept: Vec<Slot>,
    },
    /// Every variable gets a new slot. Each of `merged` is the slot before and the one after.
    Group {
        keys: Vec<GroupKey>,
        merged: Vec<(Slot, Slot)>,
    },
}

#[derive(Debug)]
pub struct OrderKey {
    pub key: Expr,
    pub descending: bool,
    pub empty_greatest: bool,
    pub collation: Collation,
}

#[derive(Debug)]
pub struct GroupKey {
    pub key: Expr,
    pub slot: Slot,
    pub collation: Collation,
}

#[derive(Debug)]
pub struct Window {
    pub variable: Variable,
    pub is_sliding: bool,
    pub source: Expr,
    pub start: Boundary,
    pub end: Option<Boundary>,
    /// `only end`: a window whose end is not found is dropped.
    pub must_end: bool,
}

/// The condition for the start or the end of a window.
#[derive(Debug)]
pub struct Boundary {
    /// The variables for the item, its position, the item before it and the one after it.
    pub slots: [Option<Slot>; 4],
    pub test: Expr,
}

impl Clause {
    /// The variables that it binds, in the order of their slots.
    pub fn binds(&self) -> Vec<Slot> {
        match self {
            Clause::For { variable, position, .. } => [variable.slot].into_iter().chain(*position).collect(),
            Clause::Let { variable, .. } => vec![variable.slot],
            Clause::Count { slot, .. } => vec![*slot],
            Clause::Window(window) => {
                let boundaries = [&window.start].into_iter().chain(&window.end);
                boundaries.flat_map(|boundary| boundary.slots).flatten().chain([window.variable.slot]).collect()
            }
            Clause::Group { keys, merged } => {
                merged.iter().map(|pair| pair.1).chain(keys.iter().map(|key| key.slot)).collect()
            }
            Clause::Where(_) | Clause::Order { .. } => Vec::new(),
        }
    }

    /// Whether it needs all tuples before it can give one.
    pub fn is_blocking(&self) -> bool {
        matches!(self, Clause::Order { .. } | Clause::Group { .. })
    }
}
