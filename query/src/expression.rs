//! A compiled expression, and its evaluation for one request.

use serialization::Parameters;
use tree::{Fault, Update, View};

use crate::error::{Error, Failure, Res, fail, quoted};
use crate::eval::Machine;
use crate::model::memory::{self, Charge};
use crate::model::sequence;
use crate::output::exported_item;
use crate::parse::{Environment, on_wrapped, parse};
use crate::pending::{self, Primitive};
use crate::plan::{category, hoist};
use crate::render::Item;
use crate::syntax::{Op, Program};
use crate::variable::Variable;

#[derive(Debug)]
pub struct Outcome {
    /// The result of a query, or what an update has put out.
    pub items: Vec<Item>,
    /// Checked, and ready to be planned.
    pub updates: Vec<Update>,
    pub changes: usize,
    /// What has happened in this evaluation that its author may not expect.
    pub hints: Vec<String>,
}

#[derive(Debug)]
pub struct Expression {
    program: Box<Program>,
    depth: usize,
    /// A hint that follows from the text alone.
    advice: Option<String>,
}

/// A result as the output declarations have it written.
pub struct Serialized {
    pub bytes: Vec<u8>,
    pub media_type: String,
}

pub fn compile(text: &str, environment: &Environment) -> Result<Expression, Error> {
    let mut program = parse(text, environment)?;
    category::classify(&mut program).map_err(|failure| failure.into_static(&program.sources))?;
    hoist::hoist(&mut program);
    let advice = matches!(program.main.expr.op, Op::Literal(_)).then(|| on_wrapped(text)).flatten();
    Ok(Expression { program, depth: environment.limits.depth, advice })
}

impl Expression {
    pub fn is_updating(&self) -> bool {
        self.program.is_updating
    }

    /// Without `document`, `/` and the initial context are every document.
    pub fn evaluate(&self, view: &View, document: Option<&str>, variables: &[Variable]) -> Result<Outcome, Error> {
        self.run(view, document, variables).map_err(|failure| failure.into_dynamic(&self.program.sources))
    }

    fn run(&self, view: &View, document: Option<&str>, variables: &[Variable]) -> Res<Outcome> {
        memory::start_request();
        let document = match document.map(|name| view.document(name)).transpose()? {
            Some(None) => {
                return fail("not-found", format!("there is no document {}", quoted(document.unwrap_or_default())));
            }
            found => found.flatten(),
        };
        let machine = Machine::new(view, &self.program, document, variables, self.depth);
        let evaluated = machine.run();
        // An ambiguity comes before any error of the language, which it may well have caused.
        let stores_nan =
            || evaluated.as_ref().is_ok_and(|(_, list)| list.iter().any(|primitive| primitive.action.writes("NaN")));
        if self.is_updating()
            && !evaluated.as_ref().is_err_and(Failure::is_fault)
            && let Some(cause) = machine.ambiguities.refusal(stores_nan)
        {
            return fail("ambiguous-expression", format!("nothing was changed, because {cause}"));
        }
        let (result, mut list) = evaluated?;
        let hints = [machine.ambiguities.hints(), machine.hints.take()]
            .into_iter()
            .flatten()
            .chain(self.advice.clone())
            .collect();
        drop(machine);
        if !list.is_empty() {
            pending::check(view, &mut list)?;
        }
        let updates: Vec<Update> = list.into_iter().filter_map(Primitive::into_update).collect();
        let items =
            result.into_items(view.budget())?.into_iter().map(|item| Item(item, self.program.dialect())).collect();
        Ok(Outcome { items, changes: updates.len(), updates, hints })
    }

    /// Whether a result looks as it would if a name had matched nothing: it is empty, or a lone 0, false or empty string.
    pub fn suspects_names(&self, outcome: &Outcome) -> bool {
        match &outcome.items[..] {
            [] => true,
            [Item(sequence::Item::Atomic(value), _)] => {
                !self.program.names.is_empty() && matches!(value.truth(), Ok(false))
            }
            _ => false,
        }
    }

    /// For such a result: the names that exist only in another namespace, and how to reach them.
    pub fn hints(&self, view: &View) -> Result<Vec<String>, Fault> {
        crate::hints::hints(&self.program.names, view)
    }

    pub fn declares_output(&self) -> bool {
        self.program.output.is_some()
    }

    /// Writes items by the expression's output declarations, or as XML if it has none.
    pub fn serialize(&self, items: &[Item], view: &View) -> Result<Serialized, Error> {
        let (default, mut charge) = (Parameters::default(), Charge::default());
        let parameters = self.program.output.as_deref().unwrap_or(&default);
        let mut write = || -> Res<String> {
            let values = items.iter().map(|item| exported_item(view, &item.0, &mut charge)).collect::<Res<Vec<_>>>()?;
            Ok(serialization::serialize(&values, parameters, view.budget())?)
        };
        let text = write().map_err(Failure::into_error)?;
        Ok(Serialized { bytes: parameters.encode(&text), media_type: parameters.media_type() })
    }
}
