//! The language, tested through the crate's interface on a collection in memory.

mod advice;
mod ambiguity;
mod bounds;
mod dialects;
mod diffs;
mod footprints;
mod functions;
mod fuzz;
mod indent;
mod manual;
mod modules;
mod patches;
mod plans;
mod spelling;
mod syntax;
mod updates;
mod xpath;
mod xquery;

use tree::{Fault, Sandbox, View};
use xmltm_query::{Dialect, Environment, Error, Limits, Outcome, Value, Variable, compile};

const SHOP: &str = r#"<shop xml:lang="en-GB"><item id="a" n="1"><name>Ink</name><price>2.50</price><tag>x</tag><tag>y</tag></item><item id="b" n="2"><name>Pen <em>red</em></name><price>10</price><tag>y</tag></item><!--c--><?pi d?><item id="c"><name>Pad</name><price>free</price></item></shop>"#;

const DIALECTS: [Dialect; 2] = [Dialect::XPath1, Dialect::XQuery];

fn sandbox(fragment_nodes: usize, xml: &str) -> Sandbox {
    let mut sandbox = Sandbox::new(fragment_nodes);
    sandbox.put("d.xml", xml).unwrap();
    sandbox
}

fn evaluate(view: &View, text: &str, variables: &[Variable]) -> Result<Outcome, Error> {
    evaluate_in(Dialect::XPath1, view, text, variables)
}

fn evaluate_in(dialect: Dialect, view: &View, text: &str, variables: &[Variable]) -> Result<Outcome, Error> {
    let names: Vec<&str> = variables.iter().map(Variable::name).collect();
    let environment =
        Environment { variables: &names, default_language: dialect, collection: "shop", ..Environment::default() };
    compile(text, &environment)?.evaluate(view, None, variables)
}

fn code(error: &Error) -> String {
    match error {
        Error::Static { code, .. } | Error::Dynamic { code, .. } => code.clone(),
        Error::Fault(Fault::Limit(_)) => "limit-exceeded".into(),
        Error::Fault(Fault::InvalidDocument(_)) => "invalid-document".into(),
        Error::Fault(fault) => panic!("{fault}"),
    }
}

/// The values with commas between them, or the code of the error.
fn show(view: &View, outcome: Result<Outcome, Error>) -> String {
    let value = |item: &xmltm_query::Item| match item.render(view)?.value {
        Value::Text(text) | Value::Number(text) | Value::Json(text) => Ok(text),
        Value::Boolean(boolean) => Ok(boolean.to_string()),
    };
    let values = outcome.and_then(|outcome| outcome.items.iter().map(value).collect::<Result<Vec<_>, _>>());
    values.map_or_else(|error| code(&error), |values| values.join(", "))
}

fn answer(sandbox: &Sandbox, text: &str) -> String {
    answer_in(Dialect::XPath1, sandbox, text)
}

fn answer_in(dialect: Dialect, sandbox: &Sandbox, text: &str) -> String {
    let view = sandbox.view();
    show(&view, evaluate_in(dialect, &view, text, &[]))
}

fn commit(sandbox: &mut Sandbox, updates: impl FnOnce(&View) -> Result<Vec<tree::Update>, Error>) -> Result<(), Error> {
    let view = sandbox.view();
    let plan = sandbox.plan(&view, &updates(&view)?)?;
    Ok(sandbox.commit(plan)?)
}

fn update(sandbox: &mut Sandbox, text: &str) -> Result<(), Error> {
    commit(sandbox, |view| Ok(evaluate(view, text, &[])?.updates))
}

/// The lines of a table: an input, `⇒`, and what it must give.
fn cases(table: &str) -> impl Iterator<Item = (&str, &str)> {
    let lines = table.lines().filter(|line| !line.trim().is_empty());
    lines.map(|line| line.split_once('⇒').map(|(input, result)| (input.trim(), result.trim())).expect(line))
}

fn expect_all(table: &str, mut run: impl FnMut(&str) -> String) {
    let results = cases(table).map(|(input, wanted)| (input, wanted, run(input)));
    let wrong = results.filter(|(_, wanted, got)| wanted != got);
    let wrong: Vec<String> =
        wrong.map(|(input, wanted, got)| format!("{input}\n  gave {got}\n  not  {wanted}")).collect();
    assert!(wrong.is_empty(), "\n{}", wrong.join("\n"));
}

fn check(xml: &str, table: &str) {
    check_in(Dialect::XPath1, xml, table);
}

fn check_in(dialect: Dialect, xml: &str, table: &str) {
    for fragment_nodes in [2, 10_000] {
        let sandbox = sandbox(fragment_nodes, xml);
        expect_all(table, |text| answer_in(dialect, &sandbox, text));
    }
}

fn check_both(xml: &str, table: &str) {
    DIALECTS.into_iter().for_each(|dialect| check_in(dialect, xml, table));
}

/// Runs on a thread like the server's.
fn with_large_stack(run: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(64 << 20).spawn(run).unwrap().join().unwrap();
}
