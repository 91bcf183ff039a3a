//! A compiled expression with all that it is to run on.

use query::{Environment, Expression, Outcome, Variable};
use tree::View;

use super::asked::Asked;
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
    variables: Vec<Variable>,
}

impl Prepared {
    pub async fn new(call: &Call, collection: &Collection, asked: Asked, conditions: Conditions) -> Result<Prepared> {
        if asked.document.is_none() && !conditions.is_empty() {
            return Err(Code::BadRequest
                .because("If-Match and If-None-Match compare the ETag of one document: name it with ?document="));
        }
        let (id, name, options) = (collection.id(), collection.name.clone(), collection.options());
        let (library, limits) = (collection.modules.library(), call.service.settings().syntax_limits());
        // Which modules an expression imports is known only once it is compiled.
        let imported = if library.bytes > 0 && asked.expression.contains("import") { library.bytes } else { 0 };
        if imported > 0 {
            call.hold_imports(imported).await?;
        }
        let is_brief = asked.length() + imported <= BRIEF_BYTES;
        let compile = move || {
            let mut namespaces = Options::bindings(&options.namespaces)?;
            namespaces.extend(Options::bindings(&asked.namespaces.unwrap_or_default())?);
            let given = asked.variables.unwrap_or_default().0;
            let variables = given.iter().map(|(name, json)| Variable::from_json(name, json.get()));
            let variables = variables.collect::<Result<Vec<_>, _>>()?;
            let environment = Environment {
                namespaces: &namespaces,
                variables: &given.keys().map(String::as_str).collect::<Vec<_>>(),
                limits,
                language: asked.language.map(Into::into),
                default_language: options.language.into(),
                collection: &name,
                modules: &library.modules,
            };
            let expression = query::compile(&asked.expression, &environment)?;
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
        if is_brief { compile() } else { Box::pin(call.service.scheduler().elsewhere(|_| compile())).await }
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
