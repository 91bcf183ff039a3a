//! Functions as values. They name their code by its number, and hold the values that it will need.

use std::fmt;
use std::sync::Arc;

use tree::{Budget, QName};

use super::{Item, Seq};
use crate::error::Res;
use crate::model::memory::Charge;
use crate::model::sequence_type::Signature;
use crate::model::types::AtomicType;

#[derive(Debug)]
pub struct Function {
    pub name: Option<Arc<QName>>,
    pub signature: Arc<Signature>,
    pub code: Code,
    pub(super) nesting: u16,
    _charge: Charge,
}

#[derive(Debug)]
pub enum Code {
    /// A function of the program, with the values of the variables that it uses from around it.
    Written { index: usize, captured: Box<[Seq]> },
    /// A function of the library, with the module and the focus where it was named.
    Builtin { index: usize, module: usize, focus: Focus },
    /// The constructor of an atomic type.
    Cast { to: AtomicType, module: usize },
    /// Another function, with some of its arguments given already.
    Partial { target: Item, arguments: Box<[Option<Seq>]> },
    /// Another function, whose arguments and result are converted to this one's signature.
    Coerced(Item),
    /// The `next` of a random number generator with this state.
    NextRandom(u64),
    /// The `permute` of one.
    Permute(u64),
}

#[derive(Clone, Debug)]
pub enum Focus {
    Absent,
    /// The documents of the request.
    Documents,
    Item {
        item: Item,
        position: usize,
        size: usize,
    },
}

impl Function {
    pub fn new(budget: &Budget, name: Option<Arc<QName>>, signature: Arc<Signature>, code: Code) -> Res<Function> {
        let of_item = |item: &Item| Seq::One(item.clone()).nesting_around(budget);
        let deepest = |floor: u16, value: &Seq| value.nesting_around(budget).map(|nesting| nesting.max(floor));
        let (nesting, held) = match &code {
            Code::Written { captured, .. } => (captured.iter().try_fold(1, deepest)?, captured.len()),
            Code::Partial { target, arguments } => {
                (arguments.iter().flatten().try_fold(of_item(target)?, deepest)?, arguments.len())
            }
            Code::Coerced(item) | Code::Builtin { focus: Focus::Item { item, .. }, .. } => (of_item(item)?, 0),
            _ => (1, 0),
        };
        let mut charge = Charge::default();
        budget.work(signature.parameters.len())?;
        charge.grow(budget, size_of::<Function>() + (held + signature.parameters.len()) * 2 * size_of::<Seq>())?;
        Ok(Function { name, signature, code, nesting, _charge: charge })
    }
}

/// Its name and arity, as a reference to it is written.
impl fmt::Display for Function {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let arity = self.signature.parameters.len();
        match &self.name {
            Some(name) => write!(f, "{name}#{arity}"),
            None => write!(f, "(anonymous-function)#{arity}"),
        }
    }
}
