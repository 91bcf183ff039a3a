//! The parser of JSON.
//!
//! It is our own because the function library needs what others hide: numbers as they were written, repeated keys,
//! and a say in each character that XML lacks, such as half a surrogate pair.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use tree::intake::is_char;
use tree::{Budget, Fault};

use crate::error::{Error, excerpt};
use crate::escapes::{json_escape, read_json_escape};

/// Arrays and objects nest at most so deep, which bounds every recursion over a [`Json`].
const MAX_DEPTH: usize = 1000;

#[derive(Clone, Debug, PartialEq)]
pub enum Json {
    Null,
    Boolean(bool),
    /// As it was written.
    Number(String),
    String(String),
    Array(Vec<Json>),
    Object(Vec<(String, Json)>),
}

/// What becomes of a key that an object has more than once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Duplicates {
    Reject,
    UseFirst,
    UseLast,
    Retain,
}

pub struct JsonOptions<'a> {
    /// Allows a comma before a closing bracket, keys without quotes, and control characters in strings.
    pub liberal: bool,
    /// Leaves backslashes, control characters and those that XML lacks escaped in the strings of the result.
    pub escape: bool,
    pub duplicates: Duplicates,
    /// Replaces the escape of a character that XML lacks. If it gives nothing, it has failed and parsing stops.
    pub fallback: Option<&'a mut Fallback<'a>>,
}

type Fallback<'a> = dyn FnMut(&str) -> Option<String> + 'a;

/// The result stays counted by the budget.
pub fn parse_json(text: &str, options: JsonOptions, budget: &Budget) -> Result<Json, Error> {
    if options.escape && options.fallback.is_some() {
        return Err(Error::coded("FOJS0005", "the options escape and fallback exclude each other"));
    }
    let text = text.strip_prefix('\u{FEFF}').unwrap_or(text);
    budget.work(text.len() / 16)?;
    let mut parser = Parser { text, at: 0, options, budget };
    let json = parser.value(0)?;
    parser.skip_whitespace();
    if parser.rest().is_empty() { Ok(json) } else { Err(parser.expected("the end of the text")) }
}

struct Parser<'a, 'o> {
    text: &'a str,
    at: usize,
    options: JsonOptions<'o>,
    budget: &'a Budget,
}

impl<'a> Parser<'a, '_> {
    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn take(&mut self, token: &str) -> bool {
        let is_next = self.rest().starts_with(token);
        self.at += if is_next { token.len() } else { 0 };
        is_next
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|character| !belongs(character)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    fn skip_whitespace(&mut self) {
        self.take_while(|character| matches!(character, ' ' | '\t' | '\n' | '\r'));
    }

    fn take_punctuation(&mut self, token: &str) -> bool {
        self.skip_whitespace();
        self.take(token)
    }

    fn expected(&self, wanted: &str) -> Error {
        let before = &self.text[..self.at];
        let line = 1 + before.matches('\n').count();
        let column = 1 + before.chars().rev().take_while(|character| *character != '\n').count();
        let found = if self.rest().is_empty() { "its end".into() } else { excerpt(self.rest()) };
        Error::coded("FOJS0001", format!("the JSON needs {wanted} at line {line}, column {column}, but has {found}"))
    }

    fn value(&mut self, depth: usize) -> Result<Json, Error> {
        self.budget.work(1)?;
        self.budget.allocate(size_of::<Json>())?;
        self.skip_whitespace();
        match self.rest().as_bytes().first() {
            Some(b'[' | b'{') if depth == MAX_DEPTH => {
                Err(Fault::Limit(format!("the JSON nests more than {MAX_DEPTH} deep")).into())
            }
            Some(b'[') => self.array(depth + 1),
            Some(b'{') => self.object(depth + 1),
            Some(b'"') => self.string().map(Json::String),
            Some(b'-' | b'0'..=b'9') => self.number(),
            _ if self.take("true") => Ok(Json::Boolean(true)),
            _ if self.take("false") => Ok(Json::Boolean(false)),
            _ if self.take("null") => Ok(Json::Null),
            _ => Err(self.expected("a value")),
        }
    }

    /// Steps over what follows a member, and says whether that was the closing bracket.
    fn closes(&mut self, bracket: &str) -> Result<bool, Error> {
        if self.take_punctuation(",") {
            Ok(self.options.liberal && self.take_punctuation(bracket))
        } else if self.take(bracket) {
            Ok(true)
        } else {
            Err(self.expected(&format!("\",\" or \"{bracket}\"")))
        }
    }

    fn array(&mut self, depth: usize) -> Result<Json, Error> {
        self.take("[");
        let mut members = Vec::new();
        let mut is_closed = self.take_punctuation("]");
        while !is_closed {
            members.push(self.value(depth)?);
            is_closed = self.closes("]")?;
        }
        Ok(Json::Array(members))
    }

    fn object(&mut self, depth: usize) -> Result<Json, Error> {
        self.take("{");
        let mut entries = Vec::new();
        let mut places = HashMap::new();
        let mut is_closed = self.take_punctuation("}");
        while !is_closed {
            let key = self.key()?;
            let value = self.value(depth)?;
            add_entry(&mut entries, &mut places, (key, value), self.options.duplicates)?;
            is_closed = self.closes("}")?;
        }
        Ok(Json::Object(entries))
    }

    /// Reads a key and its colon.
    fn key(&mut self) -> Result<String, Error> {
        self.budget.allocate(size_of::<String>())?;
        self.skip_whitespace();
        let is_bare = |character: char| character.is_alphanumeric() || matches!(character, '_' | '$');
        let key = if self.rest().starts_with('"') {
            self.string()?
        } else if self.options.liberal && self.rest().starts_with(is_bare) {
            let word = self.take_while(is_bare);
            self.budget.allocate(word.len())?;
            word.to_owned()
        } else {
            return Err(self.expected("a key in double quotes"));
        };
        if self.take_punctuation(":") { Ok(key) } else { Err(self.expected("\":\"")) }
    }

    fn number(&mut self) -> Result<Json, Error> {
        let start = self.at;
        self.take("-");
        if !self.take("0") {
            self.digits()?;
        }
        if self.take(".") {
            self.digits()?;
        }
        if self.take("e") || self.take("E") {
            if !self.take("+") {
                self.take("-");
            }
            self.digits()?;
        }
        self.budget.allocate(self.at - start)?;
        Ok(Json::Number(self.text[start..self.at].to_owned()))
    }

    fn digits(&mut self) -> Result<(), Error> {
        match self.take_while(|character| character.is_ascii_digit()) {
            "" => Err(self.expected("a digit")),
            _ => Ok(()),
        }
    }

    fn string(&mut self) -> Result<String, Error> {
        self.take("\"");
        let mut string = String::new();
        loop {
            let plain = self.take_while(|character| character != '"' && !is_special(character));
            self.append(&mut string, plain)?;
            let start = self.at;
            let character = match self.rest().chars().next() {
                None => return Err(self.expected("a closing quote")),
                Some('"') => break,
                Some('\\') => self.escape()?,
                Some(..' ') if !self.options.liberal => return Err(self.expected("an escape for a control character")),
                Some(character) => {
                    self.at += character.len_utf8();
                    Ok(character)
                }
            };
            let replacement = self.replacement(character, &self.text[start..self.at])?;
            self.append(&mut string, &replacement)?;
        }
        self.take("\"");
        Ok(string)
    }

    fn append(&self, string: &mut String, part: &str) -> Result<(), Error> {
        self.budget.work(1)?;
        self.budget.allocate(part.len())?;
        string.push_str(part);
        Ok(())
    }

    /// Reads an escape, or two that are a surrogate pair. The inner error is a surrogate without its other half.
    fn escape(&mut self) -> Result<Result<char, u16>, Error> {
        let (unit, length) = read_json_escape(self.rest()).ok_or_else(|| self.expected("a valid escape"))?;
        self.at += length;
        if let Some(character) = char::from_u32(unit.into()) {
            return Ok(Ok(character));
        }
        if let Some((second, length)) = read_json_escape(self.rest())
            && let Some(Ok(character)) = char::decode_utf16([unit, second]).next()
        {
            self.at += length;
            return Ok(Ok(character));
        }
        Ok(Err(unit))
    }

    /// What the result has for a character that was written in some way.
    fn replacement(&mut self, character: Result<char, u16>, written: &str) -> Result<String, Error> {
        let escape = || character.map_or_else(|unit| format!("\\u{unit:04X}"), json_escape);
        match (character, &mut self.options.fallback) {
            (Ok(character), _) if !is_special(character) => Ok(character.into()),
            _ if self.options.escape => Ok(escape()),
            (Ok(character), _) if is_char(character) => Ok(character.into()),
            (_, None) => Ok(char::REPLACEMENT_CHARACTER.into()),
            (_, Some(fallback)) => {
                let escape = if written.starts_with('\\') { written.to_owned() } else { escape() };
                fallback(&escape).ok_or_else(|| Error::coded("FOJS0001", format!("the fallback failed on {escape}")))
            }
        }
    }
}

/// Whether the option `escape` applies to a character.
fn is_special(character: char) -> bool {
    character == '\\' || character.is_control() || !is_char(character)
}

fn add_entry(
    entries: &mut Vec<(String, Json)>,
    places: &mut HashMap<String, usize>,
    (key, value): (String, Json),
    duplicates: Duplicates,
) -> Result<(), Error> {
    match (places.entry(key.clone()), duplicates) {
        (Entry::Vacant(place), _) => {
            place.insert(entries.len());
            entries.push((key, value));
        }
        (_, Duplicates::Retain) => entries.push((key, value)),
        (_, Duplicates::UseFirst) => {}
        (Entry::Occupied(place), Duplicates::UseLast) => entries[*place.get()].1 = value,
        (_, Duplicates::Reject) => {
            return Err(Error::coded("FOJS0003", format!("an object of the JSON has the key {} twice", excerpt(&key))));
        }
    }
    Ok(())
}
