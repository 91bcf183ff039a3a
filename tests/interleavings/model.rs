//! Whole documents as text. A request runs on trees that its expression constructs from that text, and an update is a
//! `copy … modify` of them, so no fragment, label, index, lock or version has a part in the answer.

use query::{Environment, Error, Value};
use tree::{Fault, Sandbox, View};

use crate::grammar::Request;
use crate::history::{Documents, canonical};

/// Errors count as one answer: which of two a request meets first is not promised.
pub const FAILED: &str = "failed";

pub fn answer(documents: &mut Documents, request: &Request) -> String {
    let done = |changed: bool| changed.then(|| "done".to_owned());
    let answer = match request {
        Request::Query(text) => {
            let (prolog, body) = text.split_at(text.rfind("};").map_or(0, |end| end + 2));
            evaluate(documents, &format!("{prolog} let {} return ({body})", trees(documents))).map(|all| shown(&all))
        }
        Request::Update(text) => done(update(documents, [text])),
        Request::Patch(_, operations) => done(update(documents, operations.iter().flat_map(|both| &both.1))),
        Request::Put(name, xml) => Some(format!("done {}", documents.insert(name, xml.clone()).is_some())),
        Request::Get(name) => documents.get(name).map(|xml| canonical(xml)),
        Request::Delete(name) => done(documents.remove(name).is_some()),
    };
    answer.unwrap_or(FAILED.into())
}

fn trees(documents: &Documents) -> String {
    let tree = |(name, xml)| format!("${name} := document {{ <w>{xml}</w>/node() }}");
    documents.iter().map(tree).collect::<Vec<_>>().join(", ")
}

/// `doc()` of a document that is not there stays as it is, and fails in the empty collection.
fn evaluate(documents: &Documents, text: &str) -> Option<Vec<String>> {
    let all: Vec<String> = documents.keys().map(|name| format!("${name}")).collect();
    let text = text.replace("collection()", &format!("({})", all.join(", ")));
    let text = documents.keys().fold(text, |text, name| text.replace(&format!("doc('{name}')"), &format!("${name}")));
    match values(&Sandbox::new(2).view(), &text) {
        Err(Error::Dynamic { .. } | Error::Fault(Fault::InvalidDocument(_))) => None,
        values => Some(values.unwrap()),
    }
}

/// The values of an expression's items.
fn values(view: &View, text: &str) -> Result<Vec<String>, Error> {
    let outcome = query::compile(text, &Environment::default())?.evaluate(view, None, &[])?;
    let value = |item: &query::Item| match item.render(view)?.value {
        Value::Text(text) | Value::Number(text) | Value::Json(text) => Ok(text),
        Value::Boolean(truth) => Ok(truth.to_string()),
    };
    outcome.items.iter().map(value).collect()
}

pub fn shown(values: &[String]) -> String {
    values.iter().map(|value| canonical(value) + "; ").collect()
}

/// Applies all of the updates, one after the other, or none.
fn update<'a>(documents: &mut Documents, updates: impl IntoIterator<Item = &'a String>) -> bool {
    let changed = updates.into_iter().try_fold(documents.clone(), |before, update| {
        let after = evaluate(&before, &format!("copy {} modify ({update}) return collection()", trees(&before)))?;
        let well_formed = after.iter().all(|xml| roxmltree::Document::parse(xml).is_ok());
        well_formed.then(|| before.into_keys().zip(after).collect())
    });
    changed.map(|changed| *documents = changed).is_some()
}
