//! Choosing nodes that exist, mostly near the last one chosen, so that requests under way have to do with each other.

use std::collections::BTreeMap;

use tree::{Sandbox, View};

use crate::grammar::{DOCUMENTS, Grammar};
use crate::model::Model;
use crate::naive;
use crate::oracle::Oracle;
use crate::work::Pick;

pub struct Aim {
    /// The label path around which requests gather for a while.
    centre: String,
    /// How many in a hundred choices stay at the centre or below it.
    steadiness: u32,
    /// The label path that was chosen last.
    last: String,
}

impl Aim {
    pub fn new(grammar: &mut Grammar) -> Aim {
        Aim { centre: String::new(), steadiness: grammar.pick(&[0, 80, 95]), last: String::new() }
    }

    /// The label path of some node, and that node's string value.
    pub fn label_path(&mut self, grammar: &mut Grammar, model: &Model) -> (String, String) {
        let nodes = all_nodes(model);
        if !grammar.chance(self.steadiness) || nodes.iter().all(|(path, _)| *path != self.centre) {
            let parents = Vec::from_iter(nodes.iter().filter_map(|(path, _)| path.rsplit_once('/')));
            self.centre = grammar.random.choice(parents).map_or(&*nodes[0].0, |(parent, _)| parent).into();
        }
        let is_wanted: fn(&str) -> bool = match grammar.choose("kind of node", 4) {
            0 => |below| below.is_empty(),
            1 => |below| below == "/text()",
            2 => |below| below.matches('/').count() == 1,
            _ => |_| true,
        };
        let wanted = nodes.iter().filter(|(path, _)| path.strip_prefix(&self.centre).is_some_and(is_wanted));
        grammar.random.choice(Vec::from_iter(wanted)).cloned().unwrap_or((self.centre.clone(), String::new()))
    }

    /// An expression for at most one node.
    pub fn target(&mut self, grammar: &mut Grammar, model: &Model) -> String {
        self.last = self.label_path(grammar, model).0;
        format!("({})[{}]", self.last, grammar.pick(&["1", "1", "1", "2", "last()"]))
    }

    /// An expression for a node at or below the last target, or else at or below its parent.
    pub fn target_nearby(&mut self, grammar: &mut Grammar, model: &Model) -> String {
        let parent = self.last.rsplit_once('/').filter(|_| grammar.chance(30));
        let top = parent.map_or(&*self.last, |(parent, _)| parent);
        let below = Vec::from_iter(all_nodes(model).into_iter().filter(|(path, _)| path.starts_with(top)));
        format!("({})[1]", grammar.random.choice(&below).map_or("doc('d')", |(path, _)| path))
    }

    pub fn pick(&mut self, grammar: &mut Grammar, oracle: &Oracle) -> Pick {
        let age = grammar.pick(&[0, 0, 1, 2, 4, 8]);
        Pick { path: self.target(grammar, oracle.model(age)), age }
    }
}

/// The label path and the string value of each node.
fn all_nodes(model: &Model) -> Vec<(String, String)> {
    let mut nodes = vec![("doc('d')".to_owned(), String::new())];
    model.documents.iter().for_each(|(name, document)| document.describe(&format!("doc('{name}')"), &mut nodes));
    nodes
}

/// Queries whose answers open transactions have changed, so that each must wait for one of them. Each reads only one
/// label path, or one value on it, and so gets past any lock that is missing there.
pub fn revealing_queries(committed: &Model, working: &View) -> Vec<String> {
    let mut uncommitted = Model::default();
    for name in DOCUMENTS.into_iter().filter(|name| working.whole(name).is_some()) {
        naive::Node::parse(&Sandbox::text_in(working, name)).into_iter().for_each(|it| _ = uncommitted.put(name, it));
    }
    differing_queries(committed, &uncommitted)
}

/// Queries for one label path, or one value on it, that two states answer differently.
pub fn differing_queries(one: &Model, other: &Model) -> Vec<String> {
    let mut balance = BTreeMap::<String, i32>::new();
    for name in DOCUMENTS {
        for (document, sign) in [(one.documents.get(name), -1), (other.documents.get(name), 1)] {
            let mut nodes = Vec::new();
            document.inspect(|document| document.describe(&format!("doc('{name}')"), &mut nodes));
            for (path, value) in nodes {
                *balance.entry(format!("count({path})")).or_default() += sign;
                *balance.entry(format!("count({path}[. = '{value}'])")).or_default() += sign;
            }
        }
    }
    balance.retain(|_, balance| *balance != 0);
    balance.into_keys().collect()
}
