//! Constructors: direct ones, which are written as XML, and computed ones.
//!
//! Within a direct constructor white space and comments are content, so these functions move over the text themselves.

use std::sync::Arc;

use dataguide::Kind;
use rustc_hash::FxHashSet;
use tree::Binding;
use tree::intake::line_ends;

use super::Parser;
use super::primaries::literal;
use super::scanner::Written;
use crate::error::{Failure, Res};
use crate::model::atomic::{Atomic, SPACE, normalize_space};
use crate::model::built::{CopyMode, plain_name};
use crate::model::names::{check_name, check_value};
use crate::syntax::{Constructor, Expr, NodeName, Op};

fn direct(kind: Kind, name: NodeName, bindings: Vec<Binding>, content: Vec<Expr>, at: u32) -> Expr {
    Expr::new(Op::Construct(Box::new(Constructor { kind, name, bindings, content, is_direct: true })), at)
}

/// What a start tag holds besides its name.
#[derive(Default)]
struct Tag<'a> {
    declarations: Vec<(&'a str, String)>,
    attributes: Vec<(Written<'a>, Vec<Expr>)>,
}

impl<'a> Parser<'a, '_> {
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
            "namespace" => Kind::Namespace,
            _ => {
                self.advance(keyword.text.len());
                return self.expected("an operator");
            }
        };
        self.advance(keyword.text.len());
        let name = match kind {
            Kind::Document | Kind::Text | Kind::Comment => NodeName::None,
            _ if self.sees("{") => NodeName::Computed(self.enclosed()?, self.namespaces.clone()),
            _ if kind == Kind::Namespace || kind == Kind::Instruction && self.is_strict() => {
                let (at, word) = (self.here(), self.word());
                self.advance(word.len());
                NodeName::Computed(literal(word, at), self.namespaces.clone())
            }
            // It is checked as a computed name is, when the node is made.
            _ => {
                let name = self.name("a name")?;
                let qname = Op::Literal(Atomic::QName(Arc::new(self.qname(name, kind == Kind::Element)?)));
                NodeName::Computed(Expr::new(qname, name.at), self.namespaces.clone())
            }
        };
        let bindings = if kind == Kind::Element { self.enclosing_bindings() } else { Vec::new() };
        let constructor = Constructor { kind, name, bindings, content: vec![self.enclosed()?], is_direct: false };
        Ok(Expr::new(Op::Construct(Box::new(constructor)), keyword.at))
    }

    /// In XQuery, an element has the namespaces that the direct constructors around it declare.
    fn enclosing_bindings(&self) -> Vec<Binding> {
        let (mut seen, declared) = (FxHashSet::default(), &self.namespaces[self.declared_namespaces..]);
        let innermost = declared.iter().rev().filter(|(prefix, uri)| seen.insert(prefix) && !uri.is_empty());
        let mut bindings: Vec<Binding> =
            innermost.filter(|(prefix, _)| self.is_strict() && &**prefix != "xml").cloned().collect();
        bindings.reverse();
        bindings
    }

    fn pass_name(&mut self, what: &str) -> Res<Written<'a>> {
        let name = self.peek_name().filter(|name| name.uri.is_none()).map_or_else(|| self.expected(what), Ok)?;
        self.at += name.text.len();
        Ok(name)
    }

    /// A direct constructor that is not the child of another.
    pub fn outermost_direct(&mut self) -> Res<Expr> {
        let (enclosing, mut expr) = (self.enclosing_bindings(), self.direct()?);
        if let Op::Construct(element) = &mut expr.op
            && element.kind == Kind::Element
        {
            let is_hidden = |(prefix, _): &Binding| element.bindings.iter().any(|(own, _)| own == prefix);
            let inherited: Vec<Binding> = enclosing.into_iter().filter(|binding| !is_hidden(binding)).collect();
            element.bindings.splice(..0, inherited);
            // Within braces it is copied into its parent, which only these modes can show.
            let CopyMode { preserve, inherit } = self.settings.copy_mode;
            element.is_direct = preserve && inherit || !self.is_strict();
        }
        self.skip_space();
        Ok(expr)
    }

    fn direct(&mut self) -> Res<Expr> {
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
            let uri = &if self.is_strict() { normalize_space(uri) } else { uri.clone() };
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
                        let code = if self.peek_name().is_some() {
                            self.dialect().code("XPST0003", "XQST0118")
                        } else {
                            "XPST0003"
                        };
                        let mismatch = self.expected(&format!("the end tag of <{}>", name.text));
                        return mismatch.map_err(|failure| failure.with(|coded| coded.code = code.into()));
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
