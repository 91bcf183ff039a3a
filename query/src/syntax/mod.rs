//! The tree of a compiled expression. It is its own plan: paths are held as the hops that will be made.

pub mod builtin;
mod needs;

use std::sync::Arc;

use dataguide::{Pattern, Test};
use tree::{Binding, Comparison, Place, QName};

use crate::model::arithmetic::Operator;
use crate::model::atomic::Atomic;
use crate::model::axes::Axis;
use crate::model::built::CopyMode;
use crate::model::types::AtomicType;
use builtin::{Builtin, Nodes};
pub use needs::{Needs, Part, Slots};

/// A local variable's place in the frame of its function. Inner variables have higher slots than those around them.
pub type Slot = usize;

#[derive(Debug)]
pub struct Program {
    pub main: Body,
    pub functions: Vec<Function>,
    pub globals: Vec<Global>,
    pub copy_mode: CopyMode,
    /// How many [`Memo`]s there are.
    pub memos: usize,
    pub is_updating: bool,
    /// The name tests of all steps.
    pub names: Vec<Test>,
}

/// An expression with a frame of its own.
#[derive(Debug)]
pub struct Body {
    pub expr: Expr,
    pub slots: usize,
}

/// Its parameters have the first slots.
#[derive(Debug)]
pub struct Function {
    pub name: QName,
    pub parameters: Vec<Variable>,
    pub result: Option<SequenceType>,
    pub is_updating: bool,
    pub body: Body,
}

#[derive(Debug)]
pub struct Global {
    pub name: QName,
    pub declared: Option<SequenceType>,
    /// Whether the request may give its value.
    pub is_external: bool,
    pub value: Option<Body>,
}

#[derive(Debug)]
pub struct Variable {
    pub slot: Slot,
    pub declared: Option<SequenceType>,
}

#[derive(Debug)]
pub struct Expr {
    pub op: Op,
    /// Where it stands in the text.
    pub at: u32,
    pub needs: Needs,
}

#[derive(Debug)]
pub enum Op {
    Literal(Atomic),
    Sequence(Vec<Expr>),
    Local(Slot),
    Global(usize),
    /// The context item.
    Context,
    /// The root of the context node.
    Root,
    /// The documents of the request: `/` and `.` where there is no other context.
    Documents,
    /// Every document, whichever one the request names.
    Collection,
    Path(Box<Path>),
    Set(Box<Expr>, Vec<(SetOperator, Expr)>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Compare(Comparator, Box<[Expr; 2]>),
    Arithmetic(Box<Expr>, Vec<(Operator, Expr)>),
    Range(Box<[Expr; 2]>),
    If(Box<[Expr; 3]>),
    Flwor(Box<Flwor>),
    /// The last case is the default.
    Typeswitch(Box<Expr>, Vec<(Variable, Expr)>),
    InstanceOf(Box<Expr>, SequenceType),
    Treat(Box<Expr>, SequenceType),
    Cast(Box<Cast>),
    Builtin(Builtin, Vec<Expr>),
    Call(usize, Vec<Expr>),
    Construct(Box<Constructor>),
    Update(Box<UpdateExpr>),
    Transform(Box<Transform>),
    /// An expression in a loop that does not change with it.
    Hoisted(Memo, Box<Expr>),
}

/// Something computed once and kept, until the innermost variable or the root that it depends on changes.
#[derive(Clone, Copy, Debug)]
pub struct Memo {
    pub index: usize,
    pub variable: Option<Slot>,
    pub root: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetOperator {
    Union,
    Intersect,
    Except,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparator {
    General(Comparison),
    Value(Comparison),
    Node(Comparison),
}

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

#[derive(Debug)]
pub struct Flwor {
    pub clauses: Vec<Clause>,
    pub order: Vec<OrderKey>,
    pub result: Expr,
}

#[derive(Debug)]
pub enum Clause {
    For { variable: Variable, position: Option<Slot>, source: Expr },
    Let { variable: Variable, value: Expr },
    Where(Expr),
}

#[derive(Debug)]
pub struct OrderKey {
    pub key: Expr,
    pub descending: bool,
    pub empty_greatest: bool,
}

#[derive(Clone, Debug)]
pub struct SequenceType {
    pub item: ItemType,
    pub least: usize,
    pub most: usize,
    /// As it was written.
    pub text: Box<str>,
}

#[derive(Clone, Debug)]
pub enum ItemType {
    Any,
    Atomic(AtomicType),
    Node(Test),
    /// A document whose root element passes the test.
    Document(Test),
}

/// The prefixes known at some place in the text. Later ones win.
pub type Namespaces = Arc<Vec<Binding>>;

#[derive(Debug)]
pub struct Cast {
    pub value: Expr,
    pub to: AtomicType,
    pub allows_empty: bool,
    /// `castable as`: the result is whether the cast would succeed.
    pub only_asks: bool,
    pub namespaces: Namespaces,
}

#[derive(Debug)]
pub enum NodeName {
    None,
    Fixed(Arc<QName>),
    Computed(Expr, Namespaces),
}

#[derive(Debug)]
pub struct Constructor {
    pub kind: dataguide::Kind,
    pub name: NodeName,
    pub bindings: Vec<Binding>,
    /// Within each part, adjacent atomic values are joined by spaces.
    pub content: Vec<Expr>,
    /// Written as XML.
    pub is_direct: bool,
}

#[derive(Debug)]
pub struct UpdateExpr {
    pub verb: Verb,
    pub target: Expr,
    /// What is inserted or moved, or the new value or name.
    pub source: Expr,
}

#[derive(Debug)]
pub enum Verb {
    Insert(Place),
    Move(Place),
    Delete,
    Replace,
    ReplaceValue,
    Rename(Namespaces),
}

#[derive(Debug)]
pub struct Transform {
    pub copies: Vec<(Slot, Expr)>,
    pub modify: Expr,
    pub result: Expr,
}

impl Expr {
    pub fn new(op: Op, at: u32) -> Expr {
        let mut expr = Expr { op, at, needs: Needs::default() };
        expr.refresh();
        expr
    }

    pub fn empty(at: u32) -> Expr {
        Expr::new(Op::Sequence(Vec::new()), at)
    }

    pub fn take(&mut self) -> Expr {
        std::mem::replace(self, Expr::empty(self.at))
    }

    pub fn is_builtin(&self, builtin: Builtin) -> bool {
        matches!(self.op, Op::Builtin(own, _) if own == builtin)
    }

    /// Whether its result is known to hold only nodes.
    pub fn gives_nodes(&self) -> bool {
        match &self.op {
            Op::Path(path) => match path.hops.iter().rev().find(|hop| !matches!(hop.walk, Walk::Filter)) {
                Some(Hop { walk: Walk::Map(step), .. }) => step.gives_nodes(),
                Some(_) => true,
                None => path.start.gives_nodes(),
            },
            Op::Hoisted(_, inner) => inner.gives_nodes(),
            Op::Builtin(builtin, _) => *builtin == Builtin::Nodes(Nodes::Id),
            op => matches!(op, Op::Root | Op::Documents | Op::Collection | Op::Set(..) | Op::Construct(_)),
        }
    }

    /// The `n` of `position() < n`, `<= n` or `= n`, alone or among conjuncts, and which of these it is.
    pub fn position_limit(&self) -> Option<(Comparison, &Expr)> {
        use Comparison::{Equal, Less, LessOrEqual};
        match &self.op {
            Op::And(conjuncts) => conjuncts.iter().find_map(Expr::position_limit),
            Op::Compare(Comparator::General(how) | Comparator::Value(how), sides) => {
                let [position, limit] = &**sides;
                let limits = matches!(how, Equal | Less | LessOrEqual) && position.is_builtin(Builtin::Position);
                (limits && !limit.needs.varies_by_item() && !limit.needs.root).then_some((*how, limit))
            }
            _ => None,
        }
    }

    /// The alternatives of an `or`, or the expression itself.
    pub fn alternatives(&self) -> &[Expr] {
        if let Op::Or(alternatives) = &self.op { alternatives } else { std::slice::from_ref(self) }
    }

    /// The comparator and the two sides of a comparison.
    pub fn comparison(&self) -> Option<(Comparator, &Expr, &Expr)> {
        if let Op::Compare(comparator, sides) = &self.op { Some((*comparator, &sides[0], &sides[1])) } else { None }
    }
}
