//! A node's path for people to read, such as `/shop/item[2]/price`. Nothing here is recorded.
//!
//! A position needs the siblings before a node, which may fill thousands of fragments. The node's own page has all its
//! ancestors, if only as ghosts, so the rest are whole entries of the directory, and those remember their tallies:
//!
//! ```text
//! <people> p p | p p p | p p p | p p p | p p P p | p p </people>
//! '---- a branch: 8 -----------' '- 3 -' '- 3 -'                   P is p[14]
//! ```
//!
//! After an edit only the changed fragment and the branches above it are new, so nothing else is looked into.

use std::fmt::Write;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use dataguide::{GuideId, Kind};
use smallvec::SmallVec;

use super::{At, View};
use crate::context::READ_AHEAD;
use crate::fragment::cache::Fragment;
use crate::fragment::directory::Directory;
use crate::fragment::image::Image;
use crate::fragment::state::Document;
use crate::fragment::summary::Summary;
use crate::fragment::tally::{Parent, Tally};
use crate::intake::Doctype;
use crate::model::fault::Fault;
use crate::model::label::Label;

/// How often one finder may wait for the database, each time for a run of fragments. What it has counted by then is
/// remembered, so the next one gets further.
const LOADS: usize = 64;

/// Finds the paths of several nodes of one view. It is quickest if they come in document order.
pub(crate) struct PathFinder<'a> {
    view: &'a View,
    loads_left: usize,
    /// For each depth, the node that was last counted there, and the tally up to and including it.
    counted: Vec<Option<(At, Tally)>>,
}

impl View {
    /// A node's path, with names as they are written. A step has a position if a sibling has the same name or kind,
    /// unless finding it would take loading thousands of fragments, or a damaged one.
    pub(crate) fn path(&self, at: &At) -> Result<String, Fault> {
        PathFinder::new(self).path(at, usize::MAX)
    }
}

impl<'a> PathFinder<'a> {
    pub fn new(view: &'a View) -> PathFinder<'a> {
        PathFinder { view, loads_left: LOADS, counted: Vec::new() }
    }

    /// Like [`View::path`], but it adds no further step once the path is longer than `bytes`.
    pub fn path(&mut self, at: &At, bytes: usize) -> Result<String, Fault> {
        let lineage: SmallVec<[usize; 16]> = at.outline().lineage(at.index).collect();
        let mut path = String::with_capacity(64);
        for (depth, at) in lineage.iter().rev().map(|&node| at.to(node)).enumerate() {
            if path.len() > bytes {
                break;
            }
            let name = at.outline().name(at.index);
            match at.kind() {
                Kind::Element => path.extend(["/", name]),
                Kind::Attribute | Kind::Namespace => path.extend(["/@", name]),
                Kind::Text => path.push_str("/text()"),
                Kind::Comment => path.push_str("/comment()"),
                Kind::Instruction => path.extend(["/processing-instruction(", name, ")"]),
                Kind::Document | Kind::Prolog => {}
            }
            if !at.kind().is_child() || (depth == 0 && at.kind() == Kind::Element) {
                continue;
            }
            match self.position(&at, depth) {
                Ok(None) => {}
                Ok(Some(position)) => write!(path, "[{position}]").expect("a string takes any text"),
                Err(Fault::Interrupted) => return Err(Fault::Interrupted),
                Err(_) => self.loads_left = 0,
            }
        }
        Ok(if path.is_empty() { "/".into() } else { path })
    }

    /// The position of a child among those on its path, unless it is the only one.
    fn position(&mut self, at: &At, depth: usize) -> Result<Option<u32>, Fault> {
        let (parent, image) = (at.up(), at.image());
        let children = Children { view: self.view, path: at.guide(), kind: at.kind(), document: &at.page.document };
        let in_page = |nodes: Range<usize>| children.among(image, parent.index, nodes);
        let itself = if at.kind() == Kind::Text { Tally::TEXT } else { Tally::of(1) };
        if parent.continues() {
            // Later commits will count past this fragment, perhaps after its image has gone.
            children.remember(&at.page.fragment, image, Parent::AtEnd)?;
        }

        self.counted.resize(self.counted.len().max(depth + 1), None);
        let leads_here = |(last, _): &(At, Tally)| {
            Rc::ptr_eq(&last.page, &at.page)
                && (parent.index + 1..=at.index).contains(&last.index)
                && last.guide() == at.guide()
        };
        let so_far = match self.counted[depth].take().filter(leads_here) {
            Some((last, tally)) if last.index == at.index => tally,
            Some((last, tally)) => tally.then(in_page(last.index + 1..at.index)?).then(itself),
            None if parent.index >= image.first => in_page(parent.index + 1..at.index)?.then(itself),
            // A ghost has been counted where it begins.
            None if at.index < image.first => self.beside(&children, &parent, Parent::AtEnd)?,
            None => self.beside(&children, &parent, Parent::AtEnd)?.then(in_page(0..at.index)?).then(itself),
        };
        self.counted[depth] = Some((at.clone(), so_far));
        if so_far.count > 1 {
            return Ok(Some(so_far.count));
        }
        let mut all = so_far.then(in_page(at.outline().next(at.index)..at.outline().next(parent.index))?);
        if all.count == 1 && parent.continues() {
            all = all.then(self.beside(&children, &parent, Parent::AtStart)?);
        }
        Ok((all.count > 1).then_some(1))
    }

    /// The tally of the fragments before the parent's page, at whose end it is open, or of those after that page.
    fn beside(&mut self, children: &Children, parent: &At, side: Parent) -> Result<Tally, Fault> {
        let (label, page) = (parent.label(), parent.page.fragment.start());
        let mut search = Search { children, parent: &label, page, side, loads_left: &mut self.loads_left };
        search.among(std::slice::from_ref(&children.document.directory), &children.document.label().end())
    }
}

/// The children that a position is counted among.
struct Children<'a> {
    view: &'a View,
    document: &'a Document,
    path: GuideId,
    kind: Kind,
}

impl Children<'_> {
    /// Those of one parent among the own nodes of an image that lie in a range within that parent.
    fn among(&self, image: &Image, parent: usize, nodes: Range<usize>) -> Result<Tally, Fault> {
        let (outline, doctype) = (&image.outline, &self.document.identity.doctype);
        let nodes = nodes.start.max(image.first).min(nodes.end)..nodes.end;
        self.view.budget().work(1 + nodes.len() / 32)?;
        if self.kind != Kind::Text {
            return Ok(Tally::of(image.guides[nodes].iter().filter(|&&id| id == self.path).count()));
        }
        let tallies = nodes.filter(|&node| outline.parent(node) == parent).map(|node| match outline.kinds[node] {
            Kind::Text if is_empty(outline.raw(node), doctype) => Tally::default(),
            Kind::Text => Tally::TEXT,
            _ => Tally::of(0),
        });
        Ok(tallies.fold(Tally::default(), Tally::then))
    }

    /// Counts in a whole fragment.
    fn remember(&self, fragment: &Fragment, image: &Image, side: Parent) -> Result<Tally, Fault> {
        let lacking = self.lacking(&fragment.summary, Tally::default());
        if let Some(known) = lacking.or_else(|| fragment.tally(self.path, side)) {
            return Ok(known);
        }
        let above = self.view.guide().node(self.path).parent;
        let is_parent = |&id: &GuideId| Some(id) == above;
        let parent = match side {
            Parent::AtStart => image.guides.iter().position(is_parent),
            Parent::AtEnd => image.guides.iter().rposition(is_parent),
        };
        let parent = parent.ok_or_else(|| Fault::disordered(fragment.start(), "outside its key range"))?;
        let tally = self.among(image, parent, parent + 1..image.outline.next(parent))?;
        fragment.keep_tally(self.path, side, tally);
        Ok(tally)
    }

    /// The tally of a stretch that has none of them, if its summary can tell. Any node in it parts the texts on its two
    /// sides, but a summary may name nodes that are gone. So that must not matter after the children `before` it.
    fn lacking(&self, summary: &Summary, before: Tally) -> Option<Tally> {
        let may_part_texts = self.kind == Kind::Text && !before.ends_in_markup() && *summary != Summary::default();
        (!summary.may_hold(self.path) && !may_part_texts).then(Tally::default)
    }
}

/// Whether a piece of text stands for no characters, as `<![CDATA[]]>` does.
fn is_empty(raw: &str, doctype: &Doctype) -> bool {
    raw.is_empty() || (raw.starts_with(['<', '&']) && raw.ends_with(['>', ';']) && doctype.text(raw).is_empty())
}

/// One count in the fragments on one side of a page.
struct Search<'a> {
    children: &'a Children<'a>,
    parent: &'a Label,
    /// The key at which the page starts.
    page: &'a Label,
    side: Parent,
    loads_left: &'a mut usize,
}

impl Search<'_> {
    /// In neighbouring entries of the directory, which have no node from `end` on.
    fn among(&mut self, entries: &[Directory], end: &Label) -> Result<Tally, Fault> {
        self.children.view.budget().work(entries.len())?;
        let up_to = |key: &Label| entries.partition_point(|entry| entry.start() <= key);
        let wanted = match self.side {
            Parent::AtEnd => up_to(self.parent).saturating_sub(1)..entries.partition_point(|it| it.start() < self.page),
            Parent::AtStart => up_to(self.page).saturating_sub(1)..up_to(&self.parent.end()),
        };
        // After the page, all that matters is whether there is another. The first text there may be the node's own.
        let enough = match self.side {
            Parent::AtEnd => u32::MAX,
            Parent::AtStart => 1 + u32::from(self.children.kind == Kind::Text),
        };
        let mut sum = Tally::default();
        for position in wanted.clone() {
            let end = || entries.get(position + 1).map_or(end, Directory::start);
            let holds_page = match self.side {
                Parent::AtEnd => position + 1 == wanted.end && end() > self.page,
                Parent::AtStart => position == wanted.start && entries[position].start() <= self.page,
            };
            sum = sum.then(match &entries[position] {
                Directory::Leaf(_) if holds_page => continue,
                Directory::Leaf(fragment) => self.in_fragment(fragment, sum)?,
                entry @ Directory::Branch(branch) => match self.children.lacking(entry.summary(), sum) {
                    Some(none) => none,
                    None if holds_page => self.among(branch.entries(), end())?,
                    None => branch.tallied(self.children.path, self.side, || self.among(branch.entries(), end()))?,
                },
            });
            if sum.count >= enough {
                break;
            }
        }
        Ok(sum)
    }

    fn in_fragment(&mut self, fragment: &Arc<Fragment>, before: Tally) -> Result<Tally, Fault> {
        let Children { view, document, path, .. } = *self.children;
        let lacking = self.children.lacking(&fragment.summary, before);
        if let Some(known) = lacking.or_else(|| fragment.tally(path, self.side)) {
            return Ok(known);
        }
        let image = fragment.image().or_else(|_| {
            let too_many = || Fault::Limit("too many fragments would have to be loaded for a position".into());
            *self.loads_left = self.loads_left.checked_sub(1).ok_or_else(too_many)?;
            let summary = Summary::of(&[path]);
            let ahead = document.directory.following(fragment.start(), Some(&summary));
            let ahead = ahead.take_while(|next| self.side == Parent::AtEnd && next.start() < self.page);
            let ahead: Vec<_> = ahead.take(READ_AHEAD).filter(|next| next.tally(path, self.side).is_none()).collect();
            let ahead = ahead.into_iter().map(|next| (&*document.identity, next));
            view.context.image((&document.identity, fragment), ahead, view.budget())
        })?;
        self.children.remember(fragment, &image, self.side)
    }
}

#[cfg(test)]
mod tests;
