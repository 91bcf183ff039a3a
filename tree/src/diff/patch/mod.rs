//! The differences between two documents as an XML Patch (RFC 5261 and 7351).
//!
//! The operations go through the document in order, and each sees the result of those before it:
//!
//! ```text
//! <l> <a/> <new/> │ <b/> <a/> </l>       Left of the line the document is the new one already, and right of it still
//!      passed     │  to come             the old one. So a position is one more than a count of the passed siblings.
//! ```
//!
//! A patch cannot rename an element or change a default namespace. Such an element is replaced as a whole.

mod plain;
mod scope;
mod script;

use std::collections::BTreeMap;
use std::ops::Range;

use super::nodes::{Node, Text};
use super::{Change, Diff, Held, walk};
use crate::budget::Budget;
use crate::intake::Source;
use crate::model::fault::Fault;
use scope::{Redeclaring, Scope, declarations, declared, split};
use script::{Passed, Script, Test};

/// A patch that gives `old` the nodes, names, namespaces and values of `new`. It needs no DOCTYPE to be read. A change of
/// spelling gives no operation, and one of the XML declaration or the DOCTYPE gives a comment.
pub fn xml_patch(old: &Source, new: &Source, budget: &Budget) -> Result<String, Fault> {
    let mut held = Held::new(budget);
    let (old, new) = (plain::respell(old, &mut held)?, plain::respell(new, &mut held)?);
    let (old, new) = (&Text::index(&old, budget)?, &Text::index(&new, budget)?);
    let mut script = Script::new([old.xml, new.xml], budget)?;
    for (name, part) in [("?xml", "XML declaration"), ("!D", "DOCTYPE")] {
        if prolog_part(old, name)? != prolog_part(new, name)? {
            script.note(&format!("The {part} differs too, which a patch cannot express."));
        }
    }
    let diff = walk::compare(old, new)?;
    let mut writer = Writer { old, new, diff: &diff, changes: &diff.changes, script, scope: Scope::default() };
    writer.write()?;
    Ok(writer.script.finish())
}

fn prolog_part<'a>(text: &Text<'a>, name: &str) -> Result<Option<&'a str>, Fault> {
    for node in text.nodes(0..text.root()?.start()) {
        let node = node?;
        if text.name(node.start()) == name {
            return Ok(Some(text.of(node)));
        }
    }
    Ok(None)
}

/// The document, or an element with changes in it.
#[derive(Default)]
struct Parent<'a> {
    /// In the old text.
    element: Option<Node>,
    /// Where the next old child begins.
    at: usize,
    /// Where the element's content ends.
    end: Option<usize>,
    passed: Passed<'a>,
    redeclaring: Redeclaring<'a>,
    /// The length of the selector of its own parent.
    outer_path: usize,
}

struct Writer<'a> {
    old: &'a Text<'a>,
    new: &'a Text<'a>,
    diff: &'a Diff,
    /// Those that are still to be written.
    changes: &'a [Change],
    script: Script<'a>,
    scope: Scope<'a>,
}

/// An offset in the old text that is within all elements that the change is in, and in no other.
fn place(change: &Change) -> usize {
    match change {
        Change::Children { old, .. } | Change::Leaf { old, .. } => old.start,
        Change::Attributes { element, .. } | Change::Tags { old: element, .. } => *element,
    }
}

impl<'a> Writer<'a> {
    fn write(&mut self) -> Result<(), Fault> {
        let mut parents = vec![Parent::default()];
        while let Some(parent) = parents.last_mut() {
            let end = parent.element.map_or(usize::MAX, Node::end);
            let Some(change) = self.changes.first().filter(|change| place(change) < end) else {
                self.leave(parent)?;
                parents.pop();
                continue;
            };
            match change {
                Change::Children { old, new, .. } | Change::Leaf { old, new } if old.start == parent.at => {
                    self.changes = &self.changes[1..];
                    self.children(parent, old.clone(), new.clone())?;
                }
                _ => {
                    let child = self.old.node(parent.at)?;
                    if place(change) < child.end() {
                        let entered = self.enter(parent, child)?;
                        parents.extend(entered);
                    } else {
                        parent.at = child.end();
                        self.test(self.old, parent, child).into_iter().for_each(|test| parent.passed.pass(test));
                    }
                }
            }
        }
        Ok(())
    }

    /// Nothing for a part of the prolog, which no selector sees.
    fn test(&self, text: &Text<'a>, parent: &Parent, child: Node) -> Option<Test<'a>> {
        match text.name(child.start()) {
            "" => parent.element.map(|_| Test::Text),
            "!D" | "?xml" => None,
            "!-" => Some(Test::Comment),
            name if name.starts_with('?') => Some(Test::Instruction),
            name => {
                let (prefix, local) = split(name);
                let own = declarations(text, child.start()).get(prefix).copied();
                Some(Test::Element(own.unwrap_or_else(|| self.scope.uri(prefix)), local))
            }
        }
    }

    fn skip(&mut self, is_done: impl Fn(&Change) -> bool) {
        self.changes = &self.changes[self.changes.iter().take_while(|change| is_done(change)).count()..];
    }

    /// Writes the changes of an element's start tag, or replaces the element and returns nothing.
    fn enter(&mut self, parent: &mut Parent<'a>, old: Node) -> Result<Option<Parent<'a>>, Fault> {
        let lost = || Fault::Damaged(format!("the changed element at byte {} has no counterpart", old.start()));
        let new = self.new.node(self.diff.counterpart(old.start()).ok_or_else(lost)?)?;
        let element = self.old.element(old)?;
        let is_renamed = element.name != self.new.name(new.start());
        let plan = if is_renamed { None } else { self.scope.redeclare((self.old, old), (self.new, new))? };
        let tests = self.test(self.old, parent, old).zip(self.test(self.new, parent, new));
        let Some((redeclaring, (old_test, new_test))) = plan.zip(tests) else {
            self.skip(|change| place(change) < old.end());
            return self.children(parent, old.range(), new.range()).map(|()| None);
        };
        // A declaration may change the element's own name, and so its selector.
        let mut step = parent.passed.next(old_test);
        for &(prefix, is_declared, uri) in &redeclaring.first {
            let selector = self.script.step(step);
            let axis = format!("{selector}/namespace::{prefix}");
            match uri.map(as_content) {
                Some(uri) if is_declared => self.script.operation("replace", &axis, "", &uri)?,
                Some(uri) => {
                    self.script.operation("add", &selector, &format!(" type=\"namespace::{prefix}\""), &uri)?
                }
                None => self.script.operation("remove", &axis, "", "")?,
            }
            if prefix == split(element.name).0 {
                step = parent.passed.next(new_test);
            }
        }
        let (outer_path, selector) = (self.script.path.len(), self.script.step(step));
        self.script.path.push_str(&selector);
        self.scope.enter(&redeclaring.live);
        self.attributes(old, new)?;
        self.skip(|change| place(change) < element.content.start);
        parent.passed.pass(new_test);
        parent.at = old.end();
        Ok(Some(Parent {
            element: Some(old),
            at: element.content.start,
            end: Some(element.content.end),
            passed: Passed::default(),
            redeclaring,
            outer_path,
        }))
    }

    fn leave(&mut self, parent: &Parent<'a>) -> Result<(), Fault> {
        for prefix in &parent.redeclaring.last {
            self.script.operation("remove", &format!("/namespace::{prefix}"), "", "")?;
        }
        self.scope.leave(&parent.redeclaring.live);
        self.script.path.truncate(parent.outer_path);
        Ok(())
    }

    /// Removals come first, since a new attribute may be an old one under another prefix.
    fn attributes(&mut self, old: Node, new: Node) -> Result<(), Fault> {
        let list = |text: &Text<'a>, element: Node| {
            let attributes = text.attributes(element.start()).filter(|attribute| declared(attribute.name).is_none());
            attributes.map(|attribute| (attribute.name, attribute.value))
        };
        let before: BTreeMap<_, _> = list(self.old, old).collect();
        let after: BTreeMap<_, _> = list(self.new, new).collect();
        let declaration =
            |name: &str| name.split_once(':').map_or(String::new(), |name| self.scope.declaration(name.0));
        for name in before.keys().filter(|name| !after.contains_key(*name)) {
            self.script.operation("remove", &format!("/@{name}"), &declaration(name), "")?;
        }
        for (name, value) in list(self.new, new).filter(|(name, value)| before.get(name) != Some(value)) {
            let (declaration, value) = (declaration(name), as_content(value));
            if before.contains_key(name) {
                self.script.operation("replace", &format!("/@{name}"), &declaration, &value)?;
            } else {
                self.script.operation("add", "", &format!(" type=\"@{name}\"{declaration}"), &value)?;
            }
        }
        Ok(())
    }

    /// The nodes in a range that selectors see.
    fn visible(
        &self,
        text: &Text<'a>,
        parent: &Parent,
        range: Range<usize>,
        held: &mut Held,
    ) -> Result<Vec<(Node, Test<'a>)>, Fault> {
        let mut nodes = Vec::new();
        for node in text.nodes(range) {
            let node = node?;
            self.test(text, parent, node).map_or(Ok(()), |test| held.push(&mut nodes, (node, test)))?;
        }
        Ok(nodes)
    }

    /// Texts that come to stand side by side would merge. So the old texts go first, then the new nodes come in front of
    /// the other old ones, and those go last.
    fn children(&mut self, parent: &mut Parent<'a>, old: Range<usize>, new: Range<usize>) -> Result<(), Fault> {
        let mut held = Held::new(self.old.budget);
        parent.at = old.end;
        let (old, new) =
            (self.visible(self.old, parent, old, &mut held)?, self.visible(self.new, parent, new, &mut held)?);
        let mut content = String::new();
        for (node, _) in &new {
            let length = content.len();
            self.scope.copy(self.new, *node, &mut content)?;
            held.add(content.len() - length)?;
        }
        let is_blank = |node: &Node| self.old.of(*node).trim_ascii().is_empty();
        let mut remaining = old.iter().map(|(_, test)| *test).filter(|test| *test != Test::Text).peekable();
        match (&old[..], &new[..]) {
            ([(_, test)], [(_, other)]) if std::mem::discriminant(test) == std::mem::discriminant(other) => {
                self.at_next(parent, "replace", *test, "", &content)?;
                parent.passed.pass(*other);
                return Ok(());
            }
            ([(space, Test::Text), (_, test)], []) if is_blank(space) => {
                return self.at_next(parent, "remove", *test, " ws=\"before\"", "");
            }
            _ => {}
        }
        for _ in old.iter().filter(|(_, test)| *test == Test::Text) {
            self.at_next(parent, "remove", Test::Text, "", "")?;
        }
        if !new.is_empty() {
            self.add(parent, remaining.peek().copied(), &content)?;
        }
        new.iter().for_each(|(_, test)| parent.passed.pass(*test));
        remaining.try_for_each(|test| self.at_next(parent, "remove", test, "", ""))
    }

    /// Adds content after the passed children. `next` is the child that follows them, if it is at hand.
    fn add(&mut self, parent: &Parent<'a>, mut next: Option<Test<'a>>, content: &str) -> Result<(), Fault> {
        if parent.element.is_none() && parent.passed.last.is_none() && next.is_none() {
            let mut rest = self.old.nodes(parent.at..self.old.xml.len());
            next = rest.find_map(|node| node.map(|node| self.test(self.old, parent, node)).transpose()).transpose()?;
        }
        match (next, parent.passed.last) {
            (Some(next), _) => self.at_next(parent, "add", next, " pos=\"before\"", content),
            _ if parent.end == Some(parent.at) => self.script.operation("add", "", "", content),
            (None, Some(last)) => {
                let selector = self.script.step(last);
                self.script.operation("add", &selector, " pos=\"after\"", content)
            }
            (None, None) => self.script.operation("add", "", " pos=\"prepend\"", content),
        }
    }

    /// An operation on the next child that meets a test.
    fn at_next(
        &mut self,
        parent: &Parent<'a>,
        name: &str,
        test: Test<'a>,
        attributes: &str,
        content: &str,
    ) -> Result<(), Fault> {
        let selector = self.script.step(parent.passed.next(test));
        self.script.operation(name, &selector, attributes, content)
    }
}

/// A value that is escaped for double quotes, as the content of an operation.
fn as_content(value: &str) -> String {
    value.replace('>', "&gt;")
}
