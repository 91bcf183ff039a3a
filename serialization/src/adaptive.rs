//! The adaptive method, which writes any item much as a query would spell it.

use tree::{Attribute, Event, QName};

use crate::error::Error;
use crate::markup;
use crate::output::{Output, Place};
use crate::value::Value;

/// The namespaces whose functions are named by their usual prefix.
const PREFIXES: [(&str, &str); 5] = [
    ("fn", "http://www.w3.org/2005/xpath-functions"),
    ("math", "http://www.w3.org/2005/xpath-functions/math"),
    ("map", "http://www.w3.org/2005/xpath-functions/map"),
    ("array", "http://www.w3.org/2005/xpath-functions/array"),
    ("xs", "http://www.w3.org/2001/XMLSchema"),
];

pub(crate) fn write(items: &[Value], output: &mut Output) -> Result<(), Error> {
    let separator = output.parameters.item_separator.as_deref().unwrap_or("\n");
    separated(items, separator, output, |value, output| match value {
        // Only what could be a document of its own gets a prolog.
        Value::Nodes(events) if events.contains(&Event::End) => {
            markup::write(std::slice::from_ref(value), true, output)
        }
        _ => item(value, output),
    })
}

fn separated<T>(
    all: &[T],
    separator: &str,
    output: &mut Output,
    write: impl Fn(&T, &mut Output) -> Result<(), Error>,
) -> Result<(), Error> {
    for (at, each) in all.iter().enumerate() {
        output.push(if at > 0 { separator } else { "" })?;
        write(each, output)?;
    }
    Ok(())
}

fn sequence(items: &[Value], output: &mut Output) -> Result<(), Error> {
    if let [only] = items {
        return item(only, output);
    }
    output.push("(")?;
    separated(items, ",", output, item)?;
    output.push(")")
}

fn item(value: &Value, output: &mut Output) -> Result<(), Error> {
    match value {
        Value::Text(text) => output.quoted(text, Place::Literal),
        Value::Boolean(value) => output.push(if *value { "true()" } else { "false()" }),
        Value::Number { lexical, is_double: true } => output.push(&with_exponent(lexical)),
        Value::Number { lexical, is_double: false } => output.push(lexical),
        Value::Typed { name, lexical } => {
            output.push_all(&[name, "("])?;
            output.quoted(lexical, Place::Literal)?;
            output.push(")")
        }
        Value::Name(name) => expanded_name(name, output),
        Value::Nodes(_) => markup::write(std::slice::from_ref(value), false, output),
        Value::Attribute(Attribute { name, value }) => {
            output.push_all(&[&name.to_string(), "="])?;
            output.quoted(value, Place::LoneAttribute)
        }
        Value::Namespace((prefix, uri)) => {
            output.push_all(&[if prefix.is_empty() { "xmlns" } else { "xmlns:" }, prefix, "="])?;
            output.quoted(uri, Place::LoneAttribute)
        }
        Value::Map(entries) => {
            output.push("map{")?;
            separated(entries, ",", output, |(key, items), output| {
                item(key, output)?;
                output.push(":")?;
                sequence(items, output)
            })?;
            output.push("}")
        }
        Value::Array(members) => {
            output.push("[")?;
            separated(members, ",", output, |member, output| sequence(member, output))?;
            output.push("]")
        }
        Value::Function { name, arity } => {
            function_name(name.as_ref(), output)?;
            output.push(&format!("#{arity}"))
        }
    }
}

fn expanded_name(name: &QName, output: &mut Output) -> Result<(), Error> {
    output.push_all(&["Q{", &name.namespace, "}", &name.local])
}

fn function_name(name: Option<&QName>, output: &mut Output) -> Result<(), Error> {
    let Some(name) = name else { return output.push("(anonymous-function)") };
    match PREFIXES.iter().find(|(_, uri)| **uri == *name.namespace) {
        Some((prefix, _)) => output.push_all(&[prefix, ":", &name.local]),
        None => expanded_name(name, output),
    }
}

/// A finite double always has a point and an exponent, which tell it from a decimal.
fn with_exponent(lexical: &str) -> String {
    match lexical.parse::<f64>().ok().filter(|number| number.is_finite()).map(|number| format!("{number:e}")) {
        Some(written) if written.contains('.') => written,
        Some(written) => written.replace('e', ".0e"),
        None => lexical.to_owned(),
    }
}
