//! Downward paths with wildcards, matched against the guide.

use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashSet};

use crate::guide::{Guide, GuideId, Kind, Name};

/// A node test. A part that is `None` matches anything; without a kind, that is any node on the child axis.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Test {
    pub kind: Option<Kind>,
    pub namespace: Option<Arc<str>>,
    pub local: Option<Arc<str>>,
}

impl Test {
    pub fn of_kind(kind: Kind) -> Test {
        Test { kind: Some(kind), ..Test::default() }
    }

    pub fn named(kind: Kind, namespace: &str, local: &str) -> Test {
        Test { kind: Some(kind), namespace: Some(namespace.into()), local: Some(local.into()) }
    }

    pub fn matches(&self, kind: Kind, name: &Name) -> bool {
        self.kind.map_or(kind.is_child(), |wanted| wanted == kind)
            && self.local.as_ref().is_none_or(|local| *local == name.local)
            && self.namespace.as_ref().is_none_or(|namespace| *namespace == name.namespace)
    }
}

/// `/test`, or `//test` if it is deep. A test for attributes makes it `/@test` or `//@test`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Step {
    pub deep: bool,
    pub test: Test,
}

/// A sequence of steps. With none it matches its anchor. Cloning and hashing cost next to nothing.
#[derive(Clone, Debug, Eq)]
pub struct Pattern {
    hash: u64,
    steps: Arc<[Step]>,
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Pattern) -> bool {
        Arc::ptr_eq(&self.steps, &other.steps) || (self.hash == other.hash && self.steps == other.steps)
    }
}

impl Hash for Pattern {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.hash);
    }
}

impl Pattern {
    pub fn new(steps: Vec<Step>) -> Pattern {
        Pattern { hash: FxBuildHasher.hash_one(&steps), steps: steps.into() }
    }

    pub fn child(test: Test) -> Pattern {
        Pattern::new(vec![Step { deep: false, test }])
    }

    pub fn descendant(test: Test) -> Pattern {
        Pattern::new(vec![Step { deep: true, test }])
    }

    /// Whether it spells out one path, and so can reach no other.
    pub fn is_exact(&self) -> bool {
        self.steps().iter().all(|step| {
            let named = step.test.namespace.is_some() && step.test.local.is_some();
            !step.deep && step.test.kind.is_some_and(|kind| named || matches!(kind, Kind::Text | Kind::Comment))
        })
    }

    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// This pattern, continued by another.
    pub fn then(&self, rest: &Pattern) -> Pattern {
        Pattern::new([self.steps(), rest.steps()].concat())
    }

    /// The paths that the pattern reaches from `anchor`, in the order of their ids.
    pub fn resolve(&self, guide: &Guide, anchor: GuideId) -> Vec<GuideId> {
        let mut reached = vec![anchor];
        for step in self.steps() {
            let mut open = std::mem::take(&mut reached);
            // Nested starting points would visit a path once for each of them.
            let starts: FxHashSet<GuideId> =
                if step.deep && open.len() > 1 { open.iter().copied().collect() } else { FxHashSet::default() };
            while let Some(parent) = open.pop() {
                guide.each_child(parent, |child| {
                    let node = guide.node(child);
                    if step.test.matches(node.kind, &node.name) {
                        reached.push(child);
                    }
                    if step.deep && node.kind == Kind::Element && !starts.contains(&child) {
                        open.push(child);
                    }
                });
            }
        }
        reached.sort_unstable();
        reached
    }
}

impl fmt::Display for Test {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let local = self.local.as_deref().unwrap_or("*");
        let name = match self.namespace.as_deref() {
            Some("") => local.to_string(),
            Some(namespace) => format!("Q{{{namespace}}}{local}"),
            None if self.local.is_some() => format!("*:{local}"),
            None => "*".into(),
        };
        match self.kind {
            Some(Kind::Element) => f.write_str(&name),
            Some(Kind::Attribute) => write!(f, "@{name}"),
            Some(Kind::Namespace) => write!(f, "namespace::{local}"),
            Some(Kind::Text) => f.write_str("text()"),
            Some(Kind::Comment) => f.write_str("comment()"),
            Some(Kind::Instruction) => write!(f, "processing-instruction({})", self.local.as_deref().unwrap_or("")),
            Some(Kind::Document | Kind::Prolog) | None => f.write_str("node()"),
        }
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.steps().iter().try_for_each(|step| write!(f, "{}{}", if step.deep { "//" } else { "/" }, step.test))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn paths(guide: &Guide, pattern: &Pattern) -> Vec<String> {
        pattern.resolve(guide, GuideId::ROOT).into_iter().map(|id| guide.path(id)).collect()
    }

    #[test]
    fn deep_steps_reach_each_path_once() {
        let guide = Guide::new(100);
        let mut at = GuideId::ROOT;
        for name in ["a", "a", "b"] {
            at = guide.child(at, Kind::Element, "", name).unwrap();
            guide.child(at, Kind::Attribute, "", "id").unwrap();
        }
        let a = Pattern::descendant(Test::named(Kind::Element, "", "a"));
        assert_eq!(paths(&guide, &a), ["/a", "/a/a"]);
        assert_eq!(paths(&guide, &a.then(&Pattern::descendant(Test::default()))), ["/a/a", "/a/a/b"]);
        let ids = a.then(&Pattern::descendant(Test::of_kind(Kind::Attribute)));
        assert_eq!(paths(&guide, &ids), ["/a/@id", "/a/a/@id", "/a/a/b/@id"]);
        assert_eq!(ids.to_string(), "//a//@*");
        assert_eq!(paths(&guide, &Pattern::new(vec![])), ["/"]);
    }
}
