//! The names and signatures of the built-in functions. Their code is in `eval/functions/`.

mod notation;
mod table;

use std::sync::{Arc, LazyLock};

use rustc_hash::FxHashMap;
use tree::QName;

use crate::model::sequence_type::{ItemType, SequenceType, Signature};
use crate::model::types::AtomicType;
pub use table::{
    Arrays, Builtin, Dates, Documents, Environment, Formats, HigherOrder, Maps, Matching, Math, Names, Nodes, Numbers,
    Sequences, Strings, Texts,
};

pub const FUNCTIONS: &str = "http://www.w3.org/2005/xpath-functions";
pub const MATH: &str = "http://www.w3.org/2005/xpath-functions/math";
pub const MAP: &str = "http://www.w3.org/2005/xpath-functions/map";
pub const ARRAY: &str = "http://www.w3.org/2005/xpath-functions/array";
pub const SCHEMA: &str = "http://www.w3.org/2001/XMLSchema";
pub const ERRORS: &str = "http://www.w3.org/2005/xqt-errors";
pub const OUTPUT: &str = "http://www.w3.org/2010/xslt-xquery-serialization";

/// The functions that XPath 1.0 has.
const XPATH_1: &str = "last position count id local-name namespace-uri name string concat starts-with contains \
    substring-before substring-after substring string-length normalize-space translate boolean not true false lang \
    number sum floor ceiling round";

/// What stands in for a last argument that is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Implied {
    Nothing,
    Context,
    /// The string value of the context item.
    ContextString,
    /// The document of the context node.
    Root,
}

#[derive(Debug)]
pub struct Definition {
    pub builtin: Builtin,
    /// Its place among all definitions.
    pub index: usize,
    pub name: Arc<QName>,
    /// The last parameter of `concat` stands for all further ones.
    parameters: Vec<SequenceType>,
    result: SequenceType,
    pub least: usize,
    pub most: usize,
    pub implied: Implied,
    pub is_in_xpath_1: bool,
}

struct Library {
    definitions: Vec<Definition>,
    by_name: FxHashMap<Arc<str>, Vec<usize>>,
}

static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
    let definitions: Vec<Definition> = table::rows().enumerate().map(notation::definition).collect();
    let mut by_name: FxHashMap<Arc<str>, Vec<usize>> = FxHashMap::default();
    for definition in &definitions {
        by_name.entry(definition.name.local.clone()).or_default().push(definition.index);
    }
    Library { definitions, by_name }
});

pub fn all() -> &'static [Definition] {
    &LIBRARY.definitions
}

pub fn named(namespace: &str, local: &str) -> Option<&'static Definition> {
    let namesakes = LIBRARY.by_name.get(local)?.iter().map(|index| &all()[*index]);
    namesakes.into_iter().find(|definition| *definition.name.namespace == *namespace)
}

/// A function of the `fn` namespace that the parser calls on its own account.
pub fn standard(local: &str) -> &'static Definition {
    named(FUNCTIONS, local).expect("the library has the function")
}

impl Definition {
    pub fn takes(&self, arity: usize) -> bool {
        // The formats of dates take their last three arguments together or not at all.
        let is_partial = self.builtin == Builtin::Formats(Formats::Temporal) && (3..5).contains(&arity);
        (self.least..=self.most).contains(&arity) && !is_partial
    }

    #[inline]
    pub fn parameter(&self, index: usize) -> &SequenceType {
        &self.parameters[index.min(self.parameters.len() - 1)]
    }

    pub fn signature(&self, arity: usize) -> Signature {
        let parameters = (0..arity).map(|index| self.parameter(index).clone()).collect();
        Signature { parameters, result: self.result.clone() }
    }

    /// Whether a call with this many arguments depends on the focus.
    pub fn uses_focus(&self, arity: usize) -> bool {
        use Environment::{Last, Position};
        self.implied != Implied::Nothing && arity < self.most
            || matches!(self.builtin, Builtin::Environment(Position | Last) | Builtin::HigherOrder(HigherOrder::Lookup))
    }

    /// Whether it may make new nodes or call a function, so that two calls are not as one.
    pub fn creates(&self) -> bool {
        use Texts::{JsonToXml, ParseJson, ParseXml, ParseXmlFragment};
        matches!(self.builtin, Builtin::Texts(JsonToXml | ParseJson | ParseXml | ParseXmlFragment))
            || self.builtin == Builtin::Matching(Matching::Analyze)
            || self.parameters.iter().any(|parameter| matches!(parameter.item, ItemType::Function(_)))
    }

    /// Whether its result is known to be no number, so that as a predicate it picks no position.
    pub fn gives_no_number(&self) -> bool {
        match self.result.item {
            ItemType::Atomic(kind) => kind != AtomicType::Any && !kind.is_a(AtomicType::Numeric),
            ItemType::Any => false,
            _ => true,
        }
    }
}
