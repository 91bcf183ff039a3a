//! The tree of a compiled expression. It is its own plan: paths are held as the hops that will be made.

mod flwor;
mod needs;
mod path;
mod program;

use std::sync::Arc;

use dataguide::Test;
use tree::{Binding, Comparison, Place, QName};

use crate::library::{Builtin, Definition, Documents, Environment};
use crate::model::arithmetic::Operator;
use crate::model::atomic::Atomic;
use crate::model::sequence_type::SequenceType;
use crate::model::types::AtomicType;
pub use flwor::{Boundary, Clause, Flwor, GroupKey, OrderKey, Window};
pub use needs::{Needs, Part, Slots};
pub use path::{Hop, Join, Lookup, Path, Predicate, Role, Walk};
pub use program::{Body, ContextItem, Function, Global, Program, Settings};

/// A local variable's place in the frame of its function. Inner variables have higher slots than those around them.
pub type Slot = usize;

/// The first slot of an inline function. It is bound at each call, and stands for all the variables that were captured.
pub const CAPTURES: Slot = 0;

/// The most arguments of a function that is a value.
pub const MOST_ARGUMENTS: usize = 1 << 17;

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
    /// A variable from around an inline function.
    Captured(usize),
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
    /// `a ! b`
    Each(Box<[Expr; 2]>),
    Set(Box<Expr>, Vec<(SetOperator, Expr)>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Compare(Comparator, Box<[Expr; 2]>),
    Arithmetic(Box<Expr>, Vec<(Operator, Expr)>),
    Range(Box<[Expr; 2]>),
    If(Box<[Expr; 3]>),
    Flwor(Box<Flwor>),
    /// Each case has its values and its result. The last one is the default, and has no values.
    Switch(Box<Expr>, Vec<(Vec<Expr>, Expr)>),
    /// The last case is the default, and has no types.
    Typeswitch(Box<Expr>, Vec<TypeCase>),
    Try(Box<Expr>, Vec<Catch>),
    InstanceOf(Box<Expr>, Box<SequenceType>),
    Treat(Box<Expr>, Box<SequenceType>),
    Cast(Box<Cast>),
    Builtin(&'static Definition, Vec<Expr>),
    Call(usize, Vec<Expr>),
    /// A function as a value, with the variables that it captures.
    Function(Reference, Vec<Expr>),
    /// The call of a function that is a value. If an argument is left out, the result is a function of the rest.
    Apply(Box<Expr>, Vec<Option<Expr>>),
    Map(Vec<[Expr; 2]>),
    /// `[a, b]`
    SquareArray(Vec<Expr>),
    /// `array { a }`, which has a member for each item.
    CurlyArray(Box<Expr>),
    /// `a?key`, or without a key `a?*`.
    Member(Box<Expr>, Option<Box<Expr>>),
    Construct(Box<Constructor>),
    Update(Box<UpdateExpr>),
    /// `update:output(a)`
    Output(Box<Expr>),
    Transform(Box<Transform>),
    /// An expression in a loop that does not change with it.
    Hoisted(Memo, Box<Expr>),
}

#[derive(Clone, Copy, Debug)]
pub enum Reference {
    Written(usize),
    /// With its arity.
    Builtin(&'static Definition, usize),
    Cast(AtomicType),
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
pub struct TypeCase {
    pub slot: Slot,
    pub types: Vec<SequenceType>,
    pub result: Expr,
}

/// The local names of the variables that a `catch` binds, in the order of their slots.
pub const CATCH_VARIABLES: [&str; 7] =
    ["code", "description", "value", "module", "line-number", "column-number", "additional"];

#[derive(Debug)]
pub struct Catch {
    pub names: Vec<Test>,
    /// The slot of the first of [`CATCH_VARIABLES`].
    pub slot: Slot,
    pub result: Expr,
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
    /// Written as XML, so that it can be built in its parent's tree.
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
        matches!(self.op, Op::Builtin(own, _) if own.builtin == builtin)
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
            Op::Builtin(definition, _) => definition.builtin == Builtin::Documents(Documents::Id),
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
                let is_position = position.is_builtin(Builtin::Environment(Environment::Position));
                let limits = matches!(how, Equal | Less | LessOrEqual) && is_position;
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
