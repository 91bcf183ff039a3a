//! Tokens: symbols, words, names and literals, and the errors that say what was expected.

use datatypes::Decimal;
use tree::intake::{is_char, is_name_char, is_name_start, line_ends};

use super::Parser;
use crate::error::{Failure, Res, fail, quoted};
use crate::model::arithmetic::overflow;
use crate::model::atomic::{Atomic, Numeric, SPACE, normalize_space};

/// A name as it is written.
#[derive(Clone, Copy)]
pub struct Written<'a> {
    pub prefix: &'a str,
    /// The URI of `Q{uri}local`.
    pub uri: Option<&'a str>,
    pub local: &'a str,
    pub text: &'a str,
    pub at: u32,
}

/// The name without a colon that the text begins with; empty if there is none.
pub fn ncname(text: &str) -> &str {
    if !matches!(text.as_bytes().first(), Some(b'a'..=b'z' | b'A'..=b'Z' | b'_' | 0x80..)) {
        return "";
    }
    let ascii =
        text.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.')).count();
    let length = match text.as_bytes().get(ascii) {
        Some(0x80..) => text.find(|c| c == ':' || !is_name_char(c)).unwrap_or(text.len()),
        _ => ascii,
    };
    if text.starts_with(is_name_start) { &text[..length] } else { "" }
}

/// The length of the white space and comments that the text begins with. A comment without an end is left.
fn space(text: &str) -> usize {
    let bytes = text.as_bytes();
    let (mut at, mut skipped, mut open) = (0, 0, 0usize);
    loop {
        match &bytes[at..] {
            [b'(', b':', ..] => (at, open) = (at + 2, open + 1),
            [b':', b')', ..] if open > 0 => (at, open) = (at + 2, open - 1),
            [b' ' | b'\t' | b'\r' | b'\n', ..] => at += 1,
            [_, ..] if open > 0 => at += 1,
            _ => return skipped,
        }
        if open == 0 {
            skipped = at;
        }
    }
}

/// The character and the length of the reference that the text begins with, if it is one.
fn reference(text: &str) -> Option<(Option<char>, usize)> {
    let end = text.bytes().skip(1).position(|byte| !byte.is_ascii_alphanumeric() && byte != b'#')? + 1;
    let number = |digits: &str, radix| {
        let is_number = !digits.is_empty() && digits.chars().all(|c| c.is_digit(radix));
        is_number.then(|| u32::from_str_radix(digits, radix).ok().and_then(char::from_u32).filter(|c| is_char(*c)))
    };
    let c = match text.get(..=end)?.strip_suffix(';')? {
        "&lt" => Some('<'),
        "&gt" => Some('>'),
        "&amp" => Some('&'),
        "&quot" => Some('"'),
        "&apos" => Some('\''),
        other => match other.strip_prefix("&#x") {
            Some(digits) => number(digits, 16)?,
            None => number(other.strip_prefix("&#")?, 10)?,
        },
    };
    Some((c, end + 1))
}

const BAD_CHARACTER: &str = "the reference is to a character that XML does not allow";
const BAD_AMPERSAND: &str =
    "write `&amp;` for an ampersand, and a character's number for any other entity, as in `&#160;`";

/// A text with its references resolved, by the rules of XQuery.
pub fn resolve_references(mut text: &str) -> Res<String> {
    let mut resolved = String::with_capacity(text.len());
    while let Some(at) = text.find('&') {
        resolved.push_str(&text[..at]);
        let Some((c, length)) = reference(&text[at..]) else { return fail("XPST0003", BAD_AMPERSAND) };
        resolved.push(c.ok_or_else(|| Failure::new("XQST0090", BAD_CHARACTER))?);
        text = &text[at + length..];
    }
    Ok(resolved + text)
}

impl<'a> Parser<'a, '_> {
    pub fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    pub fn here(&self) -> u32 {
        (self.start + self.at) as u32
    }

    pub fn skip_space(&mut self) {
        self.at += space(self.rest());
    }

    /// Passes a token of this length.
    pub fn advance(&mut self, length: usize) {
        self.at += length;
        self.skip_space();
    }

    /// The text after a token of this length.
    pub fn after(&self, length: usize) -> &'a str {
        let rest = &self.rest()[length..];
        &rest[space(rest)..]
    }

    /// Whether the next token is this symbol or this whole word.
    #[inline]
    pub fn sees(&self, token: &str) -> bool {
        self.text.as_bytes()[self.at..].starts_with(token.as_bytes())
            && (!token.as_bytes().first().is_some_and(u8::is_ascii_alphabetic) || self.word() == token)
    }

    /// The name without a colon that comes next. Many rules ask for it at one place, so it is remembered.
    #[inline]
    pub fn word(&self) -> &'a str {
        if self.last_word.get().0 != self.at {
            self.last_word.set((self.at, ncname(self.rest())));
        }
        self.last_word.get().1
    }

    #[inline]
    pub fn eat(&mut self, token: &str) -> bool {
        let sees = self.sees(token);
        if sees {
            self.advance(token.len());
        }
        sees
    }

    /// Passes all of these tokens, or none.
    pub fn eat_all(&mut self, tokens: &[&str]) -> bool {
        let start = self.at;
        let all = tokens.iter().all(|token| self.eat(token));
        if !all {
            self.at = start;
        }
        all
    }

    pub fn sees_all(&mut self, tokens: &[&str]) -> bool {
        let start = self.at;
        let all = self.eat_all(tokens);
        self.at = start;
        all
    }

    pub fn expect(&mut self, token: &str) -> Res<()> {
        if self.eat(token) { Ok(()) } else { self.expected(&format!("`{token}`")) }
    }

    /// Passes one of two words, and tells whether it was the first.
    pub fn either(&mut self, first: &str, second: &str) -> Res<bool> {
        let is_first = self.eat(first);
        if is_first || self.eat(second) { Ok(is_first) } else { self.expected(&format!("`{first}` or `{second}`")) }
    }

    pub fn error<T>(&self, code: &'static str, detail: impl Into<String>) -> Res<T> {
        Err(Failure::new(code, detail).at(self.here()))
    }

    pub fn unsupported<T>(&self, code: &'static str, what: &str) -> Res<T> {
        self.error(code, format!("{what} is not supported"))
    }

    pub fn expected<T>(&self, what: &str) -> Res<T> {
        let found = match (self.word(), self.rest().chars().next()) {
            _ if self.sees("(:") => "a comment without an end".into(),
            (_, None) => "the end of the expression".into(),
            ("", Some(c)) => quoted(c.encode_utf8(&mut [0; 4])),
            (word, _) => quoted(word),
        };
        self.error("XPST0003", format!("expected {what}, found {found}"))
    }

    /// The URI of the `Q{uri}` that comes next, and the text after it.
    #[inline]
    pub fn peek_braced_uri(&self) -> Option<(&'a str, &'a str)> {
        let braced = self.text.as_bytes()[self.at..].starts_with(b"Q{").then(|| &self.rest()[2..])?;
        let (uri, after) = braced.split_at(braced.find(['{', '}'])?);
        Some((uri, after.strip_prefix('}')?))
    }

    /// The name that comes next, without passing it.
    pub fn peek_name(&self) -> Option<Written<'a>> {
        let (rest, first, at) = (self.rest(), self.word(), self.here());
        if let Some((uri, after)) = self.peek_braced_uri() {
            let local = Some(ncname(after)).filter(|local| !local.is_empty())?;
            return Some(Written { prefix: "", uri: Some(uri), local, text: &rest[..uri.len() + 3 + local.len()], at });
        }
        match rest[first.len()..].strip_prefix(':').map_or("", ncname) {
            _ if first.is_empty() => None,
            "" => Some(Written { prefix: "", uri: None, local: first, text: first, at }),
            local => {
                Some(Written { prefix: first, uri: None, local, text: &rest[..first.len() + 1 + local.len()], at })
            }
        }
    }

    pub fn name(&mut self, what: &str) -> Res<Written<'a>> {
        let name = self.peek_name().map_or_else(|| self.expected(what), Ok)?;
        self.advance(name.text.len());
        Ok(name)
    }

    pub fn sees_string(&self) -> bool {
        self.rest().starts_with(['"', '\''])
    }

    /// Passes a reference and appends its character. False if there is none here.
    pub fn eat_reference(&mut self, out: &mut String) -> Res<bool> {
        match reference(self.rest()) {
            Some((Some(c), length)) => {
                out.push(c);
                self.at += length;
                Ok(true)
            }
            Some((None, _)) => self.error("XQST0090", BAD_CHARACTER),
            None => Ok(false),
        }
    }

    pub fn string(&mut self) -> Res<String> {
        let Some(quote) = self.rest().chars().next().filter(|_| self.sees_string()) else {
            return self.expected("a string in quotes");
        };
        let (start, mut value) = (self.at, String::new());
        self.at += 1;
        loop {
            let Some(length) = self.rest().find([quote, '&']) else {
                self.at = start;
                return self.error("XPST0003", format!("expected a closing {quote} for this string"));
            };
            let run = &self.rest()[..length];
            value.push_str(&if self.is_strict() { line_ends(run) } else { run.into() });
            self.at += length;
            if !self.rest().starts_with(quote) {
                if !self.eat_reference(&mut value)? {
                    if self.is_strict() {
                        return self.error("XPST0003", BAD_AMPERSAND);
                    }
                    value.push('&');
                    self.at += 1;
                }
            } else if self.rest()[1..].starts_with(quote) {
                value.push(quote);
                self.at += 2;
            } else {
                self.advance(1);
                return Ok(value);
            }
        }
    }

    /// A string that is a URI, whose white space XQuery collapses.
    pub fn uri(&mut self) -> Res<String> {
        self.string().map(|uri| if self.is_strict() { normalize_space(&uri) } else { uri })
    }

    pub fn sees_number(&self) -> bool {
        matches!(self.rest().as_bytes(), [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..])
    }

    /// An integer literal, if one comes next.
    pub fn integer(&mut self) -> Res<Option<Atomic>> {
        let is_integer = self.sees_number() && self.numeral().bytes().all(|byte| byte.is_ascii_digit());
        is_integer.then(|| self.number()).transpose()
    }

    /// The text of the number that comes next.
    fn numeral(&self) -> &'a str {
        let bytes = self.rest().as_bytes();
        let digits = |from: usize| from + bytes[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        let mut end = digits(0);
        if bytes.get(end) == Some(&b'.') {
            end = digits(end + 1);
        }
        if let [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] = bytes[end..] {
            end = digits(end + 2);
        }
        &self.rest()[..end]
    }

    pub fn number(&mut self) -> Res<Atomic> {
        let (text, at) = (self.numeral(), self.here());
        let double = || text.parse().unwrap_or(f64::NAN);
        let number = match (self.is_strict(), text.contains(['e', 'E']), text.contains('.')) {
            (true, true, _) => Atomic::Double(double()),
            (true, _, true) => Atomic::Decimal(Decimal::parse(text).map_err(|error| Failure::from(error).at(at))?),
            (false, true, _) => Atomic::Number(double(), Numeric::Double),
            (false, _, true) => self.dialect().double(double()),
            (is_strict, ..) => match text.parse() {
                Ok(whole) => self.dialect().integer(whole),
                Err(_) if is_strict => return overflow().map_err(|failure| failure.at(at)),
                Err(_) => Decimal::parse(text).map_or_else(|_| self.dialect().double(double()), Atomic::Decimal),
            },
        };
        self.at += text.len();
        if self.is_strict() && !self.word().is_empty() {
            return self.expected("a space after the number");
        }
        self.skip_space();
        Ok(number)
    }

    /// Passes this text, but no white space after it.
    pub fn pass(&mut self, text: &str) -> bool {
        let sees = self.rest().starts_with(text);
        self.at += if sees { text.len() } else { 0 };
        sees
    }

    pub fn require(&mut self, text: &str) -> Res<()> {
        if self.pass(text) { Ok(()) } else { self.expected(&format!("`{text}`")) }
    }

    /// Passes white space, but no comment.
    pub fn pass_space(&mut self) -> bool {
        let length = self.rest().len() - self.rest().trim_start_matches(SPACE).len();
        self.at += length;
        length > 0
    }

    /// The text before `end`, which is passed too.
    pub fn pass_until(&mut self, end: &str) -> Res<String> {
        let Some(length) = self.rest().find(end) else {
            return self.error("XPST0003", format!("expected a closing `{end}`"));
        };
        let text = line_ends(&self.rest()[..length]).into_owned();
        self.at += length + end.len();
        Ok(text)
    }
}
