//! Paths, as the hops that will be made.

use dataguide::{Pattern, Test};

use super::{Expr, Memo};
use crate::model::axes::Axis;

#[derive(Debug)]
pub struct Path {
    pub start: Expr,
    pub hops: Vec<Hop>,
    pub join: Option<Join>,
}

/// One or more steps, and the predicates of the last.
#[derive(Debug)]
pub struct Hop {
    pub walk: Walk,
    pub predicates: Vec<Predicate>,
    pub lookup: Option<Lookup>,
}

#[derive(Debug)]
pub enum Walk {
    /// Downward steps. If `by_parent`, positions count among the matches of each parent, as in `//a[1]`.
    Down {
        pattern: Pattern,
        by_parent: bool,
    },
    Axis(Axis, Test),
    /// A step that is any other expression.
    Map(Expr),
    /// No step: the predicates are on the whole sequence so far.
    Filter,
}

/// A predicate that the view can test while it selects: it compares the nodes at `key` with values from elsewhere.
#[derive(Debug)]
pub struct Lookup {
    pub predicate: usize,
    /// A later predicate that bounds the same key from the other side.
    pub opposite: Option<usize>,
    pub key: Pattern,
    pub is_equality: bool,
    /// For an equality, the later ones on other keys, each with its predicate. One of them may single out fewer nodes.
    pub rivals: Vec<(usize, Pattern)>,
    /// In XQuery, the comparisons up to the last of all these, each with its key. They may fail on a node that the view
    /// leaves out, so the view is first asked whether there is one.
    pub guards: Vec<(usize, Pattern)>,
}

/// A predicate of a path in a loop, that compares a key with values that change, while all before it stays the same.
#[derive(Clone, Copy, Debug)]
pub struct Join {
    pub hop: usize,
    pub predicate: usize,
    pub memo: Memo,
}

#[derive(Debug)]
pub struct Predicate {
    pub test: Expr,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// True or false of an item, wherever it stands.
    Plain,
    /// The same for every item; a number picks one.
    Nth,
    Last,
    /// False from some position on: see [`Expr::position_limit`].
    Until,
    Positional,
}
