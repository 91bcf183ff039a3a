//! From my hunks on the base's children to splices on the present ones.

use dataguide::Kind;

use super::child::{Child, joined};
use super::hunks::Hunk;
use super::window::Window;
use crate::edit::Splice;
use crate::model::fault::Fault;
use crate::model::footprint::Gap;
use crate::model::label::Label;
use crate::view::Node;

/// No label has a later stamp.
pub(super) const LAST_STAMP: u64 = 1 << 61;

/// A child of the base, of the present, or of both. A present text that is several of the base's has a column for each.
#[derive(Clone, Copy)]
struct Column {
    base: Option<usize>,
    present: Option<usize>,
}

/// Both rows of a window, side by side. Between two pairs, what they have deleted comes before what they have inserted.
struct Table<'w> {
    window: &'w Window<'w>,
    columns: Vec<Column>,
    /// The column of each of the base's children, and then the number of columns.
    of_base: Vec<usize>,
    /// The first and the last column of each present child.
    of_present: Vec<(usize, usize)>,
}

impl<'w> Table<'w> {
    fn new(window: &'w Window<'w>) -> Table<'w> {
        let (mut columns, mut next) = (Vec::new(), (0, 0));
        for &(base, present) in window.pairs.iter().chain([&(window.base.len(), window.present.len())]) {
            columns.extend((next.0..base).map(|base| Column { base: Some(base), present: None }));
            columns.extend((next.1..present).map(|present| Column { base: None, present: Some(present) }));
            columns.push(Column { base: Some(base), present: Some(present) });
            next = (base + 1, present + 1);
        }
        let of_base = (0..columns.len()).filter(|&column| columns[column].base.is_some()).collect();
        columns.pop();
        let mut of_present: Vec<(usize, usize)> = Vec::new();
        for (column, present) in columns.iter().enumerate().filter_map(|(at, column)| Some((at, column.present?))) {
            match of_present.get_mut(present) {
                Some(known) => known.1 = column,
                None => of_present.push((column, column)),
            }
        }
        Table { window, columns, of_base, of_present }
    }

    /// The present nodes that a hunk only gives other bytes: a leaf, or the pieces of a text.
    fn rewritten(&self, hunk: &Hunk) -> Option<Vec<Node>> {
        let ([new], false, true) = (&hunk.new[..], hunk.range.is_empty(), hunk.keeps_label) else { return None };
        let (first, last) = (self.of_base[hunk.range.start], self.of_base[hunk.range.end - 1]);
        let (from, to) = (self.columns[first].present?, self.columns[last].present?);
        let children = &self.window.present[from..=to];
        let is_whole = self.of_present[from].0 == first && self.of_present[to].1 == last;
        let are_paired = self.columns[first..=last].iter().all(|column| column.base.and(column.present).is_some());
        let is_leaf = new.kind == Kind::Text || (matches!(new.kind, Kind::Comment | Kind::Instruction) && from == to);
        let fits = is_whole && are_paired && is_leaf && children.iter().all(|child| child.kind == new.kind);
        fits.then(|| children.iter().filter_map(|child| Some(child.stored.as_ref()?.node)).collect())
    }

    /// The column that a hunk's new children go before. Among their inserts, nodes that come back go by their labels.
    fn place(&self, hunk: &Hunk) -> usize {
        let (window, start) = (self.window, hunk.range.start);
        let Some(former) = hunk.former.filter(|_| hunk.range.is_empty()) else { return self.of_base[start] };
        let next = window.pairs.partition_point(|pair| pair.0 < start);
        let (first, last) = (next.checked_sub(1).map(|previous| window.pairs[previous]), window.pairs.get(next));
        let inserted = first.map_or(0, |pair| pair.1 + 1)..last.map_or(window.present.len(), |pair| pair.1);
        let (parent, children) = (former.parent(), window.present.get(inserted.clone()).unwrap_or_default());
        if children.first().and_then(Child::label).is_none_or(|label| label.parent() != parent) {
            return self.of_base[start];
        }
        // What has replaced the sibling before them stays before them, although its label may have passed theirs.
        let replaced = start.checked_sub(1).filter(|&previous| window.now(previous).is_none());
        let following = window.base.get(start).and_then(Child::label).or(window.before.as_ref());
        let replacement = replaced.map(|gone| parent.between(window.base[gone].label(), following, false, LAST_STAMP));
        let bound = replacement.as_ref().max(Some(former));
        self.of_present[inserted.start].0 + children.partition_point(|child| child.label() < bound)
    }
}

/// Gathers the children that come and go between two that stay.
struct Gathering<'s, 'c> {
    parent: Node,
    splices: &'s mut Vec<Splice>,
    /// The last present child so far.
    after: Option<Label>,
    new: Vec<&'c Child<'c>>,
    near: Gap,
    /// Whether the last splice removes the piece of text that came last.
    is_in_text: bool,
}

impl Gathering<'_, '_> {
    fn pass(&mut self, child: &Child, stays: bool) -> Result<(), Fault> {
        let Some(at) = child.at()? else { return Ok(()) };
        match self.splices.last_mut() {
            _ if stays => self.flush(),
            Some(Splice::Remove(pieces)) if self.is_in_text && child.kind == Kind::Text => pieces.push(at.node()),
            _ => self.splices.push(Splice::Remove(vec![at.node()])),
        }
        self.is_in_text = !stays && child.kind == Kind::Text;
        self.after = Some(at.last_label());
        Ok(())
    }

    fn flush(&mut self) {
        let (xml, near) = (joined(self.new.drain(..)), std::mem::take(&mut self.near));
        if !xml.is_empty() {
            self.splices.push(Splice::Insert { parent: self.parent, after: self.after.clone(), near, xml });
        }
    }
}

/// Adds the splices that make these hunks in the present. What they have deleted already is passed over.
pub(super) fn splice<'c>(
    window: &'c Window<'c>,
    parent: Node,
    hunks: &[&'c Hunk<'c>],
    splices: &mut Vec<Splice>,
) -> Result<(), Fault> {
    let table = Table::new(window);
    let (mut goes, mut stays) = (vec![false; table.columns.len()], vec![true; window.present.len()]);
    let mut inserts = Vec::new();
    for &hunk in hunks {
        if let Some(nodes) = table.rewritten(hunk) {
            splices.push(Splice::Rewrite(nodes, hunk.new[0].raw.to_string()));
            continue;
        }
        for &column in &table.of_base[hunk.range.clone()] {
            goes[column] = true;
            table.columns[column].present.into_iter().for_each(|present| stays[present] = false);
        }
        if !hunk.new.is_empty() {
            let place = table.place(hunk);
            // A text that it falls into is written anew, in parts.
            let next = table.of_present.partition_point(|columns| columns.1 < place);
            if table.of_present.get(next).is_some_and(|columns| columns.0 < place) {
                stays[next] = false;
            }
            inserts.push((place, hunk));
        }
    }
    inserts.sort_by_key(|insert| insert.0);

    let (after, near) = (window.after.clone(), Gap::default());
    let mut gathering = Gathering { parent, splices, after, new: Vec::new(), near, is_in_text: false };
    let mut inserts = inserts.into_iter().peekable();
    for position in 0..=table.columns.len() {
        while let Some((_, hunk)) = inserts.next_if(|insert| insert.0 == position) {
            if gathering.new.is_empty() && hunk.range.is_empty() && hunk.former.is_some() {
                let after = window.base.get(hunk.range.end).and_then(Child::label).or(window.before.as_ref());
                gathering.near = Gap { before: hunk.former.cloned(), after: after.cloned() };
            }
            gathering.new.extend(&hunk.new);
        }
        let Some(&Column { base, present: Some(present) }) = table.columns.get(position) else { continue };
        if table.of_present[present].0 == position {
            gathering.pass(&window.present[present], stays[present])?;
        }
        if !stays[present] && goes.get(position) == Some(&false) {
            gathering.new.extend(base.map(|base| &window.base[base]));
        }
    }
    gathering.flush();
    Ok(())
}
