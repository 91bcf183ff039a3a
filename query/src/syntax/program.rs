//! A whole compiled expression, with the functions, variables and settings of its prolog and of its modules.

use std::sync::Arc;

use dataguide::Test;
use datatypes::DecimalFormat;
use serialization::Parameters;
use tree::QName;

use super::{Expr, Namespaces, Variable};
use crate::error::Sources;
use crate::model::built::CopyMode;
use crate::model::collation::Collation;
use crate::model::dialect::Dialect;
use crate::model::sequence_type::{ItemType, SequenceType, Signature};

#[derive(Debug)]
pub struct Program {
    pub main: Body,
    /// Declared and inline ones.
    pub functions: Vec<Function>,
    pub globals: Vec<Global>,
    /// The main module, and then those that it imports.
    pub modules: Vec<Settings>,
    pub context_item: Option<ContextItem>,
    /// What `declare option output:…` says, if anything.
    pub output: Option<Box<Parameters>>,
    /// The name of the collection.
    pub collection: Box<str>,
    /// How many memos there are.
    pub memos: usize,
    pub is_updating: bool,
    /// The name tests of all steps.
    pub names: Vec<Test>,
    pub sources: Sources,
}

/// What the prolog of a module sets for its evaluation.
#[derive(Clone, Debug)]
pub struct Settings {
    pub dialect: Dialect,
    pub namespaces: Namespaces,
    pub copy_mode: CopyMode,
    pub collation: Collation,
    pub base_uri: Option<Arc<str>>,
    /// The default one has an empty name.
    pub decimal_formats: Vec<(QName, DecimalFormat)>,
}

/// An expression with a frame of its own.
#[derive(Debug)]
pub struct Body {
    pub expr: Expr,
    pub slots: usize,
    pub module: usize,
}

#[derive(Debug)]
pub struct Function {
    /// An inline function has none.
    pub name: Option<Arc<QName>>,
    pub parameters: Vec<Variable>,
    pub signature: Arc<Signature>,
    pub is_updating: bool,
    pub is_private: bool,
    pub body: Body,
}

#[derive(Debug)]
pub struct Global {
    pub name: QName,
    pub declared: Option<SequenceType>,
    /// Whether the request may give its value.
    pub is_external: bool,
    pub is_private: bool,
    pub value: Option<Body>,
    pub module: usize,
}

/// What `declare context item` says. Without a value, the context stays the documents of the request.
#[derive(Debug)]
pub struct ContextItem {
    pub declared: ItemType,
    pub value: Option<Body>,
}

impl Program {
    pub fn dialect(&self) -> Dialect {
        self.modules[0].dialect
    }
}
