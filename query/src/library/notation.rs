//! Reads the rows of the table of functions.
//!
//! A row is `name(required, required; optional, optional) result`. A type is written as in XQuery, but without `xs:`
//! and without parentheses, and `call<a b: c>` is a function from `a` and `b` to `c`. A last parameter that ends in `=.`,
//! `=string` or `=root` is taken from the focus if it is left out, and one that ends in `...` may be repeated.

use std::sync::Arc;

use dataguide::{Kind, Test};
use tree::QName;

use super::table::Builtin;
use super::{ARRAY, Definition, FUNCTIONS, Implied, MAP, MATH, XPATH_1};
use crate::model::sequence_type::{ItemType, SequenceType, Signature};
use crate::model::types::AtomicType;

pub fn definition((index, (builtin, row)): (usize, (Builtin, String))) -> Definition {
    let (name, rest) = row.split_once('(').expect("a row has parameters");
    let (parameters, result) = rest.split_once(") ").expect("a row has a result");
    let (parameters, implied) = match parameters.split_once('=') {
        None => (parameters, Implied::Nothing),
        Some((parameters, ".")) => (parameters, Implied::Context),
        Some((parameters, "string")) => (parameters, Implied::ContextString),
        Some((parameters, _)) => (parameters, Implied::Root),
    };
    let types = |list: &str| -> Vec<SequenceType> {
        list.trim_end_matches('.').split([',', ';']).map(str::trim).filter(|it| !it.is_empty()).map(sequence).collect()
    };
    let (prefix, local) = name.split_once(':').unwrap_or(("fn", name));
    let namespace = match prefix {
        "math" => MATH,
        "map" => MAP,
        "array" => ARRAY,
        _ => FUNCTIONS,
    };
    Definition {
        builtin,
        index,
        name: Arc::new(QName { prefix: prefix.into(), namespace: namespace.into(), local: local.into() }),
        least: types(parameters.split(';').next().unwrap_or_default()).len(),
        most: if parameters.ends_with("...") { usize::MAX } else { types(parameters).len() },
        parameters: types(parameters),
        result: sequence(result),
        implied,
        is_in_xpath_1: XPATH_1.split(' ').any(|known| known == name),
    }
}

fn sequence(text: &str) -> SequenceType {
    let name = text.trim_end_matches(['?', '*', '+']);
    let (least, most) = match &text[name.len()..] {
        "?" => (0, 1),
        "*" => (0, usize::MAX),
        "+" => (1, usize::MAX),
        _ => (1, 1),
    };
    SequenceType { item: item(name), least, most }
}

fn item(name: &str) -> ItemType {
    if let Some((parameters, result)) = name.strip_prefix("call<").and_then(|rest| rest.split_once(": ")) {
        let (parameters, result) =
            (parameters.split(' ').map(sequence).collect(), sequence(result.trim_end_matches('>')));
        return ItemType::Function(Some(Arc::new(Signature { parameters, result })));
    }
    match name {
        "item" => ItemType::Any,
        "node" => ItemType::Node(Test::default()),
        "element" => ItemType::Node(Test::of_kind(Kind::Element)),
        "document" => ItemType::Node(Test::of_kind(Kind::Document)),
        "function" => ItemType::Function(None),
        "map" => ItemType::Map(None),
        "array" => ItemType::Array(None),
        "atomic" => ItemType::Atomic(AtomicType::Any),
        _ => ItemType::Atomic(AtomicType::named(name).expect("a row names known types")),
    }
}
