//! The patterns of the `xpath-1.0` dialect, which are rewritten into the syntax of `regex_syntax`. So they may hold
//! what XPath forbids and that syntax allows, such as a bare `]`, `a**` or `\p{Greek}`.

use regex_syntax::ParserBuilder;
use regex_syntax::hir::Hir;

use super::classes::{NAME_MORE, NAME_START};
use super::syntax::{Flags, PATTERN_BYTES, Refusal, invalid};

/// How many wide sets a pattern may have under the flag `i`. `regex_syntax` folds the case of a set character by
/// character, which takes milliseconds for a wide one.
const FOLDED_SETS: usize = 256;

pub fn parse(pattern: &str, flags: Flags) -> Result<Hir, Refusal> {
    if pattern.len() > PATTERN_BYTES {
        return Err(Refusal::TooLarge);
    }
    let translated = if flags.is_literal { regex_syntax::escape(pattern) } else { translate(pattern, flags)? };
    let mut builder = ParserBuilder::new();
    builder.case_insensitive(flags.ignores_case).multi_line(flags.is_multi_line).dot_matches_new_line(true);
    builder.build().parse(&translated).map_err(|error| Refusal::Invalid(error.to_string()))
}

fn translate(pattern: &str, flags: Flags) -> Result<String, Refusal> {
    let mut out = String::new();
    let mut rest = pattern.chars();
    let mut classes = 0usize;
    let mut wide_sets = 0;
    while let Some(c) = rest.next() {
        wide_sets += usize::from(match (c, rest.clone().next()) {
            ('\\', Some(letter)) => "pPwWiIcC".contains(letter) || classes > 0 && "SD".contains(letter),
            ('-', Some(last)) => classes > 0 && (last == '[' || last > '\u{FFF}'),
            _ => false,
        });
        match c {
            '\\' => match rest.next() {
                Some('s') => out.push_str(r"[ \t\r\n]"),
                Some('S') => out.push_str(r"[^ \t\r\n]"),
                Some('w') => out.push_str(r"[^\p{P}\p{Z}\p{C}]"),
                Some('W') => out.push_str(r"[\p{P}\p{Z}\p{C}]"),
                Some('i') => out.extend(["[", NAME_START, "]"]),
                Some('I') => out.extend(["[^", NAME_START, "]"]),
                Some('c') => out.extend(["[", NAME_START, NAME_MORE, "]"]),
                Some('C') => out.extend(["[^", NAME_START, NAME_MORE, "]"]),
                Some('p' | 'P') if rest.as_str().starts_with("{Is") => return invalid("it names a Unicode block"),
                Some(c) if r"nrtdDpP\|.-^?*+{}()[]$".contains(c) => out.extend(['\\', c]),
                _ => return invalid("a backslash starts no escape"),
            },
            // A class opens twice, so that its `^` does not reach over what is subtracted: [^a-[b]] is [[^a]--[[b]]].
            '-' if classes > 0 && rest.as_str().starts_with('[') => {
                rest.next();
                classes += 1;
                out.push_str("]--[[");
            }
            '[' if classes > 0 => return invalid("`[` within a class must be escaped"),
            '[' => {
                classes = 1;
                out.push_str("[[");
            }
            ']' if classes > 0 => {
                if (1..classes).any(|_| rest.next() != Some(']')) {
                    return invalid("a subtraction must be the last part of its class");
                }
                out.push_str(&"]".repeat(std::mem::take(&mut classes) + 1));
            }
            '&' | '~' | ':' if classes > 0 => out.extend(['\\', c]),
            '.' if classes == 0 && !flags.dot_matches_all => out.push_str(r"[^\r\n]"),
            '(' if classes == 0 && rest.as_str().starts_with('?') && !rest.as_str().starts_with("?:") => {
                return invalid("of the groups that begin with `(?`, only `(?:` is supported");
            }
            ' ' | '\t' | '\r' | '\n' if classes == 0 && flags.ignores_space => {}
            c => out.push(c),
        }
    }
    if flags.ignores_case && wide_sets > FOLDED_SETS { Err(Refusal::TooLarge) } else { Ok(out) }
}
