//! The text being written, and what happens to characters on their way into it.
//!
//! A character that the character map replaces is left alone after that. The others are normalized, and then escaped
//! as their place requires.

use std::borrow::Cow;

use tree::Budget;
use tree::intake::is_char;
use unicode_normalization::UnicodeNormalization;

use crate::error::Error;
use crate::escapes::json_escape;
use crate::parameters::{NormalizationForm, Parameters};

/// The place where characters stand, which decides how they are escaped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Place {
    /// Nothing can be escaped here.
    Verbatim,
    Text(Controls),
    Attribute(Controls),
    HtmlAttribute(Controls),
    /// The value of an attribute that the adaptive method writes without an element.
    LoneAttribute,
    JsonString,
    /// A string literal of XQuery, in double quotes.
    Literal,
}

/// Which control characters a kind of markup has, if only as references.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Controls {
    Xml10,
    Xml11,
    Html4,
}

pub(crate) struct Output<'a> {
    pub parameters: &'a Parameters,
    pub budget: &'a Budget,
    text: String,
}

impl<'a> Output<'a> {
    pub fn new(parameters: &'a Parameters, budget: &'a Budget) -> Output<'a> {
        Output { parameters, budget, text: String::new() }
    }

    pub fn finish(self) -> String {
        self.text
    }

    /// Writes text as it is, which fails if the encoding lacks one of its characters.
    pub fn push(&mut self, text: &str) -> Result<(), Error> {
        let encoding = self.parameters.encoding;
        if encoding.last() < char::MAX
            && let Some(character) = text.chars().find(|character| *character > encoding.last())
        {
            let detail = format!("{} lacks the character {character:?}, at a place without escapes", encoding.name());
            return Err(Error::coded("SERE0008", detail));
        }
        self.budget.work(1)?;
        self.budget.allocate(text.len())?;
        self.text.push_str(text);
        Ok(())
    }

    pub fn push_all(&mut self, parts: &[&str]) -> Result<(), Error> {
        parts.iter().try_for_each(|part| self.push(part))
    }

    /// Starts a line at some depth, if the output is indented.
    pub fn line(&mut self, depth: usize) -> Result<(), Error> {
        if self.parameters.indent { self.push_all(&["\n", &"  ".repeat(depth)]) } else { Ok(()) }
    }

    /// Writes content, which is mapped, normalized and escaped.
    pub fn content(&mut self, mut text: &str, place: Place) -> Result<(), Error> {
        let map = &self.parameters.character_map;
        if !map.is_empty() {
            let mapped = |(at, character): (usize, char)| Some((at, character, map.get(&character)?));
            while let Some((at, character, replacement)) = text.char_indices().find_map(mapped) {
                self.escaped(&self.normalized(&text[..at])?, place)?;
                self.push(replacement)?;
                text = &text[at + character.len_utf8()..];
            }
        }
        self.escaped(&self.normalized(text)?, place)
    }

    /// Writes content between double quotes.
    pub fn quoted(&mut self, text: &str, place: Place) -> Result<(), Error> {
        self.push("\"")?;
        self.content(text, place)?;
        self.push("\"")
    }

    pub fn normalized<'t>(&self, text: &'t str) -> Result<Cow<'t, str>, Error> {
        match self.parameters.normalization_form {
            Some(form) => normalize(text, form, self.budget),
            None => Ok(text.into()),
        }
    }

    pub fn escaped(&mut self, text: &str, place: Place) -> Result<(), Error> {
        self.budget.work(text.len() / 16)?;
        let mut written = 0;
        if place != Place::Verbatim {
            for (at, character) in text.char_indices() {
                let end = at + character.len_utf8();
                if let Some(escape) = self.escape(character, text.as_bytes().get(end), place)? {
                    self.push_all(&[&text[written..at], &escape])?;
                    written = end;
                }
            }
        }
        self.push(&text[written..])
    }

    /// Writes CDATA sections, between which stand the characters that need a reference.
    pub fn cdata(&mut self, text: &str, controls: Controls) -> Result<(), Error> {
        let text = self.normalized(text)?;
        self.budget.work(text.len() / 16)?;
        let mut written = 0;
        for (at, character) in text.char_indices() {
            if let Some(reference) = self.reference(character, controls)? {
                self.section(&text[written..at])?;
                self.push(&reference)?;
                written = at + character.len_utf8();
            } else if character == '>' && text[written..at].ends_with("]]") {
                self.section(&text[written..at])?;
                written = at;
            }
        }
        self.section(&text[written..])
    }

    fn section(&mut self, text: &str) -> Result<(), Error> {
        if text.is_empty() { Ok(()) } else { self.push_all(&["<![CDATA[", text, "]]>"]) }
    }

    fn escape(&self, character: char, next: Option<&u8>, place: Place) -> Result<Option<Cow<'static, str>>, Error> {
        let entity = match (character, place) {
            (_, Place::Verbatim) => return Ok(None),
            (_, Place::Literal) => return Ok((character == '"').then_some("\"\"".into())),
            (_, Place::JsonString) => {
                let is_special = matches!(character, '"' | '\\' | '/') || character.is_control();
                return Ok(
                    (is_special || character > self.parameters.encoding.last()).then(|| json_escape(character).into())
                );
            }
            ('&', Place::HtmlAttribute(_)) if next == Some(&b'{') => return Ok(None),
            ('&', _) => "&amp;",
            ('<', Place::Text(_) | Place::Attribute(_) | Place::LoneAttribute) => "&lt;",
            ('>', Place::Text(_) | Place::LoneAttribute) => "&gt;",
            ('"' | '\t' | '\n', Place::Text(_)) => return Ok(None),
            ('"', _) => "&quot;",
            ('\t', _) => "&#9;",
            ('\n', _) => "&#10;",
            (_, Place::LoneAttribute) => return Ok(self.reference(character, Controls::Xml11)?.map(Cow::Owned)),
            (_, Place::Text(controls) | Place::Attribute(controls) | Place::HtmlAttribute(controls)) => {
                return Ok(self.reference(character, controls)?.map(Cow::Owned));
            }
        };
        Ok(Some(entity.into()))
    }

    /// The reference for a character that the encoding lacks, or that a parser would change or refuse.
    fn reference(&self, character: char, controls: Controls) -> Result<Option<String>, Error> {
        let code = u32::from(character);
        let is_needed = match character {
            ' '..='~' | '\t' | '\n' => false,
            '\u{7F}'..='\u{9F}' if controls == Controls::Html4 => {
                return Err(Error::coded("SERE0014", format!("HTML 4 lacks the control character U+{code:04X}")));
            }
            '\r' | '\u{7F}'..='\u{9F}' | '\u{2028}' => true,
            '\u{1}'..='\u{1F}' if controls == Controls::Xml11 => true,
            _ if !is_char(character) => {
                return Err(Error::coded("SERE0006", format!("XML lacks the character U+{code:04X}")));
            }
            _ => character > self.parameters.encoding.last(),
        };
        Ok(is_needed.then(|| format!("&#{code};")))
    }
}

pub(crate) fn normalize<'t>(text: &'t str, form: NormalizationForm, budget: &Budget) -> Result<Cow<'t, str>, Error> {
    if text.is_ascii() {
        return Ok(text.into());
    }
    let characters: &mut dyn Iterator<Item = char> = match form {
        NormalizationForm::Nfc => &mut text.nfc(),
        NormalizationForm::Nfd => &mut text.nfd(),
        NormalizationForm::Nfkc => &mut text.nfkc(),
        NormalizationForm::Nfkd => &mut text.nfkd(),
    };
    let mut normalized = String::new();
    for character in characters {
        budget.work(1)?;
        normalized.push(character);
    }
    Ok(normalized.into())
}
