//! Gives each node of a document one spelling, which needs no DOCTYPE to be read.
//!
//! Between two such texts, equal bytes are equal values, and any node can be copied into a patch as it stands.

use std::borrow::Cow;
use std::ops::Range;

use crate::diff::Held;
use crate::diff::nodes::{Text, Token};
use crate::intake::{Doctype, Source, line_ends};
use crate::model::fault::Fault;
use crate::model::markup::{escape_text, write_attribute, write_instruction};

/// The XML declaration, the DOCTYPE and the white space around the root stay as they are. The text is copied only if
/// something in it must change.
pub(super) fn respell<'a>(source: &'a Source, held: &mut Held<'a>) -> Result<Cow<'a, str>, Fault> {
    let (text, doctype) = (Text::unindexed(&source.text, held.budget), &source.doctype);
    let mut copy = Respelled { xml: text.xml, done: 0, out: String::new() };
    let (mut at, mut depth, mut plain) = (0, 0_usize, String::new());
    while at < text.xml.len() {
        let (token, mut end) = text.token(at)?;
        let written = &text.xml[at..end];
        plain.clear();
        if matches!(token, Token::Start | Token::Empty | Token::Text) {
            held.budget.expect(doctype.expansion(written))?;
        }
        match token {
            Token::Start | Token::Empty => {
                let name = text.name(at);
                plain.extend(["<", name]);
                for attribute in text.attributes(at) {
                    write_attribute(
                        attribute.name,
                        &doctype.attribute(name, attribute.name, attribute.value),
                        &mut plain,
                    );
                }
                let closed = if token == Token::Empty { Some(end) } else { end_of_empty(&text, doctype, end)? };
                plain.push_str(if closed.is_some() { "/>" } else { ">" });
                depth += usize::from(closed.is_none());
                end = closed.unwrap_or(end);
            }
            Token::End => {
                plain.extend([written[..written.len() - 1].trim_ascii_end(), ">"]);
                depth = depth.saturating_sub(1);
            }
            Token::Text if depth > 0 => escape_text(&doctype.text(written), &mut plain),
            Token::Comment => plain.push_str(&line_ends(written)),
            Token::Instruction if text.name(at) != "?xml" => {
                let target = &text.name(at)[1..];
                let data = written.get(2 + target.len()..written.len() - 2).unwrap_or_default();
                write_instruction(target, &line_ends(data.trim_ascii_start()), &mut plain);
            }
            _ => plain.push_str(written),
        }
        if plain != text.xml[at..end] {
            copy.replace(at..end, &plain, held)?;
        }
        at = end;
    }
    if copy.done == 0 {
        return Ok(Cow::Borrowed(text.xml));
    }
    copy.replace(at..at, "", held)?;
    Ok(Cow::Owned(copy.out))
}

/// The end of the element whose content begins here, if it has no children. A text without characters is none.
fn end_of_empty(text: &Text, doctype: &Doctype, content: usize) -> Result<Option<usize>, Fault> {
    let mut at = content;
    if text.xml[at..].starts_with('&') || text.xml[at..].starts_with("<![CDATA[]]>") {
        let end = text.token(at)?.1;
        text.budget.expect(doctype.expansion(&text.xml[at..end]))?;
        if doctype.text(&text.xml[at..end]).is_empty() {
            at = end;
        }
    }
    text.xml[at..].starts_with("</").then(|| Ok(text.token(at)?.1)).transpose()
}

struct Respelled<'a> {
    xml: &'a str,
    /// How much of `xml` is in `out`.
    done: usize,
    out: String,
}

impl Respelled<'_> {
    fn replace(&mut self, range: Range<usize>, plain: &str, held: &mut Held) -> Result<(), Fault> {
        let kept = &self.xml[self.done..range.start];
        if self.out.len() + kept.len() + plain.len() > self.out.capacity() {
            let more = kept.len() + plain.len() + (self.xml.len() - range.end) + self.out.len() / 8;
            held.add(self.out.len() + more - self.out.capacity())?;
            self.out.reserve_exact(more);
        }
        self.out.extend([kept, plain]);
        self.done = range.end;
        Ok(())
    }
}
