//! Regular expressions: XPath's syntax, translated for an engine that never backtracks.

use std::rc::Rc;

use regex::{Captures, Regex, RegexBuilder};
use regex_syntax::hir::{Hir, HirKind};
use tree::Fault;

use crate::error::{Failure, Res, fail, quoted};
use crate::eval::Context;
use crate::model::atomic::words;
use crate::model::memory::{Text, Writer};
use crate::model::sequence::{Item, Seq};
use crate::syntax::Expr;
use crate::syntax::builtin::Matching;

const PATTERN_BYTES: usize = 16 << 10;
const COMPILED_BYTES: usize = 4 << 20;
/// One search cannot be interrupted. At worst it takes a step for each place in the pattern and byte of the text.
const SEARCH_STEPS: usize = 1 << 30;
const KEPT: usize = 8;

const NAME_START: &str = r":A-Z_a-z\xC0-\xD6\xD8-\xF6\xF8-\u02FF\u0370-\u037D\u037F-\u1FFF\u200C\u200D\u2070-\u218F\u2C00-\u2FEF\u3001-\uD7FF\uF900-\uFDCF\uFDF0-\uFFFD\x{10000}-\x{EFFFF}";
const NAME_MORE: &str = r"\-.0-9\xB7\u0300-\u036F\u203F\u2040";

/// The patterns that were compiled last.
#[derive(Default)]
pub struct Regexes(Vec<Rc<Compiled>>);

struct Compiled {
    pattern: Text,
    flags: Text,
    regex: Regex,
    places: usize,
}

fn translate(pattern: &str, flags: &str) -> Result<String, String> {
    if flags.contains('q') {
        return Ok(regex::escape(pattern));
    }
    let (mut out, mut classes, mut rest) = (String::new(), 0usize, pattern.chars());
    while let Some(c) = rest.next() {
        match c {
            '\\' => match rest.next().ok_or("it ends with a backslash")? {
                's' => out.push_str(r"[ \t\r\n]"),
                'S' => out.push_str(r"[^ \t\r\n]"),
                'w' => out.push_str(r"[^\p{P}\p{Z}\p{C}]"),
                'W' => out.push_str(r"[\p{P}\p{Z}\p{C}]"),
                'i' => out.extend(["[", NAME_START, "]"]),
                'I' => out.extend(["[^", NAME_START, "]"]),
                'c' => out.extend(["[", NAME_START, NAME_MORE, "]"]),
                'C' => out.extend(["[^", NAME_START, NAME_MORE, "]"]),
                'p' | 'P' if rest.as_str().starts_with("{Is") => return Err("Unicode blocks are not supported".into()),
                '1'..='9' => return Err("back-references are not supported".into()),
                c if r"nrtdDpP\|.-^?*+{}()[]$".contains(c) => out.extend(['\\', c]),
                c => return Err(format!("\\{c} is no escape")),
            },
            // A class opens twice, so that its `^` does not reach over what is subtracted: [^a-[b]] is [[^a]--[[b]]].
            '-' if classes > 0 && rest.as_str().starts_with('[') => {
                rest.next();
                classes += 1;
                out.push_str("]--[[");
            }
            '[' if classes > 0 => return Err("`[` within a class must be escaped".into()),
            '[' => {
                classes = 1;
                out.push_str("[[");
            }
            ']' if classes > 0 => {
                if (1..classes).any(|_| rest.next() != Some(']')) {
                    return Err("a subtraction must be the last part of its class".into());
                }
                out.push_str(&"]".repeat(std::mem::take(&mut classes) + 1));
            }
            '&' | '~' | ':' if classes > 0 => out.extend(['\\', c]),
            '.' if classes == 0 && !flags.contains('s') => out.push_str(r"[^\r\n]"),
            '(' if classes == 0 && rest.as_str().starts_with('?') && !rest.as_str().starts_with("?:") => {
                return Err("of the groups that begin with `(?`, only `(?:` is supported".into());
            }
            ' ' | '\t' | '\r' | '\n' if classes == 0 && flags.contains('x') => {}
            c => out.push(c),
        }
    }
    Ok(out)
}

/// How many characters the pattern has when its repetitions are written out. The parser bounds its depth.
fn places(pattern: &Hir) -> usize {
    match pattern.kind() {
        HirKind::Literal(literal) => literal.0.len(),
        HirKind::Repetition(repeated) => {
            places(&repeated.sub).saturating_mul(repeated.max.unwrap_or(repeated.min).max(1) as usize)
        }
        kind => kind.subs().iter().map(places).fold(usize::from(kind.subs().len() < 2), usize::saturating_add),
    }
}

fn compile(pattern: Text, flags: Text) -> Res<Compiled> {
    if let Some(flag) = flags.chars().find(|flag| !"smixq".contains(*flag)) {
        return fail("FORX0001", format!("{flag:?} is not one of the flags s, m, i, x and q"));
    }
    let invalid = |why: String| {
        let why = why.lines().last().unwrap_or_default().trim_start_matches("error: ");
        Failure::new("FORX0002", format!("in the regular expression {}: {why}", quoted(&pattern)))
    };
    let too_big = || Fault::Limit(format!("the regular expression {} is too large", quoted(&pattern)));
    if pattern.len() > PATTERN_BYTES {
        return Err(too_big().into());
    }
    let translated = translate(&pattern, &flags).map_err(invalid)?;
    let places = places(&regex_syntax::parse(&translated).map_err(|error| invalid(error.to_string()))?);
    let mut builder = RegexBuilder::new(&translated);
    builder.case_insensitive(flags.contains('i')).multi_line(flags.contains('m')).dot_matches_new_line(true);
    let regex = builder.size_limit(COMPILED_BYTES).build().map_err(|_| too_big())?;
    Ok(Compiled { pattern, flags, regex, places })
}

/// Appends the replacement for one match, in which `$1` stands for a group.
fn expand(template: &str, groups: Option<&Captures>, mut push: impl FnMut(&str) -> Res<()>) -> Res<()> {
    let mut rest = template;
    while let Some(at) = rest.find(['\\', '$']) {
        push(&rest[..at])?;
        let mut end = at + 2;
        match rest.as_bytes()[at..] {
            [b'\\', b'\\' | b'$', ..] => push(&rest[at + 1..end])?,
            [b'$', b'0'..=b'9', ..] => {
                let group = |end: usize| rest.get(at + 1..end).and_then(|digits| digits.parse::<usize>().ok());
                while group(end + 1).is_some_and(|group| groups.is_some_and(|groups| group < groups.len()))
                    && end < at + 5
                {
                    end += 1;
                }
                push(
                    groups
                        .zip(group(end))
                        .and_then(|(groups, group)| groups.get(group))
                        .map_or("", |found| found.as_str()),
                )?;
            }
            _ => {
                return fail("FORX0004", r"in a replacement, `$` needs a digit after it, and `\` another `\` or a `$`");
            }
        }
        rest = &rest[end..];
    }
    push(rest)
}

impl Context<'_> {
    fn regex(&self, pattern: &Expr, flags: Option<&Expr>) -> Res<Rc<Compiled>> {
        let (pattern, flags) =
            (self.string(pattern)?, flags.map_or_else(|| Ok(Text::lasting("")), |flags| self.string(flags))?);
        let Regexes(kept) = &mut *self.machine.regexes.borrow_mut();
        if let Some(compiled) = kept.iter().find(|compiled| compiled.pattern == pattern && compiled.flags == flags) {
            return Ok(compiled.clone());
        }
        // Compiling can take milliseconds.
        self.budget().may_wait()?;
        kept.truncate(KEPT - 1);
        kept.insert(0, Rc::new(compile(pattern, flags)?));
        Ok(kept[0].clone())
    }

    pub(super) fn matching(&self, function: Matching, arguments: &[Expr]) -> Res<Seq> {
        let (text, budget) = (self.string(&arguments[0])?, self.budget());
        let token = |token| Text::new(budget, token).map(Item::from);
        let Some(pattern) = arguments.get(1) else { return Seq::of(budget, words(&text).map(token)) };
        let compiled = self.regex(pattern, arguments.get(if function == Matching::Replace { 3 } else { 2 }))?;
        let (regex, steps) = (&compiled.regex, compiled.places.saturating_mul(text.len()));
        if steps > SEARCH_STEPS {
            let pattern = quoted(&compiled.pattern);
            return Err(Fault::Limit(format!(
                "the regular expression {pattern} is too large for {} bytes of text",
                text.len()
            ))
            .into());
        }
        let search = || budget.work(1 + steps / 64).map_err(Failure::from);
        search()?;
        match function {
            Matching::Matches => Ok(regex.is_match(&text).into()),
            _ if regex.is_match("") => {
                fail("FORX0003", format!("{} matches the empty string", quoted(&compiled.pattern)))
            }
            Matching::Tokenize if text.is_empty() => Ok(Seq::Empty),
            Matching::Tokenize => Seq::of(budget, regex.split(&text).map(|found| search().and_then(|()| token(found)))),
            Matching::Replace => {
                let mut template = self.string(&arguments[2])?.to_string();
                if compiled.flags.contains('q') {
                    template = template.replace('\\', r"\\").replace('$', r"\$");
                }
                expand(&template, None, |_| Ok(()))?;
                let (mut out, mut copied) = (Writer::default(), 0);
                for groups in regex.captures_iter(&text) {
                    budget.work(1 + steps / 64 + template.len())?;
                    out.push(budget, &text[copied..groups.get_match().start()])?;
                    expand(&template, Some(&groups), |part| out.push(budget, part))?;
                    copied = groups.get_match().end();
                }
                out.push(budget, &text[copied..])?;
                out.finish(budget).map(Seq::from)
            }
        }
    }
}
