//! What to write instead, for the mistakes of those who come from other databases, editors and shells.

use crate::error::{Failure, quoted};
use crate::library;

/// The prefixes of other products' functions, and what takes their place.
const VENDORS: [(&[&str], &str, &str); 7] = [
    (
        &["db", "xmldb", "xdmp", "dbxml"],
        "another database's",
        "read with doc('name') or collection(), change with `insert node`, `delete node`, `replace node` and `rename \
         node`, and store whole documents with PUT",
    ),
    (&["cts", "ft", "search", "range"], "another database's", "search with contains(), contains-token() or matches()"),
    (&["sql"], "SQL Server's", "send values in \"variables\", and write $name"),
    (&["json"], "another database's", "use parse-json(), json-to-xml() or serialize($x, map {'method': 'json'})"),
    (&["functx"], "a library's", "store the library under /modules, and `import module` it"),
    (
        &["file", "http", "fetch", "proc", "request", "response", "session"],
        "another database's",
        "an expression reaches nothing outside its collection, so send the data in \"variables\"",
    ),
    (
        &["util", "saxon", "exsl", "ora", "convert", "random", "hash", "prof", "xquery", "system"],
        "another product's",
        "only the functions of XQuery 3.1 are built in",
    ),
];

/// Names from other languages, and what XQuery has for them.
const SYNONYMS: [(&[&str], &str); 17] = [
    (&["len", "length", "strlen"], "string-length()"),
    (&["trim"], "normalize-space()"),
    (&["upper", "toupper"], "upper-case()"),
    (&["lower", "tolower"], "lower-case()"),
    (&["now", "getdate"], "current-dateTime()"),
    (&["distinct"], "distinct-values()"),
    (&["split"], "tokenize()"),
    (&["join"], "string-join()"),
    (&["document"], "doc()"),
    (&["current"], "a variable, bound with `let` or `for`"),
    (&["coalesce", "isnull", "nvl"], "(a, b)[1]"),
    (&["delete", "remove-node"], "`delete nodes PATH`"),
    (&["insert"], "`insert nodes CONTENT into PATH`"),
    (&["put"], "the HTTP request PUT, which stores a document"),
    (&["modify", "query", "value", "exist"], "the expression alone, without SQL Server's method around it"),
    (&["transform", "load-xquery-module"], "XQuery itself, and `import module`"),
    (&["map:new"], "map:merge()"),
];

/// Two words with which other products begin an update, and how it is written here.
const UPDATES: [([&str; 2], &str); 7] = [
    (["update", "insert"], "insert nodes CONTENT into PATH"),
    (["update", "delete"], "delete nodes PATH"),
    (["update", "replace"], "replace node PATH with CONTENT"),
    (["update", "value"], "replace value of node PATH with VALUE"),
    (["update", "rename"], "rename node PATH as NAME"),
    (["do", "insert"], "insert nodes CONTENT into PATH"),
    (["do", "delete"], "delete nodes PATH"),
];

const VERBS: [(&str, &str); 5] = [
    ("insert", "insert nodes CONTENT into PATH"),
    ("delete", "delete nodes PATH"),
    ("replace", "replace value of node PATH with VALUE` or `replace node PATH with CONTENT"),
    ("rename", "rename node PATH as NAME"),
    ("move", "move node PATH into PATH"),
];

const KEYWORDS: &str = "for let where return order group if then else and or in declare some every satisfies div mod";

fn vendor(prefix: &str) -> Option<String> {
    let (_, whose, instead) = VENDORS.iter().find(|(prefixes, ..)| prefixes.contains(&prefix))?;
    Some(format!("the functions of {prefix}: are {whose}; {instead}"))
}

pub fn unbound_prefix(prefix: &str) -> String {
    let unbound = format!("the prefix {prefix} is not bound: add it to \"namespaces\", or declare it in the prolog");
    vendor(prefix).map_or_else(|| unbound.clone(), |advice| format!("{unbound}. If this is a call, {advice}"))
}

pub fn missing_module(namespace: &str) -> String {
    let is_built_in =
        ["exist-db.org", "basex.org", "marklogic.com", "expath.org"].iter().any(|host| namespace.contains(host));
    let prefix = namespace.rsplit('/').next().filter(|_| is_built_in);
    let advice = prefix.map(|prefix| vendor(prefix).unwrap_or("it is built into another database".into()));
    format!(
        "the collection has no module with the namespace {}: {}",
        quoted(namespace),
        advice.unwrap_or("PUT it under /modules".into())
    )
}

pub fn undeclared_function(name: &str, arity: usize) -> String {
    let advice = name.split_once(':').and_then(|(prefix, _)| vendor(prefix));
    format!(
        "there is no function {name}() with {arity} arguments{}",
        advice.map_or(String::new(), |it| format!(": {it}"))
    )
}

pub fn unknown_function(name: &str) -> String {
    let wanted = name.strip_prefix("fn:").unwrap_or(name).to_ascii_lowercase();
    let synonym =
        SYNONYMS.iter().find(|(names, _)| names.contains(&&*wanted)).map(|(_, instead)| format!(": use {instead}"));
    let similar = || {
        let names = library::all().iter().map(|known| known.name.to_string().trim_start_matches("fn:").to_owned());
        let distance = |known: &str| {
            let known = known.to_ascii_lowercase();
            if known.split_once(':').is_some_and(|(_, local)| local == wanted) {
                1
            } else {
                strsim::osa_distance(&known, &wanted)
            }
        };
        let nearest = names.filter(|_| wanted.len() < 64).min_by_key(|known| distance(known));
        nearest
            .filter(|known| distance(known) <= 1 + wanted.len() / 6)
            .map(|known| format!(": did you mean {known}()?"))
    };
    format!("the function {name}() is unknown or not supported{}", synonym.or_else(similar).unwrap_or_default())
}

/// Adds advice to a syntax error in this text, if its cause can be guessed.
pub fn advised(failure: Failure, text: &str) -> Failure {
    failure.with(|coded| {
        let place = coded.at.map(|at| at as usize).filter(|at| text.is_char_boundary(*at));
        if let Some((before, after)) = place.map(|at| text.split_at(at)).filter(|_| coded.code == "XPST0003")
            && let Some(advice) =
                at_place(before, after).or_else(|| on_whole(text)).or_else(|| on_update(before, after))
        {
            coded.detail += &format!("; {advice}");
        }
    })
}

fn at_place(before: &str, after: &str) -> Option<String> {
    let word = super::scanner::ncname(after);
    let is_after = |operator: &str| before.trim_end().ends_with(operator);
    let advice = match after.chars().next()? {
        '\u{2018}' | '\u{2019}' | '\u{201c}' | '\u{201d}' | '\u{201e}' | '\u{b4}' => {
            "that is a typographic quote, as word processors make them: write ' or \""
        }
        '\u{a0}' | '\u{2007}' | '\u{202f}' => {
            "that is a no-break space, as web pages have them: write an ordinary space"
        }
        '\u{2013}' | '\u{2014}' | '\u{2212}' => "that is a typographic dash: write -",
        ';' if after[1..].trim().is_empty() => "an expression does not end with `;`: leave it out",
        ';' => "only declarations end with `;`: join expressions or updates with `,`, or send them one by one",
        '=' if is_after("=") => "equality is written `=` or `eq`",
        '=' if before.split_whitespace().rev().nth(1) == Some("let") => "`let` binds with `:=`",
        '>' if is_after("<") => "inequality is written `!=` or `ne`",
        '&' if after.starts_with("&&") => "write `and`",
        '%' if !before.trim().is_empty() => "the remainder is written `mod`",
        '\\' if after[1..].starts_with(['"', '\'']) => {
            "a backslash escapes nothing here: within a string, write its quote twice"
        }
        '\'' | '"' if after.contains(['\u{2019}', '\u{201d}']) && after.matches(&after[..1]).count() == 1 => {
            "it ends with a typographic quote, as word processors make them: write ' or \""
        }
        '{' if is_after("=") => "the value of an attribute needs quotes around its braces",
        _ if (word == "update" || after.starts_with("transform with")) => {
            "a changed copy is made with `copy $c := PATH modify UPDATE return $c`"
        }
        _ if after.starts_with("contains text") => {
            "there is no full-text search: use contains(), contains-token() or matches()"
        }
        _ if word != word.to_ascii_lowercase() && KEYWORDS.split(' ').any(|known| known.eq_ignore_ascii_case(word)) => {
            "keywords are written in lower case"
        }
        _ => return None,
    };
    Some(advice.into())
}

/// Whether a text begins and ends with one kind of quote, and what is between them looks like an expression.
fn is_wrapped(text: &str) -> bool {
    let inner = ['\'', '"'].into_iter().find_map(|quote| text.strip_prefix(quote)?.strip_suffix(quote));
    let begins = |inner: &str| {
        let word = super::scanner::ncname(inner);
        let is_call = inner[word.len()..].starts_with('(') && library::named(library::FUNCTIONS, word).is_some();
        let is_clause = ["for $", "let $", "declare ", "xquery "].iter().any(|start| inner.starts_with(start));
        let is_update = VERBS.iter().any(|verb| verb.0 == word) && inner.contains(" node");
        is_call
            || is_clause
            || is_update
            || inner.starts_with("//")
            || inner.strip_prefix('/').is_some_and(|rest| rest.contains(['[', '@', '/']))
    };
    inner.is_some_and(begins)
}

/// For an expression that a shell has left in quotes.
pub fn on_wrapped(text: &str) -> Option<String> {
    let advice = "the whole expression stands in quotes, which makes it a string. The command prompt of Windows passes \
                  single quotes on: put the expression in double quotes there, or in a file";
    is_wrapped(text.trim()).then(|| advice.into())
}

fn on_whole(text: &str) -> Option<String> {
    let start = text.trim_start_matches(['\u{feff}', '\'', '"']).trim_start();
    let first = super::scanner::ncname(start);
    let advice = if start.starts_with('{') && start.contains("expression") {
        "this looks like JSON: send it with the header `Content-Type: application/json`"
    } else if start.starts_with('{') {
        "a map is written `map { 'key': 'value' }`"
    } else if first.eq_ignore_ascii_case("select") {
        "the language is XQuery, not SQL: write a path, or `for $x in PATH where … return …`"
    } else if first != first.to_ascii_lowercase()
        && KEYWORDS.split(' ').chain(VERBS.map(|verb| verb.0)).any(|known| known.eq_ignore_ascii_case(first))
    {
        "keywords are written in lower case"
    } else {
        return on_wrapped(text);
    };
    Some(advice.into())
}

/// Looks for the verb of an update that is not written as the Update Facility has it, up to the place of the error.
fn on_update(before: &str, after: &str) -> Option<String> {
    let is_gap = |c: char| c.is_whitespace() || "(,<".contains(c);
    let words: Vec<&str> =
        before.split(is_gap).chain(after.split(is_gap).take(2)).filter(|word| !word.is_empty()).collect();
    (0..words.len()).rev().find_map(|index| match words[index..] {
        [first, second, ..] if UPDATES.iter().any(|(start, _)| *start == [first, second]) => UPDATES
            .iter()
            .find(|(start, _)| *start == [first, second])
            .map(|(_, form)| format!("in place of `{first} {second}`, write `{form}`")),
        ["replace", next, ..] if next != "value" && before.contains("replace(") => None,
        [_, "node" | "nodes", ..] | ["replace", "value", "of", "node", ..] => None,
        _ if index > 0 && ["update", "do"].contains(&words[index - 1]) => None,
        [verb, ..] => {
            VERBS.iter().find(|known| known.0 == verb).map(|(_, form)| format!("this update is written `{form}`"))
        }
        [] => None,
    })
}
