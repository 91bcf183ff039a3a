//! A compiled expression with all that it is to run on.

use query::{Atom, Expression, Outcome};
use serde_json::Value;
use tree::View;

use super::asked::Asked;
use super::hints;
use crate::error::{Code, Result};
use crate::http::body::BRIEF_BYTES;
use crate::http::call::Call;
use crate::http::conditions::Conditions;
use crate::service::{Collection, Options, no_document};

pub(super) struct Prepared {
    pub expression: Expression,
    pub text: String,
    pub collection: u64,
    pub indents: bool,
    pub returns_ids: bool,
    document: Option<String>,
    /// They are about `document`.
    conditions: Conditions,
    variables: Vec<(String, Vec<Atom>)>,
}

fn atoms(name: &str, value: Value) -> Result<Vec<Atom>> {
    let atom = |value| match value {
        Value::String(text) if text.chars().all(tree::intake::is_char) => Ok(Atom::String(text)),
        Value::String(_) => {
            Err(Code::BadRequest.because(format!("the variable {name:?} has a character that XML forbids")))
        }
        Value::Number(number) => Ok(Atom::Number(number.as_f64().unwrap_or(f64::NAN))),
        Value::Bool(truth) => Ok(Atom::Boolean(truth)),
        _ => Err(Code::BadRequest
            .because(format!("the variable {name:?} must be a string, number, boolean or array of them"))),
    };
    match value {
        Value::Array(values) => values.into_iter().map(atom).collect(),
        value => Ok(vec![atom(value)?]),
    }
}

impl Prepared {
    pub async fn new(call: &Call, collection: &Collection, asked: Asked, conditions: Conditions) -> Result<Prepared> {
        if asked.document.is_none() && !conditions.is_empty() {
            return Err(Code::BadRequest
                .because("If-Match and If-None-Match compare the ETag of one document: name it with ?document="));
        }
        let (id, options, limits) = (collection.id(), collection.options(), call.service.settings().syntax_limits());
        let mut namespaces = Options::bindings(&options.namespaces)?;
        namespaces.extend(Options::bindings(&asked.namespaces.unwrap_or_default())?);
        let variables = asked.variables.into_iter().flatten().map(|(name, value)| Ok((atoms(&name, value)?, name)));
        let variables = variables.map(|bound| bound.map(|(atoms, name)| (name, atoms))).collect::<Result<Vec<_>>>()?;
        let is_brief = asked.expression.len() <= BRIEF_BYTES;
        let compile = move || {
            let names: Vec<&str> = variables.iter().map(|(name, _)| name.as_str()).collect();
            let expression = query::compile(&asked.expression, &namespaces, &names, &limits)
                .map_err(|error| hints::explained_syntax(error.into(), &asked.expression))?;
            Ok(Prepared {
                expression,
                text: asked.expression,
                collection: id,
                indents: asked.indent.unwrap_or(options.indent),
                returns_ids: asked.return_ids.unwrap_or(false),
                document: asked.document,
                conditions,
                variables,
            })
        };
        if is_brief { compile() } else { call.service.scheduler().elsewhere(|_| compile()).await }
    }

    pub fn evaluate(&self, view: &View) -> Result<Outcome> {
        if let Some(name) = self.guarded_document() {
            view.document(name)?.ok_or_else(|| no_document(name))?;
            self.conditions.check(view, self.collection, name)?;
        }
        Ok(self.expression.evaluate(view, self.document.as_deref(), &self.variables)?)
    }

    pub fn guarded_document(&self) -> Option<&str> {
        self.document.as_deref().filter(|_| !self.conditions.is_empty())
    }
}
