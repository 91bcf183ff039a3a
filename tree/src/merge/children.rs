//! The three-way merge of one element's children, window by window.

use std::ops::{Range, RangeInclusive};

use dataguide::Kind;

use super::changes::Stretch;
use super::child::{Child, joined, pair_ends, unpaired};
use super::conflict::value_of;
use super::hunks::{Claim, Claims, Hunk, Meeting, Purpose, Row, positions};
use super::rebase::Rebase;
use super::returns::{changed_copy, is_back};
use super::splicing::splice;
use super::window::{Both, Window};
use crate::budget::Budget;
use crate::intake::Doctype;
use crate::model::fault::Fault;
use crate::view::At;

/// What both sides have done in one window.
struct Sides<'c> {
    window: &'c Window<'c>,
    row: Row<'c>,
    mine: Claims<'c>,
    theirs: Claims<'c>,
}

/// Hunks of both sides that are judged together, by their positions, and the base's children that they cover.
struct Cluster {
    mine: Range<usize>,
    theirs: Range<usize>,
    base: Range<usize>,
}

impl Rebase<'_> {
    pub(super) fn children(&mut self, parent: &Both, mut stretches: &[Stretch]) -> Result<(), Fault> {
        let (budget, label) = (self.nodes.present.budget(), parent.base.label());
        while let Some(first) = stretches.first().filter(|_| !self.has_enough()) {
            let mut count = 1;
            let window = self.nodes.window(parent, &first.from, |child| {
                count += stretches[count..].iter().take_while(|next| next.from <= *child).count();
                *child < stretches[count - 1].to
            })?;
            let taken;
            (taken, stretches) = stretches.split_at(if window.before.is_some() { count } else { stretches.len() });
            let written = taken.iter().map(|stretch| Child::written(&stretch.xml, &label, budget));
            let written = written.collect::<Result<Vec<_>, _>>()?;
            let mut mine = Vec::new();
            for (stretch, new) in taken.iter().zip(&written) {
                add_hunks(&window, stretch, new, self.purpose, budget, &mut mine)?;
            }
            let theirs = unpaired(&window.pairs, (window.base.len(), window.present.len()));
            let theirs = theirs.into_iter().map(|(old, new)| Hunk::new(old, &window.present[new])).collect();
            let row = Row::new(&window.base, self.purpose);
            self.settle(parent, &Sides { window: &window, mine: row.claims(mine), theirs: row.claims(theirs), row })?;
        }
        Ok(())
    }

    /// They have deleted the parent, or something above it.
    pub(super) fn orphans(&mut self, parent: &At, stretches: &[Stretch]) -> Result<(), Fault> {
        let (view, label) = (self.nodes.base, parent.label());
        for stretch in stretches {
            if self.has_enough() {
                break;
            }
            let (mut old, mut next) = (Vec::new(), view.child_from(&self.nodes.base_document, &label, &stretch.from)?);
            while let Some(at) = next.filter(|at| at.label() < stretch.to) {
                old.push(Child::stored(view, &at)?);
                next = view.stored_next(&at)?;
            }
            let new = Child::written(&stretch.xml, &label, view.budget())?;
            self.collide(parent, [&Vec::from_iter(&old), &Vec::from_iter(&new), &[]])?;
        }
        Ok(())
    }

    /// Decides which of my hunks are made, which are there already, and which conflict.
    fn settle(&mut self, parent: &Both, sides: &Sides) -> Result<(), Fault> {
        let budget = self.nodes.present.budget();
        let (mut wanted, mut next) = (Vec::new(), 0);
        while let Some(mine) = sides.mine.all.get(next).filter(|_| !self.has_enough()) {
            let rivals = &sides.theirs.all[sides.theirs.near(&mine.zone)];
            budget.work(1 + rivals.len())?;
            let meets = |meeting| rivals.iter().any(|theirs| sides.row.meeting(mine, theirs) == meeting);
            if self.purpose == Purpose::Revert && is_back(mine, rivals, budget)? {
                next += 1;
            } else if meets(Meeting::Collision) {
                let cluster = sides.cluster(next, budget)?;
                wanted.truncate(wanted.partition_point(|&earlier| earlier < cluster.mine.start));
                next = cluster.mine.end;
                self.judge(parent, sides, &cluster)?;
            } else if let Some(copy) = changed_copy(sides.window, &mine.hunk, rivals, budget)? {
                self.collide(&parent.base, [&[], &mine.hunk.new, &[copy]])?;
                next += 1;
            } else {
                if self.may_remove(parent, sides.window, &mine.hunk)?
                    && !meets(Meeting::Needless)
                    && !self.has_doubtful_twin(parent, sides.window, &mine.hunk)?
                {
                    wanted.push(next);
                }
                next += 1;
            }
        }
        let hunks = Vec::from_iter(wanted.into_iter().map(|position| &sides.mine.all[position].hunk));
        for child in hunks.iter().flat_map(|hunk| &hunk.new).filter(|child| child.kind == Kind::Element) {
            if self.changes_meaning(parent, &child.raw)? {
                self.collide(&parent.base, [&[], &[child], &[]])?;
            }
        }
        let is_left = |hunk: &Hunk| hunk.range.clone().any(|position| sides.window.now(position).is_some());
        self.changes += hunks.iter().filter(|hunk| !hunk.new.is_empty() || is_left(hunk)).count();
        splice(sides.window, parent.present.node(), &hunks, &mut self.splices)
    }

    /// Whether they have left alone what a hunk removes, or have removed it too. If not, that is a conflict, unless they
    /// have made of it what the hunk would.
    fn may_remove(&mut self, parent: &Both, window: &Window, hunk: &Hunk) -> Result<bool, Fault> {
        for position in hunk.range.clone().filter(|&position| !window.base[position].is_text()) {
            let old = &window.base[position];
            match window.now(position) {
                None => self.deleted_by_both.extend(old.label().filter(|_| old.is_markup()).cloned()),
                Some(now) if old.equals(now)? => {}
                Some(now) => {
                    if !(hunk.range.len() == 1 && hunk.new.len() == 1 && hunk.new[0].equals(now)?) {
                        self.collide(&parent.base, [&[old], &hunk.new, &[now]])?;
                    }
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Hunks that collide are a conflict, unless both sides have the same outcome.
    fn judge(&mut self, parent: &Both, sides: &Sides, cluster: &Cluster) -> Result<(), Fault> {
        let claims = [&sides.mine.all[cluster.mine.clone()], &sides.theirs.all[cluster.theirs.clone()]];
        let (window, removed) = (sides.window, claims[0].iter().flat_map(|claim| claim.hunk.range.clone()));
        let removed = Vec::from_iter(removed.filter(|&position| !window.base[position].is_text()));
        // Their hunks do not show what they have changed within a node, which matters for those that I replace.
        let as_now = |position: usize| removed.binary_search(&position).ok().and_then(|_| window.now(position));
        let mine = outcome(&cluster.base, claims[0], |position| &window.base[position]);
        let theirs = outcome(&cluster.base, claims[1], |position| as_now(position).unwrap_or(&window.base[position]));
        // An update and an editor may put the same element on lines of different kinds.
        let minds_space = sides.row.texts(&cluster.base) > 0 || claims[0].iter().all(|claim| sides.row.is_blank(claim));
        if !are_alike([(&mine, self.doctype), (&theirs, parent.present.doctype())], minds_space)? {
            let base = Vec::from_iter(&sides.row.children[cluster.base.clone()]);
            let is_layout = !minds_space && mine.iter().any(|child| !child.is_text());
            let shown =
                [&base, &mine, &theirs].map(|row| match is_layout && row.iter().all(|child| child.is_blank()) {
                    true => &[][..],
                    false => row,
                });
            return self.collide(&parent.base, shown);
        }
        let gone = removed.iter().filter(|&&position| window.now(position).is_none()).map(|&gone| &window.base[gone]);
        self.deleted_by_both.extend(gone.filter(|old| old.is_markup()).filter_map(Child::label).cloned());
        Ok(())
    }

    /// Notes a conflict between the base's children, mine and theirs.
    pub(super) fn collide(&mut self, parent: &At, sides: [&[&Child]; 3]) -> Result<(), Fault> {
        if self.has_enough() {
            return Ok(());
        }
        let view = self.nodes.base;
        let first = sides[0].iter().find(|child| !child.is_blank()).map(|child| child.at()).transpose()?.flatten();
        let mut place = parent.clone();
        if let Some(first) = first.map(|first| view.run_start(first)).transpose()? {
            let has_siblings = view.sibling(&first, false)?.or(view.sibling(&first, true)?).is_some();
            // A text that is all of its element goes by the element.
            if first.kind() != Kind::Text || has_siblings {
                place = first;
            }
        }
        let doctypes = [parent.doctype(), self.doctype, &self.nodes.present_document.identity.doctype];
        let value = |side: usize| value_of(sides[side], doctypes[side]);
        let values = [value(0)?, value(1)?, value(2)?];
        self.conflict(&place, "", values)
    }
}

/// Adds the hunks of a stretch. A diff knows only whole texts, so where it has joined two across a deleted element, the
/// hunk is cut down to that element.
fn add_hunks<'c>(
    window: &'c Window,
    stretch: &'c Stretch,
    new: &'c [Child<'c>],
    purpose: Purpose,
    budget: &Budget,
    hunks: &mut Vec<Hunk<'c>>,
) -> Result<(), Fault> {
    let range = window.position(&stretch.from)..window.position(&stretch.to);
    let Stretch { keeps_label, ref former, .. } = *stretch;
    if purpose == Purpose::Revert {
        hunks.push(Hunk { keeps_label, former: former.as_ref(), ..Hunk::new(range, new) });
        return Ok(());
    }
    let old = &window.base[range.clone()];
    let pairs = pair_ends((old, 0..old.len()), (new, 0..new.len()), budget)?;
    for (gone, added) in unpaired(&pairs, (old.len(), new.len())) {
        let mut hunk = Hunk { keeps_label, ..Hunk::new(range.start + gone.start..range.start + gone.end, &new[added]) };
        hunk.put_space_first(&window.base, hunks.last().map_or(0, |last| last.range.end));
        hunks.push(hunk);
    }
    Ok(())
}

impl Sides<'_> {
    /// All hunks that are connected to one of mine through their zones.
    fn cluster(&self, first: usize, budget: &Budget) -> Result<Cluster, Fault> {
        let mut zone: RangeInclusive<usize> = self.mine.all[first].zone.clone();
        loop {
            let (mine, theirs) = (self.mine.near(&zone), self.theirs.near(&zone));
            budget.work(mine.len() + theirs.len())?;
            let claims = self.mine.all[mine.clone()].iter().chain(&self.theirs.all[theirs.clone()]);
            let widen = |zone: RangeInclusive<usize>, claim: &Claim| {
                *zone.start().min(claim.zone.start())..=*zone.end().max(claim.zone.end())
            };
            let wider = claims.fold(zone.clone(), widen);
            if wider == zone {
                return Ok(Cluster { mine, theirs, base: positions(&zone) });
            }
            zone = wider;
        }
    }
}

/// What hunks make of the stretch of the base that they lie in. `kept` gives a child that they leave, by its position.
fn outcome<'c>(
    stretch: &Range<usize>,
    claims: &[Claim<'c>],
    kept: impl Fn(usize) -> &'c Child<'c>,
) -> Vec<&'c Child<'c>> {
    let (mut children, mut next) = (Vec::new(), stretch.start);
    for Claim { hunk, .. } in claims {
        children.extend((next..hunk.range.start).map(&kept).chain(hunk.new.iter().copied()));
        next = hunk.range.end;
    }
    children.extend((next..stretch.end).map(kept));
    children
}

/// Whether two rows have the same markup, and texts with the same values.
fn are_alike(rows: [(&[&Child], &Doctype); 2], minds_space: bool) -> Result<bool, Fault> {
    let [own, others] = rows.map(|(row, _)| {
        let nodes = row.chunk_by(|a, b| a.is_text() && b.is_text());
        Vec::from_iter(nodes.filter(|pieces| minds_space || !pieces.iter().all(|piece| piece.is_blank())))
    });
    if own.len() != others.len() {
        return Ok(false);
    }
    for (own, other) in own.into_iter().zip(others) {
        let value = |pieces: &[&Child], side: usize| rows[side].1.text(&joined(pieces.iter().copied())).into_owned();
        let are_texts = own[0].is_text() && other[0].is_text();
        if !(if are_texts { value(own, 0) == value(other, 1) } else { own[0].equals(other[0])? }) {
            return Ok(false);
        }
    }
    Ok(true)
}
