//! Constructors: direct ones, which are written as XML, and computed ones.
//!
//! Within a direct constructor white space and comments are content, so these functions move over the text themselves.

use std::sync::Arc;

use dataguide::Kind;
use rustc_hash::FxHashSet;
use tree::Binding;
use tree::intake::line_ends;

use super::Parser;
use super::scanner::Written;
use crate::error::{Failure, Res};
use crate::model::atomic::{Atomic, SPACE};
use crate::model::built::plain_name;
use crate::model::memory::Text;
use crate::model::names::{check_name, check_value};
use crate::syntax::{Constructor, Expr, NodeName, Op};

fn literal(text: &str, at: u32) -> Expr {
    Expr::new(Op::Literal(Atomic::String(Text::lasting(text))), at)
}

fn direct(kind: Kind, name: NodeName, bindings: Vec<Binding>, content: Vec<Expr>, at: u32) -> Expr {
    Expr::new(Op::Construct(Box::new(Constructor { kind, name, bindings, content, is_direct: true })), at)
}

/// What a start tag holds besides its name.
#[derive(Default)]
struct Tag<'a> {
    declarations: Vec<(&'a str, String)>,
    attributes: Vec<(Written<'a>, Vec<Expr>)>,
}

impl<'a> Parser<'a> {
    /// Whether `name` is the first word of `element a {`, or of its like.
    pub fn sees_named_constructor(&mut self, name: Written) -> bool {
        if !matches!(name.text, "element" | "attribute" | "processing-instruction" | "namespace" | "validate") {
            return false;
        }
        let start = self.at;
        self.advance(name.text.len());
        let sees = self.peek_name().is_some_and(|second| self.after(second.text.len()).starts_with('{'));
        self.at = start;
        sees
    }

    pub fn computed(&mut self, keyword: Written) -> Res<Expr> {
        let kind = match keyword.text {
            "document" => Kind::Document,
            "element" => Kind::Element,
            "attribute" => Kind::Attribute,
            "text" => Kind::Text,
            "comment" => Kind::Comment,
            "processing-instruction" => Kind::Instruction,
            "ordered" | "unordered" => {
                self.advance(keyword.text.len());
                return self.enclosed();
            }
            "validate" => return self.unsupported("XQST0075", "`validate`"),
            "map" | "array" | "namespace" => {
                return self.unsupported("XPST0003", &format!("the `{}` constructor", keyword.text));
            }
            _ if self.after(keyword.text.len()).starts_with('#') => {
                return self.unsupported("XPST0003", "a function reference");
            }
            _ => {
                self.advance(keyword.text.len());
                return self.expected("an operator");
            }
        };
        self.advance(keyword.text.len());
        let name = match kind {
            Kind::Document | Kind::Text | Kind::Comment => NodeName::None,
            _ if self.sees("{") => NodeName::Computed(self.enclosed()?, self.namespaces.clone()),
            // It is checked as a computed name is, when the node is made.
            _ => {
                let name = self.name("a name")?;
                let qname = Op::Literal(Atomic::QName(Arc::new(self.qname(name, kind == Kind::Element)?)));
                NodeName::Computed(Expr::new(qname, name.at), self.namespaces.clone())
            }
        };
        let constructor =
            Constructor { kind, name, bindings: Vec::new(), content: vec![self.enclosed()?], is_direct: false };
        Ok(Expr::new(Op::Construct(Box::new(constructor)), keyword.at))
    }

    fn pass(&mut self, text: &str) -> bool {
        let sees = self.rest().starts_with(text);
        self.at += if sees { text.len() } else { 0 };
        sees
    }

    fn require(&mut self, text: &str) -> Res<()> {
        if self.pass(text) { Ok(()) } else { self.expected(&format!("`{text}`")) }
    }

    fn pass_space(&mut self) -> bool {
        let length = self.rest().len() - self.rest().trim_start_matches(SPACE).len();
        self.at += length;
        length > 0
    }

    fn pass_name(&mut self, what: &str) -> Res<Written<'a>> {
        let name = self.peek_name().filter(|name| name.uri.is_none()).map_or_else(|| self.expected(what), Ok)?;
        self.at += name.text.len();
        Ok(name)
    }

    /// The text before `end`, which is passed too.
    fn pass_until(&mut self, end: &str) -> Res<String> {
        let Some(length) = self.rest().find(end) else {
            return self.error("XPST0003", format!("expected a closing `{end}`"));
        };
        let text = line_ends(&self.rest()[..length]).into_owned();
        self.at += length + end.len();
        Ok(text)
    }

    pub fn direct(&mut self) -> Res<Expr> {
        let at = self.here();
        let (kind, name, value) = if self.pass("<!--") {
            (Kind::Comment, NodeName::None, self.pass_until("-->")?)
        } else if self.pass("<?") {
            let target = plain_name(self.pass_name("the target of a processing instruction")?.text);
            if check_name(Kind::Instruction, &target).is_err() || !(self.pass_space() || self.sees("?>")) {
                return self.error("XPST0003", format!("a processing instruction cannot begin with {target}"));
            }
            (Kind::Instruction, NodeName::Fixed(Arc::new(target)), self.pass_until("?>")?)
        } else {
            let outer = self.namespaces.clone();
            let element = self.nested(Parser::element);
            self.namespaces = outer;
            return element;
        };
        if check_value(kind, &value).is_err() {
            return Err(Failure::new("XPST0003", "this holds `--` or a character that XML does not allow").at(at));
        }
        Ok(direct(kind, name, Vec::new(), vec![literal(&value, at)], at))
    }

    fn element(&mut self) -> Res<Expr> {
        let at = self.here();
        self.at += 1;
        let name = self.pass_name("the name of an element")?;
        let (bindings, mut content) = self.start_tag()?;
        let qname = self.qname(name, true)?;
        if !self.pass("/>") {
            self.at += 1;
            self.content(name, &mut content)?;
        }
        Ok(direct(Kind::Element, NodeName::Fixed(Arc::new(qname)), bindings, content, at))
    }

    /// Binds the tag's namespaces, and gives them and its attributes. A declaration holds for the expressions before
    /// it too, so a tag is skimmed first, and read again if it has any expression.
    fn start_tag(&mut self) -> Res<(Vec<Binding>, Vec<Expr>)> {
        let (start, was_skimming) = (self.at, std::mem::replace(&mut self.is_skimming, true));
        let skimmed = self.tag();
        self.is_skimming = was_skimming;
        let mut tag = skimmed?;
        let mut bindings: Vec<Binding> = Vec::new();
        for (prefix, uri) in &tag.declarations {
            if bindings.iter().any(|(other, _)| **other == **prefix) {
                return self.error("XQST0071", "the tag declares one prefix twice");
            } else if uri.is_empty() && !prefix.is_empty() {
                return self.error("XQST0085", format!("the prefix {prefix} is bound to no namespace"));
            }
            bindings.push(self.bind_prefix(prefix, uri)?);
        }
        bindings.retain(|(prefix, _)| &**prefix != "xml");
        if !was_skimming && self.text[start..self.at].contains('{') {
            self.at = start;
            tag = self.tag()?;
        }
        let mut seen = FxHashSet::default();
        let attributes = tag.attributes.into_iter().map(|(name, value)| {
            let qname = self.qname(name, false)?;
            if !seen.insert((qname.namespace.clone(), name.local)) && !was_skimming {
                return Err(Failure::new("XQST0040", format!("the tag has the attribute {qname} twice")).at(name.at));
            }
            Ok(direct(Kind::Attribute, NodeName::Fixed(Arc::new(qname)), Vec::new(), value, name.at))
        });
        Ok((bindings, attributes.collect::<Res<_>>()?))
    }

    /// The attributes, up to `>` or `/>`.
    fn tag(&mut self) -> Res<Tag<'a>> {
        let mut tag = Tag::default();
        loop {
            let is_apart = self.pass_space();
            if self.sees(">") || self.sees("/>") {
                return Ok(tag);
            } else if !is_apart {
                return self.expected("a space, `>` or `/>`");
            }
            let name = self.pass_name("an attribute, `>` or `/>`")?;
            self.pass_space();
            self.require("=")?;
            self.pass_space();
            let (value, fixed) = self.attribute_value()?;
            match (name.prefix, name.local, fixed) {
                ("", "xmlns", Some(uri)) => tag.declarations.push(("", uri)),
                ("xmlns", prefix, Some(uri)) => tag.declarations.push((prefix, uri)),
                ("", "xmlns", None) | ("xmlns", _, None) => {
                    return Err(Failure::new("XQST0022", "a namespace declaration cannot be computed").at(name.at));
                }
                _ => tag.attributes.push((name, value)),
            }
        }
    }

    /// Its parts, and its text if it holds no expression.
    fn attribute_value(&mut self) -> Res<(Vec<Expr>, Option<String>)> {
        let quote = if self.pass("\"") {
            "\""
        } else if self.pass("'") {
            "'"
        } else {
            return self.expected("a value in quotes");
        };
        let (mut parts, mut text) = (Vec::new(), String::new());
        loop {
            let length = self.rest().find(|c| "{}<&".contains(c) || quote.starts_with(c)).unwrap_or(self.rest().len());
            text.push_str(&line_ends(&self.rest()[..length]).replace(['\t', '\n'], " "));
            self.at += length;
            if self.pass(quote) {
                if !self.pass(quote) {
                    let is_fixed = parts.is_empty();
                    parts.extend((!text.is_empty()).then(|| literal(&text, self.here())));
                    return Ok((parts, is_fixed.then_some(text)));
                }
                text.push_str(quote);
            } else if !self.escape(&mut text)? {
                if !self.sees("{") {
                    return self.expected(&format!("a closing {quote}"));
                }
                parts.extend((!text.is_empty()).then(|| literal(&std::mem::take(&mut text), self.here())));
                parts.push(self.braced()?);
                self.at += 1;
            }
        }
    }

    /// Passes a doubled brace or a reference, and appends what it stands for.
    fn escape(&mut self, text: &mut String) -> Res<bool> {
        if let Some(brace) = ["{{", "}}"].into_iter().find(|brace| self.pass(brace)) {
            text.push_str(&brace[1..]);
            Ok(true)
        } else if self.sees("}") {
            self.expected("`}}` for a brace")
        } else if !self.sees("&") {
            Ok(false)
        } else if self.eat_reference(text)? {
            Ok(true)
        } else {
            self.expected("a reference such as `&amp;`")
        }
    }

    /// The content and the end tag.
    fn content(&mut self, name: Written, parts: &mut Vec<Expr>) -> Res<()> {
        let (mut text, mut is_boundary) = (String::new(), true);
        loop {
            let run = &self.rest()[..self.rest().find(['{', '}', '<', '&']).unwrap_or(self.rest().len())];
            text.push_str(&line_ends(run));
            is_boundary &= run.trim_start_matches(SPACE).is_empty();
            self.at += run.len();
            if self.pass("<![CDATA[") {
                let at = self.here();
                parts.extend((!text.is_empty()).then(|| literal(&std::mem::take(&mut text), at)));
                let section = literal(&self.pass_until("]]>")?, at);
                parts.push(direct(Kind::Text, NodeName::None, Vec::new(), vec![section], at));
            } else if !self.escape(&mut text)? {
                if !text.is_empty() && (!is_boundary || self.keeps_boundary_space) {
                    parts.push(literal(&text, self.here()));
                }
                (text, is_boundary) = (String::new(), true);
                if self.sees("{") {
                    parts.push(self.braced()?);
                    self.at += 1;
                } else if self.rest().is_empty() || self.pass("</") {
                    if self.peek_name().is_none_or(|end| end.text != name.text) {
                        return self.expected(&format!("the end tag of <{}>", name.text));
                    }
                    self.at += name.text.len();
                    self.pass_space();
                    return self.require(">");
                } else {
                    parts.push(self.direct()?);
                }
                continue;
            }
            is_boundary = false;
        }
    }
}
