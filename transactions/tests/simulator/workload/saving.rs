//! Merges, reverts and imports, and updates that leave marks for them to keep.

use crate::aim::Aim;
use crate::body::{Body, Edit, EditKind};
use crate::grammar::{DOCUMENTS, Grammar, Request};
use crate::marks::mark;
use crate::oracle::Oracle;
use crate::saving::Row;
use crate::work::Action;

/// In a disjoint history the shop begins with this item, which only imports change.
pub const IMPORTED_ITEM: &str = "<item id='sql' cat='y' owner='sql'><price>1</price></item>";

pub struct Saver {
    marks: u32,
    /// The element near which most edits are.
    focus: usize,
    /// How many in a hundred requests are of the kinds that are made here.
    pub share: u32,
    /// How many in a hundred requests on their own are imports.
    pub imports: u32,
}

impl Saver {
    pub fn new(grammar: &mut Grammar) -> Saver {
        let (share, imports) = grammar.pick(&[(40, 0), (80, 0), (80, 10), (20, 30), (50, 30)]);
        Saver { marks: 0, focus: grammar.random.usize(..8), share, imports }
    }

    fn mark(&mut self) -> String {
        self.marks += 1;
        mark(self.marks)
    }

    pub fn action(&mut self, grammar: &mut Grammar, aim: &mut Aim, oracle: &Oracle) -> Action {
        let name = if grammar.chance(85) { DOCUMENTS[0] } else { DOCUMENTS[1] };
        match grammar.random.u8(..20) {
            0..9 => Action::Merge { name, age: grammar.pick(&[0, 0, 1, 1, 2, 3, 6]), body: self.body(grammar) },
            9..13 => Action::Revert { age: grammar.pick(&[0, 0, 1, 1, 2, 4]) },
            13 => {
                let old = oracle.texts_at(oracle.latest()).get(name).cloned().unwrap_or_else(|| grammar.document());
                Action::Request(Request::Put(name, self.body(grammar).text(&old)))
            }
            _ => {
                let (target, mark) = (aim.target(grammar, oracle.model(0)), self.mark());
                Action::Request(Request::Update(match grammar.random.u8(..6) {
                    0 | 1 => format!("replace value of node {target} with '{mark}'"),
                    2 => format!("insert node attribute {mark} {{ 1 }} into {target}/ancestor-or-self::*[1]"),
                    3 => format!("insert node '{mark}' {} {target}", grammar.pick(&["before", "after"])),
                    _ => format!("insert node <{mark}/> {} {target}", grammar.pick(&["into", "before", "after"])),
                }))
            }
        }
    }

    /// Each document comes in one row at most.
    pub fn import(&mut self, grammar: &mut Grammar) -> Action {
        let mut parts = vec![Vec::new()];
        let mut names = DOCUMENTS;
        let unshuffled = usize::from(grammar.chance(60));
        grammar.random.shuffle(&mut names[unshuffled..]);
        for &name in &names[..grammar.pick(&[1, 1, 2, 3])] {
            let is_gone = name != DOCUMENTS[0] && grammar.chance(30);
            let body = match name {
                _ if is_gone => None,
                _ if name == DOCUMENTS[0] => Some((grammar.pick(&[0, 0, 0, 2]), self.body(grammar))),
                _ if grammar.chance(50) => Some((0, self.body(grammar))),
                _ => Some((0, Body::Unrelated(grammar.document()))),
            };
            if grammar.chance(60) {
                parts.push(Vec::new());
            }
            parts.last_mut().unwrap().push(Row { name, body, is_compared: grammar.chance(85) });
        }
        parts.retain(|rows| !rows.is_empty());
        Action::Import(parts)
    }

    fn body(&mut self, grammar: &mut Grammar) -> Body {
        if grammar.chance(4) {
            return Body::Unrelated(grammar.document());
        }
        Body::Edited((0..grammar.pick(&[0, 1, 1, 1, 1, 1, 2, 2, 2, 4])).map(|_| self.edit(grammar)).collect())
    }

    fn edit(&mut self, grammar: &mut Grammar) -> Edit {
        let element =
            if grammar.chance(50) { self.focus + grammar.random.usize(..2) } else { grammar.random.usize(..60) };
        let mark = self.mark();
        let xml = grammar.pick(&["<M/>", "<M/>", "<a>M</a>", "M", "<!--M-->", "<?a M?>"]).replace('M', &mark);
        let kind = match grammar.random.u8(..15) {
            0 => EditKind::Prepend(xml),
            1 | 2 => EditKind::Append(xml),
            3 | 4 => EditKind::Follow(xml),
            5 | 6 => EditKind::SetText(mark),
            7 => EditKind::AddAttribute(mark),
            8 => EditKind::SetAttribute(mark),
            9 => EditKind::RemoveAttribute,
            10 => EditKind::Rename(grammar.pick(&["a", "b", "n"])),
            11 => EditKind::Respell,
            12 | 13 => EditKind::Remove,
            _ => EditKind::Move(grammar.random.usize(..60)),
        };
        Edit { element, kind }
    }
}

/// An import that changes the price of [`IMPORTED_ITEM`].
pub fn price_import(grammar: &mut Grammar) -> Action {
    let edit = Edit { element: 2, kind: EditKind::SetText(grammar.random.u16(..1000).to_string()) };
    Action::Import(vec![vec![Row { name: DOCUMENTS[0], body: Some((0, Body::Edited(vec![edit]))), is_compared: true }]])
}
