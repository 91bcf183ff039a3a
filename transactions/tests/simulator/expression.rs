//! A request in either dialect, in two forms: as a client writes it, and *plain*, so that the planner finds no lookup and
//! no join in it and every condition is tested on every node.
//!
//! ```text
//! text      //i[«@n > 5»]
//! planned   //i[@n > 5]
//! plain     //i[boolean(@n > 5)]
//! ```

use std::fmt;
use std::sync::{Arc, LazyLock};

use query::{Dialect, Environment, Limits, Module, Outcome, Variable};
use tree::View;

use crate::work::{Failure, HINT, shown};

/// The name of the collection.
pub const COLLECTION: &str = "c";
pub const IMPORT: &str = "import module namespace m = 'urn:m'; ";
pub const AMBIGUOUS: &str = "ambiguous-expression";
pub const FAILED_CAST: &str = "FORG0001";

/// It has the dialect of the expression that imports it.
const MODULE: &str = "module namespace m = 'urn:m';
    declare variable $m:large := collection()//i[«@n >= 7»];
    declare function m:above($bound) { doc('d')/r/i[«@n > $bound»] };
    declare function m:since($day) { function($from) { $from//i[«@d >= xs:date($day)»] } };
    declare updating function m:set($nodes, $value) { for $node in $nodes return replace value of node $node with $value };";

static MODULES: LazyLock<[[Arc<Module>; 1]; 2]> = LazyLock::new(|| {
    [Form::Planned, Form::Plain].map(|form| [Module::parse("m", &form.of(MODULE), &Limits::default()).unwrap().into()])
});

#[derive(Clone, Copy)]
enum Form {
    Planned,
    Plain,
}

impl Form {
    fn of(self, text: &str) -> String {
        match self {
            // Errors name their columns, which thus stay the same.
            Form::Planned => text.replace('«', "        ").replace('»', " "),
            Form::Plain => text.replace('«', "boolean(").replace('»', ")"),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Expression {
    pub dialect: Dialect,
    /// Each condition stands between `«` and `»`.
    pub text: String,
    /// The value of `$xml`.
    pub xml: String,
    pub is_updating: bool,
    /// Whether a step has several conditions, or one whose sides the plan swaps. In XPath 1.0, the plan then need not
    /// test a condition on a node that another rules out, and may quote the values of a hint in the other order.
    pub is_rearranged: bool,
}

/// What an evaluation has given, and the whole of it as the client is told.
pub type Answered = Result<(Outcome, String), Failure>;

impl Expression {
    pub fn evaluate(&self, view: &View) -> Answered {
        self.evaluate_as(Form::Planned, view)
    }

    fn evaluate_as(&self, form: Form, view: &View) -> Answered {
        let environment = Environment {
            language: Some(self.dialect),
            variables: &["xml"],
            collection: COLLECTION,
            modules: &MODULES[form as usize],
            ..Environment::default()
        };
        let compiled = query::compile(&form.of(&self.text), &environment)?;
        assert_eq!(compiled.is_updating(), self.is_updating);
        let variables = [Variable::from_json("xml", &format!("{:?}", self.xml))?];
        // The detail of an error quotes a value, so it is a read like any other.
        let outcome = compiled.evaluate(view, None, &variables).map_err(|error| match error {
            query::Error::Dynamic { code, detail, .. } => Failure(format!("{code}: {detail}")),
            other => other.into(),
        })?;
        let text = format!("{} changes; {}", outcome.changes, shown(view, &outcome)?);
        Ok((outcome, text))
    }

    /// Evaluates both forms. If they differ, it fails in a way in which the product never does.
    pub fn replay(&self, view: &View) -> Answered {
        let [planned, plain] = [Form::Planned, Form::Plain].map(|form| self.evaluate_as(form, view));
        let [given, due] = [&planned, &plain].map(|answered| match answered {
            Ok((outcome, text)) => Ok((text, format!("{:?}", outcome.updates))),
            Err(Failure(failure)) => Err(failure),
        });
        if given == due || self.is_rearranged && self.differ_in_what_is_spared(&planned, &plain) {
            return planned;
        }
        Err(Failure(format!("the plan gives {given:?}, but testing each node gives {due:?}")))
    }

    /// Whether the plain form has met an ambiguity or an error that the plan may have passed by.
    fn differ_in_what_is_spared(&self, planned: &Answered, plain: &Answered) -> bool {
        match (planned, plain) {
            _ if self.dialect == Dialect::XQuery => false,
            (_, Err(_)) => true,
            _ if self.text.contains("catch") => true,
            (Ok((planned, given)), Ok((plain, due))) => {
                !plain.hints.is_empty()
                    && given.split(HINT).next() == due.split(HINT).next()
                    && format!("{:?}", planned.updates) == format!("{:?}", plain.updates)
            }
            (Err(_), Ok(_)) => false,
        }
    }
}

impl fmt::Display for Expression {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "in {}: {}", self.dialect.name(), self.text.replace(['«', '»'], ""))?;
        if self.text.contains("$xml") { write!(f, " with $xml = {}", self.xml) } else { Ok(()) }
    }
}
