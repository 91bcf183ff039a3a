//! Queries and updates in both dialects, on values that the two read differently. An error, a hint and a refusal are
//! answers like any other.

use std::fmt;
use std::sync::Arc;

use query::{Dialect, Environment, Error, Limits, Module, Variable};
use tree::{Sandbox, View, WriteSet};

use crate::operations::{Operation, Run};

const MODULE: &str =
    "module namespace m = 'urn:m'; declare function m:above($bound) { doc('d.xml')/r/i[@n > $bound] };";

/// Each runs in both dialects.
const READS: [&str; 31] = [
    "count(/r/i[@n > 5])",
    "count(/r/i[@n = 5])",
    "count(/r/i[@n != 3])",
    "count(/r/i[@n >= '5'])",
    "count(/r/i[@n = ('+5', 'abc')])",
    "count(/r/i[@n = 1234567890123456789])",
    "count(/r/i[@n > 4][@n < 6])",
    "count(/r/i[v < 6 and v > 4])",
    "exists(/r/i[v > 5])",
    "count(/r/i[@n > 5][@id = '2'])",
    "count(/r/i[@id = '2'][@n > 5])",
    "count(/r/i[@f = 'true'][@n = 7])",
    "count(/r/i[@d >= xs:date('2024-01-02')])",
    "count(/r/i[@d = xs:date('2024-01-01Z')])",
    "count(/r/i[@d >= '2024-01-02'])",
    "count(/r/i[@d < xs:date('2024-01-02')][@n = 7])",
    "count(/r/i[@f = true()])",
    "count(/r/odd[@n < 5])",
    "count(//*[@n > 100])",
    "count(/r/odd[@d > xs:date('2025-01-01')])",
    "for $b in (2, 4, 6, 8) return count(/r/i[@n > $b])",
    "for $x in /r/i, $y in /r/i where $y/v = $x/@n return string($y/@id)",
    "for $x in /r/i[@n > 5] group by $f := string($x/@f) order by $f return ($f, count($x))",
    "for $x in /r/i order by xs:date($x/@d) descending return string($x/@id)",
    "for tumbling window $w in /r/i start $x when $x/@n > 5 return count($w)",
    "let $above := function($b) { collection()/r/i[@n > $b] } return for-each((5, 100), $above) ! string(@id)",
    "try { count(/r/i[@n < 0]) } catch * { $err:description }",
    "try { count(/r/odd[@n < 0]) } catch * { count(/r/i[v = 7]) }",
    "import module namespace m = 'urn:m'; count(m:above(5))",
    "count(collection('c/d')/r/i[@n = parse-xml($xml)/i/@n/number()])",
    "sum(/r/i/@n)",
];

/// Updates whose target, value or refusal depends on values. Each runs in both dialects.
const READING_WRITES: [&str; 5] = [
    "delete nodes /r/i[@n > 5]/@f",
    "for $i in /r/i[@d >= '2024-01-02'] return rename node $i as 'odd'",
    "for $i in /r/i[@id = '1'] return replace value of node $i/@n with $i/@n + 1",
    "try { delete nodes /r/i[@n < 0] } catch * { insert node <failed/> as first into /r }",
    "update:output(count(/r/i[@f = false()])), delete nodes /r/odd/@d",
];

const OTHER_WRITES: [&str; 4] = [
    "insert node parse-xml($xml)/i as last into /r",
    "insert node <v>abc</v> as first into /r/i[@id = '1']",
    "delete nodes /r/odd[@id = '3']",
    "rename node /r/odd[@id = '4'] as 'i'",
];

/// Nodes, each with the values that are written to it.
const VALUES: [(&str, &[&str]); 7] = [
    ("i[@id = '1']/@n", &["4", "1e3", "+5", "INF", "abc", "", "1234567890123456789"]),
    ("i[@id = '2']/@n", &["8", "1234567890123456788"]),
    ("i[@id = '1']/v[2]", &["5", "5e0", "abc"]),
    ("i[@id = '1']/@d", &["2023-01-01", "2024-01-02+14:00", "2024-01-01-10:00", "2024-02-30"]),
    ("i[@id = '2']/@f", &["false", "0"]),
    ("odd[@id = '3']/@n", &["9", "xyz"]),
    ("odd[@id = '3']/@d", &["2024-01-01"]),
];

pub struct Expression {
    dialect: Dialect,
    text: String,
    compiled: query::Expression,
}

impl Expression {
    fn new(dialect: Dialect, text: &str) -> Expression {
        let modules = [Arc::new(Module::parse("m", MODULE, &Limits::default()).unwrap())];
        let environment = Environment {
            language: Some(dialect),
            variables: &["xml"],
            collection: "c",
            modules: &modules,
            ..Environment::default()
        };
        Expression { dialect, text: text.into(), compiled: query::compile(text, &environment).unwrap() }
    }

    fn evaluate(&self, view: &View, word: &str) -> Result<(String, Option<WriteSet>), Error> {
        let xml = Variable::from_json("xml", &format!("\"<i id='{word}' n='+5' d='soon'/>\""))?;
        let outcome = self.compiled.evaluate(view, None, &[xml])?;
        let values =
            outcome.items.iter().map(|item| Ok(item.render(view)?.value)).collect::<Result<Vec<_>, Error>>()?;
        let answer = format!("{values:?}, {} changes, {:?}", outcome.changes, outcome.hints);
        Ok((answer, self.writes().then(|| query::plan(view, outcome.updates, false)).transpose()?))
    }
}

impl Operation for Expression {
    /// Each value of an `i` can be cast, and only those of an `odd` cannot.
    const DOCUMENT: &str = "<r>\
        <i id='1' n='3' d='2024-01-01' f='true'><v>1</v><v>7</v></i>\
        <i id='2' n='7' d='2024-01-03Z' f='true'><v>3</v></i>\
        <odd id='3' n='abc' d='2024-02-30'/>\
        <odd id='4' n='1e3' f='false'/></r>";

    fn all() -> Vec<Expression> {
        let in_both = |text| [Dialect::XPath1, Dialect::XQuery].map(|dialect| Expression::new(dialect, text));
        let mut all = Vec::from_iter(READS.into_iter().chain(READING_WRITES).flat_map(in_both));
        all.extend(OTHER_WRITES.map(|text| Expression::new(Dialect::XQuery, text)));
        for (node, values) in VALUES {
            let texts = values.iter().map(|value| format!("replace value of node /r/{node} with '{value}'"));
            all.extend(texts.map(|text| Expression::new(Dialect::XPath1, &text)));
        }
        all
    }

    fn writes(&self) -> bool {
        self.compiled.is_updating()
    }

    fn run(&self, sandbox: &Sandbox, word: &str) -> Run {
        let view = sandbox.view();
        let (answer, plan) = self.evaluate(&view, word).unwrap_or_else(|error| (error.to_string(), None));
        Run { answer, footprint: view.footprint(), plan }
    }
}

impl fmt::Debug for Expression {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} in {}", self.text, self.dialect.name())
    }
}
