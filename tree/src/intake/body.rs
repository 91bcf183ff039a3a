//! One pass over the root element, without recursion, that feeds the draft and the window.
//!
//! The pass finds where tokens end, matches tags, follows references and adds defaults. Nearly all text goes to both
//! unchanged, in long runs; they differ where roxmltree, which never sees the DOCTYPE, needs something else:
//!
//! ```text
//! document   <p>&text; &markup;</p>
//! draft      <p class="x">&text; <b/></p>
//! window     <p class="x">_ _<b/>_</p>
//! ```
//!
//! roxmltree checks characters, names, attributes and namespaces. What it lets through is checked here.

use std::borrow::Cow;
use std::collections::HashSet;
use std::ops::Range;

use super::chars::push_escaped;
use super::cursor::{Cursor, Reference};
use super::draft::Draft;
use super::entities::{Expansion, circular};
use super::error::{Fault, brief};
use super::limits::MAX_ATTRIBUTES;
use super::standard::USUAL_PREFIXES;
use super::subset::Declarations;
use super::window::{self, Origin, Window, stand_in};

/// Takes the root element, whose `<` is next. Returns the place after it, and the draft up to there.
pub(super) fn read<'a>(
    cursor: Cursor<'a>,
    declarations: &'a Declarations,
    expansion: &mut Expansion,
    max_depth: usize,
) -> Result<(Cursor<'a>, Draft<'a>), Fault> {
    let mut body = Body {
        cursor,
        passed: cursor.at,
        inclusions: Vec::new(),
        included: HashSet::new(),
        attributes: Vec::new(),
        draft: Draft::new(cursor.text, cursor.at),
        window: Window::default(),
        declarations,
        expansion,
        max_depth,
    };
    loop {
        let start = body.cursor.at;
        if let Err(fault) = body.token() {
            return Err(body.first_fault(fault, start));
        }
        let ended = body.window.depth() == 0;
        if ended || body.window.is_full(body.cursor.at - body.passed) {
            body.pass(body.cursor.at);
            body.window.check()?;
        }
        if ended {
            return Ok((body.cursor, body.draft));
        }
    }
}

/// An entity with markup that is being written out.
struct Inclusion<'a> {
    name: &'a str,
    /// Where the reference starts and, as a cursor, ends.
    at: usize,
    resume: Cursor<'a>,
    /// The depth at the reference: the entity must close what it opens, and nothing else.
    depth: usize,
}

struct Body<'a, 'x> {
    /// In the document, or in the text of the last of `inclusions`.
    cursor: Cursor<'a>,
    /// How much of the cursor's text the draft and the window have had.
    passed: usize,
    inclusions: Vec<Inclusion<'a>>,
    included: HashSet<&'a str>,
    /// The names in the current start tag.
    attributes: Vec<&'a str>,
    draft: Draft<'a>,
    window: Window<'a>,
    declarations: &'a Declarations,
    expansion: &'x mut Expansion,
    max_depth: usize,
}

impl<'a> Body<'a, '_> {
    fn token(&mut self) -> Result<(), Fault> {
        match self.cursor.bytes() {
            [b'<', b'/', ..] => self.end_tag(),
            [b'<', b'!' | b'?', ..] => self.section(),
            [b'<', ..] => self.start_tag(),
            [b'&', ..] => self.reference(),
            [] => self.leave(),
            _ => {
                self.text();
                Ok(())
            }
        }
    }

    /// The window may hold an earlier fault, of which the one in the token at `start` is only a consequence.
    fn first_fault(&mut self, fault: Fault, start: usize) -> Fault {
        self.pass(start.max(self.passed));
        self.window.fault_so_far().unwrap_or_else(|| match (self.inclusions.first(), self.inclusions.last()) {
            (Some(outermost), Some(innermost)) => fault.within(&format!("&{};", brief(innermost.name)), outermost.at),
            _ => fault,
        })
    }

    /// The place in the document for an offset in the cursor's text.
    fn place(&self, at: usize) -> usize {
        self.inclusions.first().map_or(at, |outermost| outermost.at)
    }

    /// Hands on the text up to `end` as it is.
    fn pass(&mut self, end: usize) {
        let piece = &self.cursor.text[self.passed..end];
        let origin = if self.inclusions.is_empty() { Origin::Copy } else { Origin::Point };
        self.window.push(piece, origin(self.place(self.passed)));
        self.draft.keep(piece);
        self.passed = end;
    }

    /// Keeps `range` in the draft, and shows roxmltree `shown` for it.
    fn mask(&mut self, range: Range<usize>, shown: &str) {
        let kept = &self.cursor.text[range.clone()];
        self.skip(range, shown);
        self.draft.keep(kept);
    }

    /// Leaves `range` out of the draft, and shows roxmltree `shown` for it.
    fn skip(&mut self, range: Range<usize>, shown: &str) {
        self.pass(range.start);
        self.window.push(shown, Origin::Point(self.place(range.start)));
        self.passed = range.end;
    }

    /// A CR in an entity's text came from a character reference. Written out, it must not turn into a line end.
    fn protect_returns(&mut self, range: Range<usize>, written: &str) {
        if self.inclusions.is_empty() {
            return;
        }
        let start = range.start.max(self.passed);
        for offset in memchr::memchr_iter(b'\r', &self.cursor.text.as_bytes()[start..range.end]) {
            self.skip(start + offset..start + offset + 1, " ");
            self.draft.add(written);
        }
    }

    /// Takes character data, at most about a window of it.
    fn text(&mut self) {
        let (start, bytes) = (self.cursor.at, self.cursor.bytes());
        let most = bytes.len().min(window::SIZE);
        let length = memchr::memchr2(b'<', b'&', &bytes[..most]).unwrap_or_else(|| {
            // A window ends neither inside a character nor inside `]]>`.
            let inside =
                |at: usize| matches!(bytes[at - 1..], [_, 0x80..0xc0, ..] | [b']', b'>', ..] | [b']', b']', b'>', ..]);
            (most..bytes.len()).find(|&at| !inside(at)).unwrap_or(bytes.len())
        });
        self.cursor.at += length;
        self.protect_returns(start..self.cursor.at, "&#13;");
    }

    /// Takes a comment, a processing instruction or a CDATA section. The cursor checks those in full.
    fn section(&mut self) -> Result<(), Fault> {
        let start = self.cursor.at;
        if self.cursor.cdata()? {
            self.protect_returns(start..self.cursor.at, "]]>&#13;<![CDATA[");
        } else if !self.cursor.remark()? {
            return Err(Fault::at(start, "inside an element, '<!' must start '<!--' or '<![CDATA['"));
        }
        if self.cursor.at - start > window::SIZE && self.passed <= start {
            self.mask(start..self.cursor.at, "_");
        }
        Ok(())
    }

    fn reference(&mut self) -> Result<(), Fault> {
        let at = self.cursor.at;
        let Reference::Entity(name) = self.cursor.reference()? else { return Ok(()) };
        let Some(text) = self.expansion.in_content(&self.declarations.entities, name, at)? else {
            self.mask(at..self.cursor.at, "_");
            return Ok(());
        };
        if !self.included.insert(name) {
            return Err(Fault::at(at, circular('&', name)));
        }
        self.skip(at..self.cursor.at, "_");
        self.inclusions.push(Inclusion { name, at, resume: self.cursor, depth: self.window.depth() });
        self.switch(Cursor::new(text));
        Ok(())
    }

    /// Goes back to the reference at the end of an entity's text.
    fn leave(&mut self) -> Result<(), Fault> {
        let (end, depth) = (self.cursor.at, self.window.depth());
        let Some(&Inclusion { name, resume, .. }) = self.inclusions.last().filter(|entity| entity.depth == depth)
        else {
            return Err(Fault::at(end, format!("<{}> is never closed", brief(self.window.innermost()))));
        };
        self.skip(end..end, "_");
        self.inclusions.pop();
        self.included.remove(name);
        self.switch(resume);
        Ok(())
    }

    fn switch(&mut self, cursor: Cursor<'a>) {
        (self.cursor, self.passed) = (cursor, cursor.at);
        self.draft.seam();
    }

    /// Takes the name of an element, and has roxmltree see its stand-in.
    fn element_name(&mut self) -> Result<&'a str, Fault> {
        let (start, name) = (self.cursor.at, tag_name(&mut self.cursor)?);
        if name.starts_with("xml:") {
            self.mask(start..self.cursor.at, stand_in(name));
        }
        Ok(name)
    }

    fn end_tag(&mut self) -> Result<(), Fault> {
        let start = self.cursor.at;
        self.cursor.at += 2;
        let (name, open) = (self.element_name()?, self.window.innermost());
        if self.inclusions.last().is_some_and(|entity| entity.depth == self.window.depth()) {
            return Err(Fault::at(start, format!("</{}> closes an element that the entity did not open", brief(name))));
        }
        if name != open {
            return Err(Fault::at(start, format!("expected </{}>, found </{}>", brief(open), brief(name))));
        }
        self.cursor.spaces();
        self.cursor.expect(">")?;
        self.window.close();
        Ok(())
    }

    fn start_tag(&mut self) -> Result<(), Fault> {
        let start = self.cursor.at;
        self.cursor.at += 1;
        let element = self
            .element_name()
            .map_err(|_| Fault::at(start, "'<' must start a tag with a valid name: write a plain '<' as &lt;"))?;
        if self.window.depth() >= self.max_depth {
            return Err(Fault::Limit(format!("elements nest deeper than {} levels (max_depth)", self.max_depth)));
        }
        self.window.open(element);
        self.attributes.clear();
        loop {
            let end = self.cursor.at;
            let spaced = self.cursor.spaces();
            match self.cursor.peek() {
                Some(b'>' | b'/') => break self.add_defaults(element, end)?,
                Some(_) if spaced => self.attribute(element)?,
                _ => return Err(self.cursor.expected("a space, '>' or '/>'")),
            }
        }
        if self.cursor.eat("/") {
            self.window.close();
        }
        self.cursor.expect(">")
    }

    fn attribute(&mut self, element: &str) -> Result<(), Fault> {
        let (start, name) = (self.cursor.at, tag_name(&mut self.cursor)?);
        if self.attributes.len() == MAX_ATTRIBUTES {
            let detail = format!("<{}> passes the fixed limit of {MAX_ATTRIBUTES} attributes", brief(element));
            return Err(Fault::Limit(detail));
        }
        if name == "xmlns:xmlns" || (name == "xmlns:xml" && self.attributes.contains(&name)) {
            return Err(Fault::at(start, format!("{name} cannot be declared here")));
        }
        self.attributes.push(name);
        if name.ends_with(":xmlns") {
            // roxmltree would take p:xmlns for a declaration of the default namespace.
            self.mask(self.cursor.at..self.cursor.at, "\u{b7}\u{effff}");
        }
        self.cursor.equals()?;
        let value = self.cursor.literal()?;
        let (raw, range) = (value.rest(), value.at..value.text.len());
        if let Some(offset) = memchr::memchr(b'<', raw.as_bytes()) {
            return Err(Fault::at(
                value.at + offset,
                "an attribute value cannot hold '<': write &lt;, or close the quote",
            ));
        }
        let has_entities = self.expansion.in_attribute(&self.declarations.entities, value)?;
        let is_declaration = name.strip_prefix("xmlns").is_some_and(|rest| rest.is_empty() || rest.starts_with(':'));
        if !(is_declaration || has_entities || raw.len() > window::SIZE) {
            self.protect_returns(range, " ");
            return Ok(());
        }
        self.cursor.check_chars(value.at)?;
        let kept = if self.inclusions.is_empty() { raw.into() } else { Cow::from(raw.replace('\r', " ")) };
        let mut shown = String::new();
        if is_declaration {
            let uri = self.expansion.doctype.attribute(element, name, &kept);
            if uri.is_empty() && name != "xmlns" {
                return Err(Fault::at(start, format!("{} is empty, but a prefix cannot be undeclared", brief(name))));
            }
            self.window.declare(name, &uri)?;
            push_escaped(&mut shown, &uri, true);
        }
        self.skip(range, &shown);
        self.draft.keep(&kept);
        Ok(())
    }

    /// Writes out, at `end`, the defaults that the start tag does not override.
    fn add_defaults(&mut self, element: &str, end: usize) -> Result<(), Fault> {
        let declarations = self.declarations;
        if let Some(defaults) = declarations.defaults.get(element) {
            let given: HashSet<_> = self.attributes.iter().copied().collect();
            for default in defaults.iter().filter(|default| !given.contains(default.name.as_str())) {
                self.add_default(element, &default.name, &default.markup, end)?;
            }
        }
        for (prefix, name, markup) in USUAL_PREFIXES.into_iter().filter(|_| declarations.entities.partial) {
            let is_used = self.attributes.iter().chain([&element]).any(|name| name.starts_with(prefix));
            if is_used && !self.window.has_in_scope(name) {
                self.add_default(element, name, markup, end)?;
            }
        }
        Ok(())
    }

    fn add_default(&mut self, element: &str, name: &'a str, markup: &'a str, end: usize) -> Result<(), Fault> {
        self.expansion.spend(markup.len())?;
        self.pass(end);
        // The default is read as if it stood in an entity, so it meets every check of a written attribute.
        let resume = self.cursor;
        self.inclusions.push(Inclusion { name, at: end, resume, depth: 0 });
        self.draft.diverge();
        (self.cursor, self.passed) = (Cursor { text: markup, at: 1 }, 0);
        let outcome = self.attribute(element).map(|()| self.pass(markup.len()));
        self.inclusions.pop();
        (self.cursor, self.passed) = (resume, end);
        outcome.map_err(|fault| fault.within(&format!("the default of {}", brief(name)), end))
    }
}

/// Takes what can only be a name in a tag. roxmltree checks its characters, but would accept a leading colon.
fn tag_name<'a>(cursor: &mut Cursor<'a>) -> Result<&'a str, Fault> {
    let in_name = |byte: &&u8| matches!(byte, b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b':' | b'_' | b'-' | b'.' | 0x80..);
    let length = cursor.bytes().iter().take_while(in_name).count();
    if length == 0 || cursor.sees(":") {
        return Err(cursor.expected("a name"));
    }
    cursor.at += length;
    Ok(&cursor.text[cursor.at - length..cursor.at])
}
