//! A place in a text, and the tokens that the prolog, the internal subset and the body have in common.

use super::chars::{is_char, is_name_char, is_name_start, is_ncname, is_space};
use super::error::{Fault, brief};

pub(super) const CDATA_START: &str = "<![CDATA[";
pub(super) const CDATA_END: &str = "]]>";

#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    pub text: &'a str,
    pub at: usize,
}

pub(super) enum Reference<'a> {
    /// `&#38;`
    Numeric(char),
    /// `&amp;` and XML's four others.
    Predefined(char),
    Entity(&'a str),
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        Cursor { text, at: 0 }
    }

    pub fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    pub fn bytes(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    pub fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    #[inline]
    pub fn sees(&self, token: &str) -> bool {
        self.bytes().starts_with(token.as_bytes())
    }

    #[inline]
    pub fn eat(&mut self, token: &str) -> bool {
        let seen = self.sees(token);
        self.at += if seen { token.len() } else { 0 };
        seen
    }

    #[inline]
    pub fn expect(&mut self, token: &str) -> Result<(), Fault> {
        if self.eat(token) { Ok(()) } else { Err(self.expected(&format!("'{token}'"))) }
    }

    #[cold]
    pub fn expected(&self, what: &str) -> Fault {
        let found = self.rest().chars().next().map_or("the end".into(), |c| format!("{c:?}"));
        Fault::at(self.at, format!("expected {what}, found {found}"))
    }

    /// Skips white space, and says whether there was any.
    pub fn spaces(&mut self) -> bool {
        let start = self.at;
        while self.peek().is_some_and(is_space) {
            self.at += 1;
        }
        self.at > start
    }

    pub fn expect_spaces(&mut self) -> Result<(), Fault> {
        if self.spaces() { Ok(()) } else { Err(self.expected("a space")) }
    }

    pub fn name_token(&mut self) -> Result<&'a str, Fault> {
        let rest = self.rest();
        let length = rest.find(|c| !is_name_char(c)).unwrap_or(rest.len());
        self.at += length;
        if length == 0 { Err(self.expected("a name")) } else { Ok(&rest[..length]) }
    }

    pub fn name(&mut self) -> Result<&'a str, Fault> {
        if self.rest().starts_with(is_name_start) { self.name_token() } else { Err(self.expected("a name")) }
    }

    /// The name of an element or an attribute.
    pub fn qname(&mut self) -> Result<&'a str, Fault> {
        let (start, name) = (self.at, self.name()?);
        if !name.splitn(2, ':').all(is_ncname) {
            return Err(Fault::at(start, format!("'{}' is neither a plain name nor prefix:name", brief(name))));
        }
        Ok(name)
    }

    /// The name of an entity, a notation or a processing instruction.
    pub fn ncname(&mut self) -> Result<&'a str, Fault> {
        let (start, name) = (self.at, self.name()?);
        if name.contains(':') {
            let detail = format!("'{}' has a colon, which only names of elements and attributes may have", brief(name));
            return Err(Fault::at(start, detail));
        }
        Ok(name)
    }

    /// Takes `=` with the white space around it.
    pub fn equals(&mut self) -> Result<(), Fault> {
        self.spaces();
        self.expect("=")?;
        self.spaces();
        Ok(())
    }

    /// Takes a quoted string, and returns a cursor whose rest is what stands between the quotes.
    pub fn literal(&mut self) -> Result<Cursor<'a>, Fault> {
        let Some(quote @ (b'"' | b'\'')) = self.peek() else { return Err(self.expected("a value in quotes")) };
        let length = memchr::memchr(quote, &self.bytes()[1..])
            .ok_or_else(|| Fault::at(self.at, "the quote that opens here is never closed"))?;
        let start = self.at + 1;
        self.at = start + length + 1;
        Ok(Cursor { text: &self.text[..start + length], at: start })
    }

    /// Refuses characters that XML forbids between `start` and here.
    pub fn check_chars(&self, start: usize) -> Result<(), Fault> {
        match self.text[start..self.at].char_indices().find(|&(_, c)| !is_char(c)) {
            Some((offset, c)) => Err(Fault::at(start + offset, forbidden(c))),
            None => Ok(()),
        }
    }

    /// Moves past `end`, for the construct `what` that began at `start`.
    fn past(&mut self, end: &str, start: usize, what: &str) -> Result<(), Fault> {
        let length = memchr::memmem::find(self.bytes(), end.as_bytes())
            .ok_or_else(|| Fault::at(start, format!("the {what} that starts here is never closed")))?;
        self.at += length + end.len();
        self.check_chars(start)
    }

    /// Takes a comment or a processing instruction, if one is next.
    pub fn remark(&mut self) -> Result<bool, Fault> {
        let start = self.at;
        if self.eat("<!--") {
            self.past("--", start, "comment")?;
            if !self.eat(">") {
                return Err(Fault::at(self.at - 2, "a comment cannot hold '--'"));
            }
        } else if self.eat("<?") {
            if self.ncname()?.eq_ignore_ascii_case("xml") {
                let detail = "an XML declaration, '<?xml version=…?>' in lower case, is allowed only at the very start: \
                              nothing may come before it, not even white space";
                return Err(Fault::at(start, detail));
            }
            if !self.eat("?>") {
                self.expect_spaces()?;
                self.past("?>", start, "processing instruction")?;
            }
        }
        Ok(self.at > start)
    }

    /// Takes a CDATA section, if one is next.
    pub fn cdata(&mut self) -> Result<bool, Fault> {
        let start = self.at;
        if self.eat(CDATA_START) {
            self.past(CDATA_END, start, "CDATA section")?;
        }
        Ok(self.at > start)
    }

    /// Moves to the next `&`, if there is one.
    pub fn seek_reference(&mut self) -> bool {
        memchr::memchr(b'&', self.bytes()).map(|offset| self.at += offset).is_some()
    }

    /// Takes the reference whose `&` is next. On failure it has moved past the `&` at least.
    pub fn reference(&mut self) -> Result<Reference<'a>, Fault> {
        let start = self.at;
        self.at += 1;
        if self.eat("#") {
            return self.numeric(start).map(Reference::Numeric);
        }
        match self.name() {
            Ok(name) if self.eat(";") => Ok(predefined(name).map_or(Reference::Entity(name), Reference::Predefined)),
            _ => Err(Fault::at(start, "'&' must start a reference that ends in ';': write a plain '&' as &amp;")),
        }
    }

    fn numeric(&mut self, start: usize) -> Result<char, Fault> {
        let radix = if self.eat("x") { 16 } else { 10 };
        let rest = self.rest();
        let digits = &rest[..rest.find(|c: char| !c.is_digit(radix)).unwrap_or(rest.len())];
        self.at += digits.len();
        if digits.is_empty() || !self.eat(";") {
            return Err(Fault::at(start, "a character reference is written like &#233; or &#xE9;"));
        }
        u32::from_str_radix(digits, radix).ok().and_then(char::from_u32).filter(|&c| is_char(c)).ok_or_else(|| {
            Fault::at(start, format!("{} is not a character that XML 1.0 allows", brief(&self.text[start..self.at])))
        })
    }
}

fn predefined(name: &str) -> Option<char> {
    Some(match name {
        "amp" => '&',
        "lt" => '<',
        "gt" => '>',
        "quot" => '"',
        "apos" => '\'',
        _ => return None,
    })
}

pub(super) fn forbidden(c: char) -> String {
    format!("U+{:04X} is not a character that XML 1.0 allows", u32::from(c))
}
