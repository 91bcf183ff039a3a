//! The differences between two texts, line by line, in the unified format that `patch` reads.
//!
//! Lines are paired as siblings are: equal ends first, then lines that occur once on each side, then a search in a
//! band. Unlike a library's search, each of these has a bound and can be interrupted by the budget.

use std::fmt::Write;
use std::ops::Range;

use memchr::{memchr_iter, memrchr_iter};

use super::Held;
use super::anchors::anchors;
use super::band::{Ties, cheapest};
use crate::budget::Budget;
use crate::model::fault::Fault;

const CONTEXT: usize = 3;
/// A stretch between unique lines has unique lines of its own. They are looked for so many times over.
const ROUNDS: usize = 4;

/// Old lines, and the new ones in their place.
type Window = (Range<usize>, Range<usize>);

/// Empty if the texts are equal. `labels` follow the name in the two lines of the header.
pub fn unified(name: &str, labels: [&str; 2], old: &str, new: &str, budget: &Budget) -> Result<String, Fault> {
    budget.work((old.len() + new.len()) / 256)?;
    if old == new {
        return Ok(String::new());
    }
    let (head, tail) = equal_ends(old.as_bytes(), new.as_bytes());
    let mut held = Held::new(budget);
    let mut comparison = Comparison {
        skipped: memchr_iter(b'\n', &old.as_bytes()[..head]).count(),
        old: Lines::of(&old[head..old.len() - tail], &mut held)?,
        new: Lines::of(&new[head..new.len() - tail], &mut held)?,
        changes: Vec::new(),
        held,
    };
    comparison.compare((0..comparison.old.len(), 0..comparison.new.len()), ROUNDS)?;
    let name = file_name(name);
    let [from, to] = labels.map(|label| label.replace(char::is_control, " "));
    let mut out = format!("--- {name}\t{from}\n+++ {name}\t{to}\n");
    for hunk in comparison.changes.chunk_by(|one, next| next.0.start - one.0.end <= 2 * CONTEXT) {
        comparison.write(hunk, &mut out)?;
    }
    Ok(out)
}

/// How many bytes at the start and at the end are whole equal lines that are not needed as context.
fn equal_ends(old: &[u8], new: &[u8]) -> (usize, usize) {
    let equal = old.iter().zip(new).take_while(|(old, new)| old == new).count();
    let line_start = |lines_back: usize| memrchr_iter(b'\n', &old[..equal]).nth(lines_back).map_or(0, |at| at + 1);
    let first = line_start(0);
    let equal = old[first..].iter().rev().zip(new[first..].iter().rev()).take_while(|(old, new)| old == new).count();
    (line_start(CONTEXT), memchr_iter(b'\n', &old[old.len() - equal..]).nth(CONTEXT).map_or(0, |at| equal - at - 1))
}

/// Quoted as in C if `patch` would misread it otherwise.
fn file_name(name: &str) -> String {
    if !name.contains(|c: char| c.is_control() || matches!(c, ' ' | '"' | '\\')) {
        return name.into();
    }
    let escaped = name.chars().map(|c| match c {
        '"' | '\\' => format!("\\{c}"),
        _ if c.is_control() => c.to_string().bytes().map(|byte| format!("\\{byte:03o}")).collect(),
        _ => c.into(),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

struct Lines<'a> {
    text: &'a str,
    /// The start of each line, and the end of the last.
    bounds: Vec<usize>,
}

impl<'a> Lines<'a> {
    fn of(text: &'a str, held: &mut Held) -> Result<Lines<'a>, Fault> {
        let count = memchr_iter(b'\n', text.as_bytes()).count() + 2;
        held.add(count * size_of::<usize>())?;
        let mut bounds = Vec::with_capacity(count);
        bounds.push(0);
        bounds.extend(memchr_iter(b'\n', text.as_bytes()).map(|at| at + 1));
        bounds.extend((bounds.last() != Some(&text.len())).then_some(text.len()));
        Ok(Lines { text, bounds })
    }

    fn len(&self) -> usize {
        self.bounds.len() - 1
    }

    /// With its line feed.
    fn line(&self, at: usize) -> &'a str {
        &self.text[self.bounds[at]..self.bounds[at + 1]]
    }
}

struct Comparison<'a> {
    /// How many lines come before these.
    skipped: usize,
    old: Lines<'a>,
    new: Lines<'a>,
    changes: Vec<Window>,
    held: Held<'a>,
}

impl Comparison<'_> {
    /// After the rounds of unique lines comes one in the band, and what that leaves is a change.
    fn compare(&mut self, (mut old, mut new): Window, rounds: usize) -> Result<(), Fault> {
        let budget = self.held.budget;
        let is_equal = |(old, new): &(usize, usize)| self.old.line(*old) == self.new.line(*new);
        budget.work(1 + (self.old.bounds[old.end] - self.old.bounds[old.start]) / 64)?;
        let head = old.clone().zip(new.clone()).take_while(is_equal).count();
        (old.start, new.start) = (old.start + head, new.start + head);
        let tail = old.clone().rev().zip(new.clone().rev()).take_while(is_equal).count();
        (old.end, new.end) = (old.end - tail, new.end - tail);
        if old.is_empty() || new.is_empty() {
            return self.change((old, new));
        }
        let mut pairs = match rounds {
            0 => Vec::new(),
            _ => anchors(old.clone().map(|at| self.old.line(at)), new.clone().map(|at| self.new.line(at)), budget)?,
        };
        let is_anchored = !pairs.is_empty();
        if !is_anchored {
            pairs = cheapest((old.len(), new.len()), Ties::Any, budget, |pair| {
                budget.work(self.old.line(old.start + pair.0).len() / 256)?;
                Ok(is_equal(&(old.start + pair.0, new.start + pair.1)).then_some(0))
            })?;
        }
        let mut next = (old.start, new.start);
        let pairs = pairs.into_iter().map(|pair| (old.start + pair.0, new.start + pair.1));
        for pair in pairs.chain([(old.end, new.end)]) {
            let between = (next.0..pair.0, next.1..pair.1);
            if is_anchored { self.compare(between, rounds - 1) } else { self.change(between) }?;
            next = (pair.0 + 1, pair.1 + 1);
        }
        Ok(())
    }

    fn change(&mut self, window: Window) -> Result<(), Fault> {
        if window.0.is_empty() && window.1.is_empty() { Ok(()) } else { self.held.push(&mut self.changes, window) }
    }

    fn write(&self, hunk: &[Window], out: &mut String) -> Result<(), Fault> {
        let (first, last) = (&hunk[0], &hunk[hunk.len() - 1]);
        let (before, after) = (first.0.start.min(CONTEXT), (self.old.len() - last.0.end).min(CONTEXT));
        // An empty range is named by the line before it.
        let span = |start: usize, end: usize| match (self.skipped + start - before, end + after + before - start) {
            (line, 0) => format!("{line},0"),
            (line, count) => format!("{},{count}", line + 1),
        };
        _ = writeln!(out, "@@ -{} +{} @@", span(first.0.start, last.0.end), span(first.1.start, last.1.end));
        let mut write = |sign: &str, lines: &Lines, range: Range<usize>| {
            self.held.budget.allocate(lines.bounds[range.end] - lines.bounds[range.start] + range.len())?;
            for line in range.map(|at| lines.line(at)) {
                out.extend([sign, line, if line.ends_with('\n') { "" } else { "\n\\ No newline at end of file\n" }]);
            }
            Ok(())
        };
        let mut at = first.0.start - before;
        for (old, new) in hunk {
            write(" ", &self.old, at..old.start)?;
            write("-", &self.old, old.clone())?;
            write("+", &self.new, new.clone())?;
            at = old.end;
        }
        write(" ", &self.old, at..at + after)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(old: &str, new: &str) -> String {
        unified("d.xml", ["1", "2"], old, new, &Budget::unlimited()).unwrap()
    }

    /// Applies a diff without any tolerance, and checks the numbers and the context of each hunk.
    fn apply(old: &str, diff: &str) -> String {
        let old: Vec<&str> = old.split_inclusive('\n').collect();
        let (mut new, mut at) = (Vec::<String>::new(), 0);
        for hunk in diff.split("@@ -").skip(1) {
            let (header, body) = hunk.split_once(" @@\n").unwrap();
            let numbers: Vec<usize> = header.split([',', ' ']).map(|number| number.parse().unwrap()).collect();
            let [old_start, new_start] = [0, 2].map(|side| numbers[side] - usize::from(numbers[side + 1] > 0));
            new.extend(old[at..old_start].iter().map(|line| line.to_string()));
            assert_eq!(new.len(), new_start);
            at = old_start;
            let body = body.replace("\n\\ No newline at end of file", "$");
            let is_context = |line: &&str| line.starts_with(' ');
            for line in body.split_inclusive('\n') {
                let text = line[1..].replace("$\n", "");
                if !line.starts_with('+') {
                    assert_eq!(old[at], text);
                    at += 1;
                }
                new.extend((!line.starts_with('-')).then_some(text));
            }
            assert_eq!((at - old_start, new.len() - new_start), (numbers[1], numbers[3]));
            assert!(old_start == 0 || body.lines().take_while(is_context).count() == CONTEXT, "{diff}");
            assert!(at == old.len() || body.lines().rev().take_while(is_context).count() == CONTEXT, "{diff}");
        }
        new.concat() + &old[at..].concat()
    }

    #[test]
    fn the_format_is_that_of_patch() {
        assert_eq!(of("a\n", "a\n"), "");
        assert_eq!(of("", "a\r\n"), "--- d.xml\t1\n+++ d.xml\t2\n@@ -0,0 +1,1 @@\n+a\r\n");
        let hunk = "@@ -2,4 +2,4 @@\n 2\n 3\n 4\n-5\n+5\n\\ No newline at end of file\n";
        assert_eq!(of("1\n2\n3\n4\n5\n", "1\n2\n3\n4\n5"), format!("--- d.xml\t1\n+++ d.xml\t2\n{hunk}"));
        let odd = unified("a \"b\"\n", ["x\ny", ""], "a", "", &Budget::unlimited()).unwrap();
        assert!(odd.starts_with("--- \"a \\\"b\\\"\\012\"\tx y\n+++ "), "{odd}");
    }

    #[test]
    fn a_diff_turns_the_old_text_into_the_new() {
        for seed in 0..5000 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let kinds = rng.u32(1..30);
            let line =
                |rng: &mut fastrand::Rng| format!("{}{}", rng.u32(..kinds), ["\n", "\n", "é\r\n", ""][rng.usize(..4)]);
            let old: Vec<String> = (0..rng.usize(..40)).map(|_| line(&mut rng)).collect();
            let mut new = old.clone();
            for _ in 0..rng.usize(1..5) {
                let at = rng.usize(..=new.len());
                let end = new.len().min(at + rng.usize(..3));
                new.splice(at..end, (0..rng.usize(..3)).map(|_| line(&mut rng)));
            }
            let (old, new) = (old.concat(), new.concat());
            assert_eq!(apply(&old, &of(&old, &new)), new, "seed {seed}");
        }
    }

    #[test]
    fn long_texts_give_short_diffs_and_unlike_ones_end() {
        let lines =
            |line: &dyn Fn(usize) -> usize| (0..100_000).map(|at| format!("{}\n", line(at))).collect::<String>();
        let (old, new) = (lines(&|at| at % 2), lines(&|at| if at % 40_000 == 9 { 2 } else { at % 2 }));
        assert_eq!(of(&old, &new).lines().count(), 2 + 3 * 9);
        let new = lines(&|at| at * at / 7 % 3);
        assert!(apply(&old, &of(&old, &new)) == new);
    }
}
