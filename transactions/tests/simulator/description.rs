//! What the feed says of a commit, against the naive trees on both sides of it.

use std::collections::BTreeMap;

use tree::history::{Change, Description, Operation};

use crate::grammar::DOCUMENTS;
use crate::model::Model;
use crate::naive::{Kind, Node, Scope, outermost_scope};

/// A node of a committed document.
struct Located<'a> {
    node: &'a Node,
    path: String,
    parent: &'a [u8],
    /// The namespaces around it.
    scope: Scope,
}

/// By label.
type Nodes<'a> = BTreeMap<&'a [u8], Located<'a>>;

fn label(node: &Node) -> &[u8] {
    &node.committed.as_ref().expect("it is committed").0
}

fn locate<'a>(parent: &'a Node, path: &str, outer: &Scope, all: &mut Nodes<'a>) {
    let scope = parent.scope_within(outer);
    let test = |node: &'a Node| {
        let (prefix, local) = node.name.split_once(':').unwrap_or(("", &node.name));
        (node.kind, local, (node.kind == Kind::Element).then(|| node.scope_within(&scope).remove(prefix)))
    };
    let tests = Vec::from_iter(parent.members().map(test));
    let (mut totals, mut passed) = (BTreeMap::new(), BTreeMap::new());
    tests.iter().for_each(|test| *totals.entry(test).or_insert(0) += 1);
    for (node, test) in parent.members().zip(&tests) {
        let mut path = match node.kind {
            Kind::Attribute => format!("{path}/@{}", node.name),
            Kind::Text => format!("{path}/text()"),
            Kind::Comment => format!("{path}/comment()"),
            Kind::Instruction => format!("{path}/processing-instruction({})", node.name),
            Kind::Element | Kind::Document => format!("{path}/{}", node.name),
        };
        let position = passed.entry(test).and_modify(|count| *count += 1).or_insert(1);
        if node.kind != Kind::Attribute && totals[test] > 1 {
            path += &format!("[{position}]");
        }
        locate(node, &path, &scope, all);
        all.insert(label(node), Located { node, path, parent: label(parent), scope: scope.clone() });
    }
}

impl Located<'_> {
    /// Whether a change may show it so, when it comes or goes.
    fn is_shown_as(&self, value: &Option<String>) -> bool {
        match (self.node.kind, value) {
            (Kind::Element, Some(xml)) => Node::parse(xml)
                .is_ok_and(|shown| spaced(&shown.canonical()) == spaced(&self.node.canonical_in(&self.scope))),
            _ => self.has_value(value),
        }
    }

    fn has_value(&self, value: &Option<String>) -> bool {
        let own = self.node.string_value();
        value.as_ref().is_some_and(|value| *value == own || self.node.kind == Kind::Attribute && value == own.trim())
    }
}

/// The naive tree does not know that the DTD trims one attribute.
fn spaced(xml: &str) -> String {
    xml.replace("\" 1 \"", "\"1\"")
}

/// `texts_differ` says whether the commit has changed a document's bytes.
pub fn check(json: &str, models: [&Model; 2], texts_differ: impl Fn(&str) -> bool) -> Result<(), String> {
    let Description { changes, omissions } = Description::from_json(json).map_err(|fault| fault.to_string())?;
    for name in DOCUMENTS {
        let changes = Vec::from_iter(changes.iter().filter(|change| *change.document == *name));
        let omission = omissions.iter().find(|omission| *omission.document == *name);
        let whole = match models.map(|model| model.documents.get(name)) {
            // No list is long enough to be cut here, so an omission could only hide a fault.
            _ if omission.is_some_and(|omission| !omission.is_empty()) => return Err(format!("{name} is left out")),
            [Some(old), Some(new)] if label(old) == label(new) => {
                if changes.is_empty() && omission.is_none() && texts_differ(name) {
                    return Err(format!("{name} is missing"));
                }
                check_edited(&changes, [old, new])?;
                continue;
            }
            [_, Some(_)] => Some(Operation::PutDocument),
            [Some(_), None] => Some(Operation::DeleteDocument),
            [None, None] => None,
        };
        if !changes.iter().map(|change| change.op).eq(whole) {
            return Err(format!("{name} should have {whole:?}"));
        }
    }
    Ok(())
}

fn check_edited(changes: &[&Change], documents: [&Node; 2]) -> Result<(), String> {
    let [before, after] = documents.map(|document| {
        let mut all = Nodes::new();
        locate(document, "", &outermost_scope(), &mut all);
        all
    });
    // Declarations are no nodes of the naive tree.
    let is_plain = |change: &&&Change| !change.is_cut && !change.path.as_ref().is_some_and(|it| it.contains("/@xmlns"));
    for change in changes.iter().filter(is_plain) {
        let label = change.label.as_ref().ok_or("a change has no id")?.as_bytes();
        let (old, new) = (before.get(label), after.get(label));
        let is_text = |located: &Located| located.node.kind == Kind::Text;
        let (located, is_right) = match (change.op, old, new) {
            (Operation::Insert, _, Some(new)) => (new, old.is_none_or(is_text) && new.is_shown_as(&change.after)),
            (Operation::Delete, Some(old), _) => (old, new.is_none_or(is_text) && old.is_shown_as(&change.before)),
            (Operation::Rename, Some(old), Some(new)) => {
                (new, [&change.before, &change.after].map(Option::as_ref) == [old, new].map(|it| Some(&it.node.name)))
            }
            // Texts join and split, so the old value of one need not be that of one node, nor the new value either.
            (Operation::ReplaceValue, _, Some(new)) if is_text(new) => {
                (new, change.after.as_ref().is_some_and(|value| value.starts_with(&new.node.value)))
            }
            (Operation::ReplaceValue, Some(old), Some(new)) => {
                (new, old.has_value(&change.before) && new.has_value(&change.after))
            }
            _ => return Err(format!("{change:?} names no such node")),
        };
        if !is_right || change.path.as_ref() != Some(&located.path) {
            return Err(format!("{change:?} is wrong for {} at {}", located.node.xml(), located.path));
        }
    }
    let is_told =
        |label: &[u8], op| changes.iter().any(|it| it.op == op && it.label.as_ref().unwrap().as_bytes() == label);
    for (own, other, op) in [(&before, &after, Operation::Delete), (&after, &before, Operation::Insert)] {
        for (&label, Located { node, path, parent, .. }) in own.iter().filter(|it| it.1.node.kind != Kind::Text) {
            let is_missing = match other.get(label) {
                Some(Located { node: other, .. }) => {
                    other.name != node.name && !is_told(label, Operation::Rename)
                        || other.value.trim() != node.value.trim() && !is_told(label, Operation::ReplaceValue)
                }
                None if own.contains_key(parent) && !other.contains_key(parent) => false,
                None => !is_told(label, op) && !is_told(parent, Operation::ReplaceValue),
            };
            if is_missing {
                return Err(format!("nothing is said of {path}"));
            }
        }
    }
    Ok(())
}
