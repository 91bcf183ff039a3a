//! Has roxmltree check the body a window at a time, so that its tree never holds more than a small part.
//!
//! ```text
//! document   <a xmlns:p="u" n="1"><b>…one…│…two…</b></a>
//! window 1   <a xmlns:p="u" n="1"><b>…one…</b></a>
//! window 2   <a xmlns:p="u"><b>…two…</b></a>
//! ```
//!
//! Each piece of a window remembers where it came from, so that errors are reported at the user's place.

use roxmltree::{Document, Error, TextPos};

use super::chars::{is_ncname, push_escaped};
use super::cursor::forbidden;
use super::error::{Fault, brief};
use super::limits::{MAX_NAMESPACE_BYTES, MAX_NAMESPACES};

/// Small enough for text and tree to stay in the processor's cache.
pub(super) const SIZE: usize = 128 << 10;

/// Where a piece of a window stands in the document.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    /// It is a copy of the text that starts here.
    Copy(usize),
    /// All of it stands for what is here.
    Point(usize),
}

struct Open<'a> {
    name: &'a str,
    /// The namespace declarations in scope outside it: their number, and their length in `Window::scope`.
    outer: (usize, usize),
}

#[derive(Default)]
pub(super) struct Window<'a> {
    text: String,
    origins: Vec<(usize, Origin)>,
    open: Vec<Open<'a>>,
    /// The namespace declarations of the open elements, as attributes.
    scope: String,
    /// Their names.
    declarations: Vec<&'a str>,
    /// The length of the ancestors' tags. A window takes in at least as much again, which pays for copying them.
    reopened: usize,
    /// What roxmltree spends beyond the text: it lists all namespaces in scope for each element that declares one.
    overhead: usize,
}

impl<'a> Window<'a> {
    pub fn depth(&self) -> usize {
        self.open.len()
    }

    pub fn open(&mut self, name: &'a str) {
        self.open.push(Open { name, outer: (self.declarations.len(), self.scope.len()) });
    }

    /// Notes a namespace declaration of the element opened last.
    pub fn declare(&mut self, attribute: &'a str, uri: &str) -> Result<(), Fault> {
        self.declarations.push(attribute);
        if self.declarations.len() > MAX_NAMESPACES
            || self.scope.len() + attribute.len() + uri.len() > MAX_NAMESPACE_BYTES
        {
            return Err(Fault::Limit(format!(
                "the namespace declarations in scope at one element pass the fixed limit of {MAX_NAMESPACES}, or {} KiB",
                MAX_NAMESPACE_BYTES >> 10
            )));
        }
        self.overhead += 16 + self.declarations.len() / 8;
        self.scope.extend([" ", attribute, "=\""]);
        push_escaped(&mut self.scope, uri, true);
        self.scope.push('"');
        Ok(())
    }

    /// Whether an open element has a namespace declaration of this name.
    pub fn has_in_scope(&self, attribute: &str) -> bool {
        self.declarations.contains(&attribute)
    }

    pub fn innermost(&self) -> &'a str {
        self.open.last().map_or("", |open| open.name)
    }

    pub fn close(&mut self) {
        if let Some(Open { outer: (declarations, length), .. }) = self.open.pop() {
            self.declarations.truncate(declarations);
            self.scope.truncate(length);
        }
    }

    pub fn push(&mut self, piece: &str, origin: Origin) {
        if !piece.is_empty() {
            self.origins.push((self.text.len(), origin));
            self.text.push_str(piece);
        }
    }

    /// Whether it would be time to check, with `pending` more bytes.
    pub fn is_full(&self, pending: usize) -> bool {
        self.text.len() + self.overhead + pending > SIZE + 2 * self.reopened
    }

    /// Checks what has been pushed, which must end between tokens, and begins the next window.
    pub fn check(&mut self) -> Result<(), Fault> {
        for open in self.open.iter().rev() {
            self.text.extend(["</", stand_in(open.name), ">"]);
        }
        if let Err(error) = Document::parse(&self.text) {
            return Err(self.fault(&error));
        }
        self.text.clear();
        self.origins.clear();
        for (index, open) in self.open.iter().enumerate() {
            let end = self.open.get(index + 1).map_or(self.scope.len(), |inner| inner.outer.1);
            self.text.extend(["<", stand_in(open.name), &self.scope[open.outer.1..end], ">"]);
        }
        (self.reopened, self.overhead) = (self.text.len(), 0);
        Ok(())
    }

    /// A fault in what has been pushed, other than that it stops short.
    pub fn fault_so_far(&self) -> Option<Fault> {
        match Document::parse(&self.text).err()? {
            Error::UnclosedRootNode | Error::NoRootNode | Error::UnexpectedEndOfStream => None,
            error => Some(self.fault(&error)),
        }
    }

    fn fault(&self, error: &Error) -> Fault {
        let offset = self.offset(error.pos());
        let at = match self.origins.iter().rfind(|(start, _)| *start <= offset) {
            Some(&(start, Origin::Copy(at))) => at + offset - start,
            Some(&(_, Origin::Point(at))) => at,
            None => 0,
        };
        Fault::at(at, describe(error))
    }

    fn offset(&self, position: TextPos) -> usize {
        let line: usize = self.text.split_inclusive('\n').take(position.row as usize - 1).map(str::len).sum();
        line + self.text[line..].chars().take(position.col as usize - 1).map(char::len_utf8).sum::<usize>()
    }
}

/// The name under which roxmltree sees an element: it does not know that the prefix `xml` is bound for those too.
pub(super) fn stand_in(name: &str) -> &str {
    name.strip_prefix("xml:").filter(|local| is_ncname(local)).unwrap_or(name)
}

fn describe(error: &Error) -> String {
    match error {
        Error::UnknownNamespace(prefix, _) => {
            format!("the prefix '{0}' is not declared: add xmlns:{0}=\"…\" here or on an ancestor", brief(prefix))
        }
        Error::DuplicatedAttribute(name, _) => format!("the attribute '{}' is given twice", brief(name)),
        Error::DuplicatedNamespace(prefix, _) if !prefix.is_empty() => {
            format!("the prefix '{}' is declared twice on one element", brief(prefix))
        }
        Error::NonXmlChar(c, _) => forbidden(*c),
        Error::InvalidName(_) => {
            "not a valid name: it starts with a letter or '_', and has at most one colon, after its prefix".into()
        }
        Error::InvalidCharacterData(_) => "the text that ends here holds ']]>': write ]]&gt;".into(),
        Error::InvalidChar(..) | Error::InvalidChar2(..) => {
            "a name has a character that XML does not allow there".into()
        }
        _ => error.to_string().replace(&format!(" at {}", error.pos()), ""),
    }
}
