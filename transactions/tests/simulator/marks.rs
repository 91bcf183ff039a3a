//! What a merge or a revert must come to, said without labels, diffs or windows.
//!
//! A *mark* is a word such as `z7z`, which one request has put into a name or a value. So it tells who has changed what:
//!
//! ```text
//! base   mine   theirs   outcome
//!  -     z7z      -      z7z, in the element in which I put it
//!  -      -      z7z     z7z, in the element in which they put it
//! z7z    z7z     z7z     z7z, once
//! z7z    z7z      -       -
//! z7z     -      z7z      -, unless they have made its node anew
//! ```

use std::collections::BTreeMap;

use crate::naive::{Node, NodeId};

pub fn mark(number: u32) -> String {
    format!("z{number}z")
}

/// Where a mark stands.
struct Site<'a> {
    node: &'a Node,
    parent: &'a Node,
    /// The `id` attributes of its ancestors.
    way: Vec<Option<&'a str>>,
}

impl Site<'_> {
    /// The `id` attribute of the parent, which only updates and their reverts change.
    fn place(&self) -> Option<&str> {
        place_of(self.parent)
    }
}

fn place_of(element: &Node) -> Option<&str> {
    element.attributes.iter().find(|attribute| attribute.name == "id").map(|attribute| &*attribute.value)
}

fn sites<'a>(parent: &'a Node, above: &[Option<&'a str>], all: &mut BTreeMap<&'a str, Vec<Site<'a>>>) {
    let way = [above, &[place_of(parent)]].concat();
    for node in parent.members() {
        // No other name or value has this letter, and so every second piece is the number of a mark.
        for number in [&node.name, &node.value].into_iter().flat_map(|text| text.split('z').skip(1).step_by(2)) {
            all.entry(number).or_default().push(Site { node, parent, way: way.clone() });
        }
        sites(node, &way, all);
    }
}

fn with_id(document: &Node, id: NodeId) -> Option<&Node> {
    document.path_to(id)?.into_iter().try_fold(document, |node, at| node.members().nth(at))
}

/// Checks one document after a merge or a revert that has succeeded. A side that lacks the document is `None`.
pub fn check(sides: [Option<&Node>; 4]) -> Result<(), String> {
    let [base, mine, theirs, outcome] = sides.map(|document| {
        let mut all = BTreeMap::new();
        document.inspect(|document| sites(document, &[], &mut all));
        all
    });
    // In a document that was put anew, only a guess can tell which element is which.
    let is_same_document = matches!(sides, [Some(base), _, Some(theirs), _] if base.ids == theirs.ids);
    let stands_as_mine = |found: &Site, own: &Site| {
        let in_base = sides[0].and_then(|base| with_id(base, found.parent.ids[0]));
        // An element that has lost the attribute can no longer be told from others.
        let in_base = in_base.filter(|&it| place_of(it) == own.place() || found.place().is_none());
        found.place() == own.place() || in_base.is_some() || !is_same_document
    };
    let stands_as_theirs =
        |found: &Site, own: &Site| found.place() == own.place() || found.parent.ids == own.parent.ids;
    for &number in [&base, &mine, &theirs].into_iter().flat_map(BTreeMap::keys) {
        let [base, mine, theirs, found] =
            [&base, &mine, &theirs, &outcome].map(|all| all.get(number).map_or(&[][..], Vec::as_slice));
        let problem = match (base, mine, theirs) {
            ([], ..) if !mine.iter().all(|own| found.iter().any(|it| stands_as_mine(it, own))) => "I have added",
            ([], ..) if !theirs.iter().all(|own| found.iter().any(|it| stands_as_theirs(it, own))) => "they have added",
            ([], [_], []) | ([], [], [_]) if found.len() != 1 => "one side has added",
            ([_], [_], [_]) if found.len() != 1 => "both have kept",
            // An element that I have both moved and changed is a new one.
            ([old], [own], []) if old.way != own.way => continue,
            ([_], [] | [_], []) if !found.is_empty() => "they have removed",
            ([old], [], [kept]) if old.node.ids == kept.node.ids && !found.is_empty() => "I have removed",
            _ => continue,
        };
        let places = Vec::from_iter(found.iter().map(Site::place));
        return Err(format!("{problem} the mark z{number}z, and it is now in the elements {places:?}"));
    }
    Ok(())
}
