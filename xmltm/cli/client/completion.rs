//! Completing the path under the cursor from the DataGuide.

use std::collections::BTreeSet;

use rustyline::completion::Completer;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};

const WORDS: [&str; 6] = ["begin", "commit", "rollback", "explain", "help", "quit"];

/// The collection's label paths, each as its steps.
#[derive(Default)]
pub struct Paths(Vec<Vec<String>>);

impl Paths {
    /// A name in a namespace becomes `*:name`, which needs no prefix to be bound.
    pub fn new<'a>(paths: impl Iterator<Item = &'a str>) -> Paths {
        let steps = |path: &str| {
            let mut pieces = path.split("Q{");
            let start = pieces.next().unwrap_or("").to_owned();
            let plain =
                pieces.fold(start, |plain, piece| plain + "*:" + piece.split_once('}').map_or(piece, |rest| rest.1));
            plain.split('/').skip(1).map(String::from).collect()
        };
        Paths(paths.map(steps).collect())
    }

    /// Where the last step of `line` begins, and what it could be.
    fn candidates(&self, line: &str) -> (usize, Vec<String>) {
        let is_in_step = |character: char| character.is_alphanumeric() || "@*:_-.".contains(character);
        let (before, begun) = line.split_at(line.trim_end_matches(is_in_step).len());
        let mut found: BTreeSet<&str> = WORDS.into_iter().filter(|_| before.trim().is_empty()).collect();
        if before.ends_with(['/', '[']) {
            let context = context(before, is_in_step);
            let context: Vec<&str> = context.split('/').collect();
            let above = context[..context.len() - 1].strip_prefix(&[""]).unwrap_or(&context[..context.len() - 1]);
            let (anywhere, paths) = (!context[0].is_empty(), self.0.iter().filter_map(|steps| steps.split_last()));
            let fits = |steps: &[String]| {
                (0..=if anywhere { steps.len() } else { 0 }).any(|from| reaches(above, &steps[from..]))
            };
            found.extend(paths.filter(|(_, steps)| fits(steps)).map(|(last, _)| last.as_str()));
        }
        let begins = |step: &&str| step.starts_with(begun) || step.replacen("*:", "", 1).starts_with(begun);
        (before.len(), found.into_iter().filter(begins).map(String::from).collect())
    }
}

/// The path that `text` ends in, without its closed predicates. An open predicate continues it.
fn context(text: &str, is_in_step: impl Fn(char) -> bool) -> String {
    let (mut reversed, mut depth) = (String::new(), 0);
    for character in text.chars().rev() {
        match character {
            ']' => depth += 1,
            '[' if depth > 0 => depth -= 1,
            _ if depth > 0 => {}
            '[' | '/' => reversed.push('/'),
            '$' => {
                return format!(
                    "*//{}",
                    reversed.chars().rev().skip_while(|&it| it != '/').skip(1).collect::<String>()
                );
            }
            _ if is_in_step(character) => reversed.push(character),
            _ => break,
        }
    }
    reversed.chars().rev().collect()
}

/// Whether typed steps lead to this path. An empty step is what stands within `//`.
fn reaches(typed: &[&str], path: &[String]) -> bool {
    fn local(step: &str) -> &str {
        step.rsplit(':').next().unwrap_or(step)
    }
    match (typed, path) {
        ([], path) => path.is_empty(),
        (["", rest @ ..], _) => (0..=path.len()).any(|skipped| reaches(rest, &path[skipped..])),
        ([step, rest @ ..], [own, below @ ..]) => (*step == "*" || local(step) == local(own)) && reaches(rest, below),
        (_, []) => false,
    }
}

impl Completer for Paths {
    type Candidate = String;

    fn complete(&self, line: &str, at: usize, _: &rustyline::Context) -> rustyline::Result<(usize, Vec<String>)> {
        Ok(self.candidates(&line[..at]))
    }
}

impl Validator for Paths {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        Ok(if context.input().ends_with('\\') { ValidationResult::Incomplete } else { ValidationResult::Valid(None) })
    }
}

impl rustyline::hint::Hinter for Paths {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for Paths {}

impl rustyline::Helper for Paths {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_step_is_completed_from_the_steps_before_it() {
        let paths = [
            "/shop",
            "/shop/item",
            "/shop/item/@id",
            "/shop/item/price",
            "/shop/Q{http://x/y}info",
            "/shop/Q{http://x/y}info/phone",
        ];
        let paths = Paths::new(paths.into_iter());
        for (line, start, expected) in [
            ("/", 1, "shop"),
            ("count(/shop/i", 12, "*:info item"),
            ("//p", 2, "phone price"),
            ("//item[@", 7, "@id"),
            ("//item[@id = 'a/b'][1]/p", 23, "price"),
            ("/shop/x:info/", 13, "phone"),
            ("item/pr", 5, "price"),
            ("for $i in //item return $i/pr", 27, "price"),
            ("/item/", 6, ""),
            ("co", 0, "commit"),
        ] {
            let (from, found) = paths.candidates(line);
            assert_eq!((from, found.join(" ").as_str()), (start, expected), "{line}");
        }
    }
}
