//! A document as a plain tree, and the XQuery Update Facility's primitives on it.
//!
//! This shares no code with the `tree` crate. It has no fragments, locks or versions, and it rebuilds a whole document
//! for each list of updates. Of `tree` it uses only the plain data in which the language describes new nodes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use tree::{Event, Place, QName};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Document,
    Element,
    Attribute,
    Text,
    Comment,
    Instruction,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NodeId(u64);

#[derive(Clone, Debug)]
pub struct Node {
    /// A text that was joined from several has the ids of them all.
    pub ids: Vec<NodeId>,
    pub kind: Kind,
    /// As it is written, with its prefix.
    pub name: String,
    /// A document's value is its DOCTYPE.
    pub value: String,
    /// Prefixes and their URIs.
    pub declarations: Vec<(String, String)>,
    pub attributes: Vec<Node>,
    pub children: Vec<Node>,
    /// Once the node is committed: the bytes of the label that the product has given it, and the version of that commit.
    pub committed: Option<(Vec<u8>, u64)>,
}

/// An event of new content. The start of a copy within its document comes with the declarations of the original.
pub type New = (Event, Vec<(String, String)>);

/// The updates that have one target.
#[derive(Default)]
pub struct Changes {
    pub inserts: BTreeMap<Place, Vec<New>>,
    /// A plain `into` may put its nodes anywhere. This is the number of old children that are to follow them.
    pub children_after_into: usize,
    pub new_attributes: Vec<(QName, String)>,
    pub is_removed: bool,
    pub replacement: Vec<New>,
    pub value: Option<String>,
    pub name: Option<QName>,
    pub declarations: Vec<(String, Option<String>)>,
}

/// URIs by prefix. The empty prefix is bound to the empty URI unless there is a default namespace.
pub type Scope = BTreeMap<String, String>;

pub fn outermost_scope() -> Scope {
    Scope::from([(String::new(), String::new())])
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

impl Node {
    fn new(kind: Kind, name: &str, value: &str) -> Node {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        Node {
            ids: vec![NodeId(LAST_ID.fetch_add(1, Relaxed))],
            kind,
            name: name.into(),
            value: value.into(),
            declarations: Vec::new(),
            attributes: Vec::new(),
            children: Vec::new(),
            committed: None,
        }
    }

    pub fn parse(xml: &str) -> Result<Node, String> {
        let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
        let parsed =
            roxmltree::Document::parse_with_options(xml, options).map_err(|error| format!("{error} in {xml}"))?;
        let mut document = Node::copy_of(parsed.root(), xml);
        if let Some(start) = xml.find("<!DOCTYPE") {
            document.value = xml[start..].split_inclusive("]>").next().unwrap_or_default().into();
        }
        Ok(document)
    }

    fn copy_of(parsed: roxmltree::Node, xml: &str) -> Node {
        let mut node = match parsed.pi() {
            Some(instruction) => Node::new(Kind::Instruction, instruction.target, instruction.value.unwrap_or("")),
            None if parsed.is_root() => Node::new(Kind::Document, "", ""),
            None if parsed.is_element() => Node::new(Kind::Element, "", ""),
            None => {
                Node::new(if parsed.is_text() { Kind::Text } else { Kind::Comment }, "", parsed.text().unwrap_or(""))
            }
        };
        if parsed.is_element() {
            // The parser keeps neither the prefix of an element nor the declarations that change nothing.
            let mut words = xml[parsed.range().start + 1..].split(['>', '/']).next().unwrap_or("").split(' ');
            node.name = words.next().unwrap_or("").into();
            for (prefix, uri) in words.filter_map(|word| word.strip_prefix("xmlns")?.split_once('=')) {
                node.declarations.push((prefix.trim_start_matches(':').into(), uri.trim_matches(['"', '\'']).into()));
            }
            let copy = |it: roxmltree::Attribute| Node::new(Kind::Attribute, &xml[it.range_qname()], it.value());
            node.attributes = parsed.attributes().map(copy).collect();
        }
        node.children = parsed.children().map(|child| Node::copy_of(child, xml)).collect();
        node
    }

    /// Its attributes, and then its children.
    pub fn members(&self) -> impl Iterator<Item = &Node> {
        self.attributes.iter().chain(&self.children)
    }

    /// Visits it and all that lies below it.
    pub fn each<'a>(&'a self, visit: &mut impl FnMut(&'a Node)) {
        visit(self);
        self.members().for_each(|member| member.each(visit));
    }

    /// The place of the node with an id, as a number among the members at each level.
    pub fn path_to(&self, id: NodeId) -> Option<Vec<usize>> {
        if self.ids.contains(&id) {
            return Some(Vec::new());
        }
        self.members().enumerate().find_map(|(at, member)| Some([vec![at], member.path_to(id)?].concat()))
    }

    /// Adds a path to each node below this one, with that node's string value. `path` leads to this one.
    pub fn describe(&self, path: &str, all: &mut Vec<(String, String)>) {
        for member in self.members() {
            let local = member.name.rsplit(':').next().unwrap_or_default();
            let path = match member.kind {
                Kind::Attribute => format!("{path}/@*:{local}"),
                Kind::Text => format!("{path}/text()"),
                Kind::Comment => format!("{path}/comment()"),
                Kind::Instruction => format!("{path}/processing-instruction()"),
                Kind::Element | Kind::Document => format!("{path}/*:{local}"),
            };
            member.describe(&path, all);
            all.push((path, member.string_value()));
        }
    }

    pub fn string_value(&self) -> String {
        let counts = |child: &&Node| matches!(child.kind, Kind::Element | Kind::Text);
        self.value.clone() + &String::from_iter(self.children.iter().filter(counts).map(Node::string_value))
    }

    pub fn xml(&self) -> String {
        let mut xml = String::new();
        self.write(None, &mut xml);
        xml
    }

    /// Like XML, but each element has all its namespaces in order, wherever they were declared.
    pub fn canonical(&self) -> String {
        self.canonical_in(&outermost_scope())
    }

    pub fn canonical_in(&self, outer: &Scope) -> String {
        let mut xml = String::new();
        self.write(Some(outer), &mut xml);
        xml
    }

    fn write(&self, outer: Option<&Scope>, out: &mut String) {
        let Node { name, value, .. } = self;
        match self.kind {
            Kind::Document => {
                out.push_str(if outer.is_none() { value } else { "" });
                self.children.iter().for_each(|child| child.write(outer, out));
            }
            Kind::Element => {
                let scope = outer.map(|outer| self.scope_within(outer));
                out.extend(["<", name]);
                let all = scope.iter().flatten().filter(|(_, uri)| !uri.is_empty());
                let own = self.declarations.iter().filter(|_| outer.is_none()).map(|(prefix, uri)| (prefix, uri));
                for (prefix, uri) in all.chain(own) {
                    out.extend([" xmlns", if prefix.is_empty() { "" } else { ":" }, prefix, "=\"", uri, "\""]);
                }
                self.attributes.iter().for_each(|attribute| attribute.write(None, out));
                out.push('>');
                self.children.iter().for_each(|child| child.write(scope.as_ref(), out));
                out.extend(["</", name, ">"]);
            }
            Kind::Attribute => out.extend([" ", name, "=\"", &escaped(value), "\""]),
            Kind::Text => out.push_str(&escaped(value)),
            Kind::Comment => out.extend(["<!--", value, "-->"]),
            Kind::Instruction => out.extend(["<?", name, " ", value, "?>"]),
        }
    }

    pub fn scope_within(&self, outer: &Scope) -> Scope {
        outer.clone().into_iter().chain(self.declarations.iter().cloned()).collect()
    }

    fn declare(&mut self, prefix: &str, uri: &str) {
        match self.declarations.iter_mut().find(|declaration| declaration.0 == prefix) {
            Some(declaration) => declaration.1 = uri.into(),
            None => self.declarations.push((prefix.into(), uri.into())),
        }
    }

    /// Declares a prefix on this element, unless it has that meaning already.
    fn bind(&mut self, outer: &Scope, prefix: &str, uri: &str) {
        if self.scope_within(outer).get(prefix).map(String::as_str) != Some(uri) {
            self.declare(prefix, uri);
        }
    }

    /// How an attribute's name is written on this element.
    fn attribute_name(&mut self, outer: &Scope, name: &QName) -> String {
        if !matches!(&*name.prefix, "" | "xml") {
            self.bind(outer, &name.prefix, &name.namespace);
        }
        name.to_string()
    }

    fn new_attributes(&mut self, outer: &Scope, attributes: &[(QName, String)]) -> Vec<Node> {
        let node = |(name, value): &(_, String)| Node::new(Kind::Attribute, &self.attribute_name(outer, name), value);
        attributes.iter().map(node).collect()
    }

    /// Applies updates to a document. Says whether it is well-formed afterwards.
    pub fn update(&mut self, changes: &BTreeMap<NodeId, Changes>) -> bool {
        self.change(&outermost_scope(), changes);
        let count = |kind| self.children.iter().filter(|child| child.kind == kind).count();
        count(Kind::Element) == 1 && count(Kind::Text) == 0 && self.has_distinct_attributes(&outermost_scope())
    }

    fn has_distinct_attributes(&self, outer: &Scope) -> bool {
        let scope = self.scope_within(outer);
        let names = self.attributes.iter().map(|attribute| match attribute.name.split_once(':') {
            Some((prefix, local)) => (scope.get(prefix), local),
            None => (None, &*attribute.name),
        });
        BTreeSet::from_iter(names).len() == self.attributes.len()
            && self.children.iter().all(|child| child.has_distinct_attributes(&scope))
    }

    /// Applies the updates within a node. Its parent sees to those that remove it or insert beside it.
    fn change(&mut self, outer: &Scope, all: &BTreeMap<NodeId, Changes>) {
        let none = Changes::default();
        let changes_of = |node: &Node| all.get(&node.ids[0]).unwrap_or(&none);
        let own = changes_of(self);
        if !matches!(self.kind, Kind::Element | Kind::Document) {
            self.name = own.name.as_ref().map_or(self.name.clone(), QName::to_string);
            self.value = own.value.clone().unwrap_or(self.value.clone());
            return;
        }
        for (prefix, uri) in &own.declarations {
            match uri {
                Some(uri) => self.declare(prefix, uri),
                None => self.declarations.retain(|declaration| declaration.0 != *prefix),
            }
        }
        if let Some(name) = &own.name {
            self.rename(outer, name);
        }
        let added = self.new_attributes(outer, &own.new_attributes);
        let inserted =
            |changes: &Changes, place, scope: &Scope| build(changes.inserts.get(&place).map_or(&[], |it| it), scope);
        let [first, mut into, last] =
            [Place::First, Place::Into, Place::Last].map(|place| inserted(own, place, &self.scope_within(outer)));
        for mut attribute in std::mem::take(&mut self.attributes) {
            let changes = changes_of(&attribute);
            if changes.is_removed {
                let replacement = self.new_attributes(outer, &changes.new_attributes);
                self.attributes.extend(replacement);
                continue;
            }
            attribute.change(outer, all);
            if let Some(name) = &changes.name {
                self.attribute_name(outer, name);
            }
            self.attributes.push(attribute);
        }
        self.attributes.extend(added);

        let scope = self.scope_within(outer);
        let old = std::mem::take(&mut self.children);
        let place_of_into = old.len() - own.children_after_into;
        let mut children = first;
        for (at, mut child) in old.into_iter().enumerate() {
            if at == place_of_into {
                children.append(&mut into);
            }
            let changes = changes_of(&child);
            children.extend(inserted(changes, Place::Before, &scope));
            if changes.is_removed {
                children.extend(build(&changes.replacement, &scope));
            } else {
                child.change(&scope, all);
                children.push(child);
            }
            children.extend(inserted(changes, Place::After, &scope));
        }
        children.extend(into.into_iter().chain(last));
        if let Some(value) = &own.value {
            children = vec![Node::new(Kind::Text, "", value)];
        }
        children.into_iter().for_each(|child| self.push(child));
    }

    /// If the new name changes the default namespace, the children keep theirs.
    fn rename(&mut self, outer: &Scope, name: &QName) {
        let old_default = self.scope_within(outer)[""].clone();
        self.bind(outer, &name.prefix, &name.namespace);
        self.name = name.to_string();
        if self.scope_within(outer)[""] != old_default {
            let inherits =
                |child: &Node| child.kind == Kind::Element && child.declarations.iter().all(|it| !it.0.is_empty());
            self.children.iter_mut().filter(|child| inherits(child)).for_each(|child| child.declare("", &old_default));
        }
    }

    /// Adds a last child. An empty text is no node, and a text joins the text before it.
    fn push(&mut self, child: Node) {
        match self.children.last_mut() {
            _ if child.kind == Kind::Text && child.value.is_empty() => {}
            Some(last) if last.kind == Kind::Text && child.kind == Kind::Text => {
                last.value += &child.value;
                last.ids.extend(child.ids);
            }
            _ => self.children.push(child),
        }
    }
}

/// New nodes for a place with this scope.
fn build(events: &[New], scope: &Scope) -> Vec<Node> {
    let mut open = vec![(Node::new(Kind::Document, "", ""), scope.clone())];
    for (event, kept) in events {
        let node = match event {
            Event::Start { name, bindings, attributes } => {
                let outer = &open[open.len() - 1].1;
                let mut element = Node::new(Kind::Element, &name.to_string(), "");
                let undeclared = kept.iter().filter(|(_, uri)| uri.is_empty()).map(|_| ("", ""));
                let all = undeclared.chain(bindings.iter().map(|(prefix, uri)| (&**prefix, &**uri)));
                for (prefix, uri) in all.filter(|(prefix, _)| **prefix != *name.prefix) {
                    element.bind(outer, prefix, uri);
                }
                element.bind(outer, &name.prefix, &name.namespace);
                let attributes = Vec::from_iter(attributes.iter().map(|it| (it.name.clone(), it.value.clone())));
                element.attributes = element.new_attributes(outer, &attributes);
                let scope = element.scope_within(outer);
                for (prefix, uri) in kept.iter().filter(|(prefix, uri)| scope.get(prefix) == Some(uri)) {
                    element.declare(prefix, uri);
                }
                open.push((element, scope));
                continue;
            }
            Event::End => open.pop().expect("an end follows a start").0,
            Event::Text(text) => Node::new(Kind::Text, "", text),
            Event::Comment(text) => Node::new(Kind::Comment, "", text),
            Event::Instruction { target, data } => Node::new(Kind::Instruction, target, data),
        };
        open.last_mut().expect("the events nest").0.push(node);
    }
    open.remove(0).0.children
}
