//! The JSON method.

use std::collections::HashSet;

use crate::error::{Error, excerpt};
use crate::markup;
use crate::output::{Output, Place};
use crate::parameters::Parameters;
use crate::value::Value;

pub(crate) fn write(items: &[Value], output: &mut Output) -> Result<(), Error> {
    sequence(items, 0, output)
}

fn sequence(items: &[Value], depth: usize, output: &mut Output) -> Result<(), Error> {
    match items {
        [] => output.push("null"),
        [only] => item(only, depth, output),
        _ => {
            let detail = format!("JSON has no form for a sequence of {} items; put them in an array", items.len());
            Err(Error::coded("SERE0023", detail))
        }
    }
}

fn item(value: &Value, depth: usize, output: &mut Output) -> Result<(), Error> {
    match value {
        Value::Number { lexical, .. } | Value::Typed { name: "xs:float", lexical } => match &**lexical {
            "NaN" | "INF" | "-INF" => Err(Error::coded("SERE0020", format!("JSON has no number {lexical}"))),
            _ => output.push(lexical),
        },
        Value::Boolean(value) => output.push(if *value { "true" } else { "false" }),
        Value::Text(text) | Value::Typed { lexical: text, .. } => output.quoted(text, Place::JsonString),
        Value::Name(name) => output.quoted(&name.to_string(), Place::JsonString),
        Value::Nodes(_) | Value::Attribute(_) | Value::Namespace(_) => node(value, output),
        Value::Map(entries) => object(entries, depth, output),
        Value::Array(members) => {
            output.push("[")?;
            for (at, member) in members.iter().enumerate() {
                begin_member(at == 0, depth + 1, output)?;
                sequence(member, depth + 1, output)?;
            }
            close("]", members.is_empty(), depth, output)
        }
        Value::Function { .. } => Err(Error::coded("SERE0021", "JSON has no form for a function")),
    }
}

fn object(entries: &[(Value, Vec<Value>)], depth: usize, output: &mut Output) -> Result<(), Error> {
    let mut keys = HashSet::new();
    output.push("{")?;
    for (at, (key, items)) in entries.iter().enumerate() {
        let key = key.lexical().ok_or_else(|| Error::coded("SERE0021", "the key of a map must be atomic"))?;
        if !output.parameters.allow_duplicate_names && !keys.insert(output.normalized(&key)?.into_owned()) {
            let detail = format!("two keys of a map are both written as {} (allow-duplicate-names)", excerpt(&key));
            return Err(Error::coded("SERE0022", detail));
        }
        begin_member(at == 0, depth + 1, output)?;
        output.quoted(&key, Place::JsonString)?;
        colon(output)?;
        sequence(items, depth + 1, output)?;
    }
    close("}", entries.is_empty(), depth, output)
}

/// A node becomes a string of its markup, on which no parameter but `json-node-output-method` has a bearing.
fn node(value: &Value, output: &mut Output) -> Result<(), Error> {
    let parameters = Parameters::for_method(output.parameters.json_node_output_method);
    let mut inner = Output::new(&parameters, output.budget);
    markup::write(std::slice::from_ref(value), true, &mut inner)?;
    let text = inner.finish();
    output.quoted(&text, Place::JsonString)?;
    output.budget.release(text.len());
    Ok(())
}

pub(super) fn begin_member(is_first: bool, depth: usize, output: &mut Output) -> Result<(), Error> {
    output.push(if is_first { "" } else { "," })?;
    output.line(depth)
}

pub(super) fn colon(output: &mut Output) -> Result<(), Error> {
    output.push(if output.parameters.indent { ": " } else { ":" })
}

pub(super) fn close(bracket: &str, is_empty: bool, depth: usize, output: &mut Output) -> Result<(), Error> {
    if !is_empty {
        output.line(depth)?;
    }
    output.push(bracket)
}
