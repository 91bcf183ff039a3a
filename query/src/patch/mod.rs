//! XML Patch (RFC 5261 and 7351). A selector is an XPath expression, so a patch reads and locks as a query does.

mod apply;
mod prefixes;

use roxmltree::{Document, Node, ParsingOptions};
use tree::{Binding, Content, Place, QName, Update, View};

use crate::content::{binding, children};
use crate::error::{Error, quoted};
use crate::expression::{Expression, compile};
use crate::model::atomic::{SPACE, split_name};
use crate::parse::{Environment, Limits};

/// A list of operations. Each applies to the result of those before it.
#[derive(Debug)]
pub struct Patch {
    operations: Vec<Operation>,
}

#[derive(Debug)]
struct Operation {
    selector: Expression,
    /// The selector as it was written.
    sel: String,
    directive: Directive,
    content: Content,
    position: (u32, u32),
}

#[derive(Debug)]
enum Directive {
    Add(Place),
    AddAttribute(QName),
    AddNamespace(String),
    Replace,
    /// Whether the white space before the node, and that after it, goes too.
    Remove([bool; 2]),
}

/// One of RFC 5261's errors: the name of its element, and what went wrong.
type Refusal = (&'static str, String);

fn refused((code, detail): Refusal, position: (u32, u32)) -> Error {
    Error::Dynamic { code: code.into(), detail, position: Some(position) }
}

impl Patch {
    /// `xml` must have passed [`tree::intake::read`], which bounds its depth and its entities.
    pub fn parse(xml: &str, limits: &Limits) -> Result<Patch, Error> {
        let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
        let document = Document::parse_with_options(xml, options).map_err(|error| {
            let is_entity = matches!(error, roxmltree::Error::UnknownEntityReference(..));
            let code = if is_entity { "invalid-entity-declaration" } else { "invalid-diff-format" };
            refused((code, error.to_string()), (error.pos().row, error.pos().col))
        })?;
        let root = document.root_element();
        let (mut operations, mut position, mut passed) = (Vec::new(), (1, 1), 0);
        for node in root.children() {
            let start = node.range().start.max(passed);
            position = xml[passed..start]
                .chars()
                .fold(position, |(line, column), c| if c == '\n' { (line + 1, 1) } else { (line, column + 1) });
            passed = start;
            if node.is_element() {
                operations.push(Operation::parse(node, position, limits)?);
            } else if node.is_text() && !node.text().unwrap_or_default().trim_matches(SPACE).is_empty() {
                return Err(refused(("invalid-diff-format", "a patch holds operations, and no text".into()), position));
            }
        }
        if operations.is_empty() && !matches!(root.tag_name().name(), "patch" | "diff") {
            return Err(refused(("invalid-diff-format", "the body is no patch: it has no operation".into()), (1, 1)));
        }
        Ok(Patch { operations })
    }

    pub fn len(&self) -> usize {
        self.operations.len()
    }

    pub fn is_empty(&self) -> bool {
        self.operations.is_empty()
    }

    /// The updates of one operation. The view must hold the result of those before it.
    pub fn updates(&self, index: usize, view: &View, document: &str) -> Result<Vec<Update>, Error> {
        self.operations[index].updates(view, document)
    }
}

impl Operation {
    fn parse(element: Node, position: (u32, u32), limits: &Limits) -> Result<Operation, Error> {
        let directive = directive(element).map_err(|refusal| refused(refusal, position))?;
        let refuse = |code, detail| refused((code, detail), position);
        let sel =
            element.attribute("sel").ok_or_else(|| refuse("invalid-diff-format", "the operation has no sel".into()))?;
        let namespaces: Vec<Binding> = element.namespaces().map(binding).collect();
        // The XML parser has resolved its references, and the expression parser must not do so again.
        let selector = match compile(
            &sel.replace('&', "&amp;"),
            &Environment { namespaces: &namespaces, limits: *limits, ..Environment::default() },
        ) {
            Ok(selector) if selector.is_updating() => {
                Err(refuse("invalid-attribute-value", "sel must be a path".into()))
            }
            Err(Error::Static { code, .. }) if code == "XPST0081" => Err(refuse(
                "invalid-namespace-prefix",
                format!("sel={} has a prefix that the patch does not declare", quoted(sel)),
            )),
            Err(Error::Static { detail, .. }) => {
                Err(refuse("invalid-attribute-value", format!("in sel={}: {detail}", quoted(sel))))
            }
            other => other,
        }?;
        Ok(Operation { selector, sel: sel.into(), directive, content: children(element), position })
    }
}

fn directive(element: Node) -> Result<Directive, Refusal> {
    let (name, patch) = (element.tag_name(), element.document().root_element().tag_name());
    let known: &[&str] = match name.name() {
        "add" => &["sel", "pos", "type"],
        "replace" => &["sel"],
        "remove" => &["sel", "ws"],
        other => return Err(("invalid-patch-directive", format!("{} is not add, replace or remove", quoted(other)))),
    };
    if name.namespace() != patch.namespace() {
        return Err(("invalid-patch-directive", format!("<{}> is not in the namespace of the patch", name.name())));
    }
    if let Some(unknown) =
        element.attributes().find(|found| found.namespace().is_none() && !known.contains(&found.name()))
    {
        return Err(("invalid-diff-format", format!("<{}> has no attribute {}", name.name(), quoted(unknown.name()))));
    }
    let invalid = |what: &str, value, allowed: &str| {
        Err(("invalid-attribute-value", format!("{what}={} is not {allowed}", quoted(value))))
    };
    Ok(match (name.name(), element.attribute("type"), element.attribute("pos"), element.attribute("ws")) {
        ("replace", ..) => Directive::Replace,
        ("remove", .., None) => Directive::Remove([false; 2]),
        (.., Some(ws @ ("before" | "after" | "both"))) => Directive::Remove([ws != "after", ws != "before"]),
        (.., Some(ws)) => return invalid("ws", ws, "before, after or both"),
        (_, None, None, _) => Directive::Add(Place::Last),
        (_, None, Some("prepend"), _) => Directive::Add(Place::First),
        (_, None, Some("before"), _) => Directive::Add(Place::Before),
        (_, None, Some("after"), _) => Directive::Add(Place::After),
        (_, None, Some(pos), _) => return invalid("pos", pos, "prepend, before or after"),
        (_, Some(_), Some(pos), _) => return invalid("pos", pos, "allowed beside type"),
        (_, Some(kind), None, _) => {
            match (kind.strip_prefix('@').and_then(split_name), kind.strip_prefix("namespace::")) {
                (Some((prefix, local)), _) if prefix != "xmlns" && kind != "@xmlns" => {
                    let namespace = match prefix {
                        "" => Some(""),
                        "xml" => Some(tree::XML_NAMESPACE),
                        _ => element.lookup_namespace_uri(Some(prefix)),
                    };
                    let unbound =
                        || ("invalid-namespace-prefix", format!("the patch does not declare the prefix {prefix}"));
                    Directive::AddAttribute(QName {
                        prefix: prefix.into(),
                        namespace: namespace.ok_or_else(unbound)?.into(),
                        local: local.into(),
                    })
                }
                (_, Some(prefix)) if tree::intake::is_ncname(prefix) => Directive::AddNamespace(prefix.into()),
                _ => return invalid("type", kind, "@name or namespace::prefix"),
            }
        }
    })
}
