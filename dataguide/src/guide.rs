//! The tree of label paths, shared by all requests on a collection.

use std::fmt;
use std::hash::BuildHasher;
use std::sync::Arc;

use hashbrown::HashTable;
use parking_lot::{RwLock, RwLockReadGuard};
use rustc_hash::FxBuildHasher;

/// The kind of a node. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Kind {
    Document = 0,
    Element = 1,
    Attribute = 2,
    Text = 3,
    Comment = 4,
    Instruction = 5,
    /// A namespace declaration. Its local name is the prefix.
    Namespace = 6,
    /// Bytes outside the root element that are no node: BOM, XML declaration, DOCTYPE, white space.
    Prolog = 7,
}

impl Kind {
    pub fn from_number(number: i16) -> Option<Kind> {
        use Kind::*;
        [Document, Element, Attribute, Text, Comment, Instruction, Namespace, Prolog].get(number as usize).copied()
    }

    /// Whether the child axis reaches nodes of this kind.
    pub fn is_child(self) -> bool {
        matches!(self, Kind::Element | Kind::Text | Kind::Comment | Kind::Instruction)
    }

    /// Whether nodes of this kind stand inside their element's start tag.
    pub fn is_in_tag(self) -> bool {
        matches!(self, Kind::Attribute | Kind::Namespace)
    }
}

/// An expanded name. A part that a node lacks is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Name {
    pub namespace: Arc<str>,
    pub local: Arc<str>,
}

/// A label path. Ids are dense, and a parent's is lower than its children's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct GuideId(pub u32);

impl GuideId {
    /// The path of every document node.
    pub const ROOT: GuideId = GuideId(0);
}

#[derive(Debug)]
pub struct GuideNode {
    pub parent: Option<GuideId>,
    pub kind: Kind,
    pub name: Name,
    /// 0 for the root, 1 for root elements.
    pub depth: u32,
}

/// The guide has no room for another label path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GuideFull {
    pub limit: usize,
}

pub struct Guide {
    nodes: boxcar::Vec<GuideNode>,
    edges: RwLock<Edges>,
    limit: usize,
    /// It takes no path beyond this many.
    capacity: usize,
}

#[derive(Default)]
struct Edges {
    by_name: HashTable<GuideId>,
    children: Vec<Vec<GuideId>>,
}

/// `a == b`. An empty string may point nowhere, and glibc's AVX-512 `memcmp` then takes a hundred times as long.
#[inline]
pub fn same_text(a: &str, b: &str) -> bool {
    a.len() == b.len() && (a.is_empty() || a == b)
}

fn edge_hash(parent: Option<GuideId>, kind: Kind, namespace: &str, local: &str) -> u64 {
    FxBuildHasher.hash_one((parent, kind, namespace, local))
}

impl Guide {
    /// A guide that holds the root, and at most `limit` paths.
    pub fn new(limit: usize) -> Guide {
        let nodes = boxcar::vec![GuideNode { parent: None, kind: Kind::Document, name: Name::default(), depth: 0 }];
        let edges = RwLock::new(Edges { children: vec![Vec::new()], ..Edges::default() });
        Guide { nodes, edges, limit, capacity: limit }
    }

    /// Lets the guide grow to `capacity`, for a caller that keeps the paths in use within `limit` by itself.
    pub fn with_room(self, limit: usize, capacity: usize) -> Guide {
        Guide { limit, capacity, ..self }
    }

    /// The number of paths: every id below it is valid.
    pub fn size(&self) -> usize {
        self.edges.read_recursive().children.len()
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn node(&self, id: GuideId) -> &GuideNode {
        &self.nodes[id.0 as usize]
    }

    /// The proper ancestors of a path, nearest first.
    pub fn ancestors(&self, id: GuideId) -> impl Iterator<Item = GuideId> + '_ {
        std::iter::successors(self.node(id).parent, |&id| self.node(id).parent)
    }

    /// A path and every path below it, parents first.
    pub fn subtree(&self, id: GuideId) -> Vec<GuideId> {
        let edges = self.edges.read_recursive();
        let mut found = vec![id];
        let mut next = 0;
        while let Some(id) = found.get(next) {
            found.extend_from_slice(&edges.children[id.0 as usize]);
            next += 1;
        }
        found
    }

    pub(crate) fn each_child(&self, id: GuideId, visit: impl FnMut(GuideId)) {
        self.edges.read_recursive().children[id.0 as usize].iter().copied().for_each(visit);
    }

    /// The path one step below `parent`, which is added if it is new.
    pub fn child(&self, parent: GuideId, kind: Kind, namespace: &str, local: &str) -> Result<GuideId, GuideFull> {
        self.paths().child(parent, kind, namespace, local)
    }

    /// For many calls of [`Guide::child`] in a row.
    pub fn paths(&self) -> Paths<'_> {
        Paths { guide: self, edges: None }
    }

    fn find(&self, edges: &Edges, parent: GuideId, kind: Kind, namespace: &str, local: &str) -> Option<GuideId> {
        let is_it = |&id: &GuideId| {
            let node = self.node(id);
            node.parent == Some(parent)
                && node.kind == kind
                && same_text(&node.name.local, local)
                && same_text(&node.name.namespace, namespace)
        };
        edges.by_name.find(edge_hash(Some(parent), kind, namespace, local), is_it).copied()
    }

    fn add(&self, parent: GuideId, kind: Kind, namespace: &str, local: &str) -> Result<GuideId, GuideFull> {
        let mut edges = self.edges.write();
        if let Some(id) = self.find(&edges, parent, kind, namespace, local) {
            return Ok(id);
        }
        if edges.children.len() >= self.capacity {
            return Err(GuideFull { limit: self.limit });
        }
        let above = self.node(parent);
        let shared = if *above.name.namespace == *namespace { above.name.namespace.clone() } else { namespace.into() };
        let name = Name { namespace: shared, local: local.into() };
        let id =
            GuideId(self.nodes.push(GuideNode { parent: Some(parent), kind, name, depth: above.depth + 1 }) as u32);
        let hash = |&id: &GuideId| {
            let node = self.node(id);
            edge_hash(node.parent, node.kind, &node.name.namespace, &node.name.local)
        };
        edges.by_name.insert_unique(hash(&id), id, hash);
        edges.children.push(Vec::new());
        edges.children[parent.0 as usize].push(id);
        Ok(id)
    }

    /// The path as XPath spells it, with `Q{uri}` before a name in a namespace.
    pub fn path(&self, id: GuideId) -> String {
        let mut steps: Vec<String> =
            std::iter::once(id).chain(self.ancestors(id)).map(|id| self.node(id).to_string()).collect();
        steps.reverse();
        if id == GuideId::ROOT { "/".into() } else { steps.join("/") }
    }
}

/// Looks paths up while holding the guide's read lock, which it gives up only to add one.
pub struct Paths<'a> {
    guide: &'a Guide,
    edges: Option<RwLockReadGuard<'a, Edges>>,
}

impl Paths<'_> {
    pub fn child(&mut self, parent: GuideId, kind: Kind, namespace: &str, local: &str) -> Result<GuideId, GuideFull> {
        let edges = self.edges.get_or_insert_with(|| self.guide.edges.read());
        if let Some(id) = self.guide.find(edges, parent, kind, namespace, local) {
            return Ok(id);
        }
        self.edges = None;
        self.guide.add(parent, kind, namespace, local)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &*self.namespace {
            "" => f.write_str(&self.local),
            namespace => write!(f, "Q{{{namespace}}}{}", self.local),
        }
    }
}

/// The last step of the path.
impl fmt::Display for GuideNode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.kind {
            Kind::Document => Ok(()),
            Kind::Element => self.name.fmt(f),
            Kind::Attribute => write!(f, "@{}", self.name),
            Kind::Text => f.write_str("text()"),
            Kind::Comment => f.write_str("comment()"),
            Kind::Instruction => write!(f, "processing-instruction({})", self.name),
            Kind::Namespace => write!(f, "namespace::{}", self.name),
            Kind::Prolog => f.write_str("prolog()"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_exists_once() {
        let guide = Guide::new(10);
        let a = guide.child(GuideId::ROOT, Kind::Element, "", "a").unwrap();
        assert_eq!(guide.child(GuideId::ROOT, Kind::Element, "", "a"), Ok(a));
        let b = guide.child(a, Kind::Element, "urn:x", "b").unwrap();
        assert_ne!(guide.child(a, Kind::Attribute, "urn:x", "b"), Ok(b));
        assert_eq!(guide.path(b), "/a/Q{urn:x}b");
        assert_eq!(guide.subtree(a).len(), 3);
    }

    #[test]
    fn a_full_guide_still_finds_its_paths() {
        let guide = Guide::new(2);
        let a = guide.child(GuideId::ROOT, Kind::Element, "", "a").unwrap();
        assert_eq!(guide.child(a, Kind::Text, "", ""), Err(GuideFull { limit: 2 }));
        assert_eq!(guide.child(GuideId::ROOT, Kind::Element, "", "a"), Ok(a));
    }
}
