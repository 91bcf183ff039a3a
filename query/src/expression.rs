//! A compiled expression, and its evaluation for one request.

use tree::{Binding, Fault, Update, View};

use crate::error::{Error, Res, fail, quoted};
use crate::eval::Machine;
use crate::model::memory::{self, Text};
use crate::model::sequence::{self, Seq};
use crate::parse::{Limits, parse};
use crate::pending::{self, Primitive};
use crate::plan::{category, hoist};
use crate::render::Item;
use crate::syntax::{Global, Program};

/// A value that a request binds to a variable.
#[derive(Clone, Debug, PartialEq)]
pub enum Atom {
    String(String),
    Number(f64),
    Boolean(bool),
}

#[derive(Debug)]
pub struct Outcome {
    pub items: Vec<Item>,
    /// Checked, and ready for [`tree::plan`].
    pub updates: Vec<Update>,
    pub changes: usize,
}

#[derive(Debug)]
pub struct Expression {
    text: Box<str>,
    program: Program,
    depth: usize,
}

/// Compiles an expression. Of two `namespaces` with one prefix the later wins, and the empty prefix sets the default
/// element namespace. `variables` are the names that the request binds, which need no declaration.
pub fn compile(text: &str, namespaces: &[Binding], variables: &[&str], limits: &Limits) -> Result<Expression, Error> {
    let compile = || -> Res<Program> {
        let mut program = parse(text, namespaces, variables, limits)?;
        category::classify(&mut program)?;
        hoist::hoist(&mut program);
        Ok(program)
    };
    let program = compile().map_err(|failure| failure.into_static(text))?;
    Ok(Expression { text: text.into(), program, depth: limits.depth })
}

impl Expression {
    pub fn is_updating(&self) -> bool {
        self.program.is_updating
    }

    /// Without `document`, `/` and the initial context are every document.
    pub fn evaluate(
        &self,
        view: &View,
        document: Option<&str>,
        variables: &[(String, Vec<Atom>)],
    ) -> Result<Outcome, Error> {
        self.run(view, document, variables).map_err(|failure| failure.into_dynamic(&self.text))
    }

    fn run(&self, view: &View, document: Option<&str>, variables: &[(String, Vec<Atom>)]) -> Res<Outcome> {
        memory::start_request();
        let document = match document.map(|name| view.document(name)).transpose()? {
            Some(None) => {
                return fail("not-found", format!("there is no document {}", quoted(document.unwrap_or_default())));
            }
            found => found.flatten(),
        };
        let given = self.program.globals.iter().map(|global| given(view, global, variables)).collect::<Res<_>>()?;
        let (result, mut list) = Machine::new(view, &self.program, document, given, self.depth).run()?;
        if !list.is_empty() {
            pending::check(view, &mut list)?;
        }
        let updates: Vec<Update> = list.into_iter().filter_map(Primitive::into_update).collect();
        Ok(Outcome { items: result.into_items().into_iter().map(Item).collect(), changes: updates.len(), updates })
    }

    /// For an empty result: the names that exist only in another namespace, and how to reach them.
    pub fn hints(&self, view: &View) -> Result<Vec<String>, Fault> {
        crate::hints::hints(&self.program.names, view)
    }
}

fn given(view: &View, global: &Global, variables: &[(String, Vec<Atom>)]) -> Res<Option<Seq>> {
    view.budget().work(variables.len())?;
    let name = global.name.to_string();
    let item = |atom: &Atom| match atom {
        Atom::String(text) => Text::new(view.budget(), text).map(sequence::Item::from),
        Atom::Number(number) => Ok((*number).into()),
        Atom::Boolean(boolean) => Ok((*boolean).into()),
    };
    let atoms = variables.iter().rfind(|(given, _)| global.is_external && *given == name);
    atoms.map(|(_, atoms)| Seq::of(view.budget(), atoms.iter().map(item))).transpose()
}
