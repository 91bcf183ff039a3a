//! Descends through the edited pairs in document order, and writes down the changes.

use std::ops::Range;

use super::align::align;
use super::anchors::anchors;
use super::doubt::is_wrapped;
use super::nodes::{Node, Text};
use super::siblings::Siblings;
use super::{Change, Diff, Held, Splice};
use crate::model::fault::Fault;

type Ranges = (Range<usize>, Range<usize>);

/// What is still to be looked at. A stack of these stands in for recursion.
enum Task {
    /// The same node with other bytes.
    Pair(Node, Node),
    /// What lies between two pairs of children, and differs.
    Gap(Option<usize>, Ranges),
}

struct Walk<'a> {
    old: &'a Text<'a>,
    new: &'a Text<'a>,
    tasks: Vec<Task>,
    held: Held<'a>,
    diff: Diff,
}

pub(super) fn compare<'a>(old: &'a Text<'a>, new: &'a Text<'a>) -> Result<Diff, Fault> {
    let mut walk = Walk { old, new, tasks: Vec::new(), held: Held::new(old.budget), diff: Diff::default() };
    let roots = (old.root()?, new.root()?);
    walk.children(None, (roots.0.end()..old.xml.len(), roots.1.end()..new.xml.len()))?;
    if old.of(roots.0) != new.of(roots.1) {
        walk.diff.wraps_root = is_wrapped([(old, roots.0), (new, roots.1)])?;
        walk.tasks.push(Task::Pair(roots.0, roots.1));
    }
    walk.children(None, (0..roots.0.start(), 0..roots.1.start()))?;
    while let Some(task) = walk.tasks.pop() {
        match task {
            Task::Pair(before, after) if old.is_element(before.start()) => walk.element(before, after)?,
            Task::Pair(before, after) => walk.record(Change::Leaf { old: before.range(), new: after.range() })?,
            Task::Gap(parent, ranges) => walk.gap(parent, ranges)?,
        }
    }
    walk.diff.splices.sort_unstable_by_key(|splice| (splice.old.start, splice.old.end, splice.new.end));
    Ok(walk.diff)
}

impl Walk<'_> {
    fn differ(&self, (old, new): &Ranges) -> bool {
        self.old.xml[old.clone()] != self.new.xml[new.clone()]
    }

    /// The memory of the result stays counted.
    fn record(&mut self, change: Change) -> Result<(), Fault> {
        self.old.budget.allocate(size_of::<Change>() + size_of::<Splice>())?;
        match &change {
            Change::Leaf { old, new } => self.splice((old.clone(), new.clone()), true),
            Change::Children { old, new, .. } | Change::Attributes { old, new, .. } => {
                self.splice((old.clone(), new.clone()), false)
            }
            Change::Tags { .. } => {}
        }
        self.diff.changes.push(change);
        Ok(())
    }

    fn splice(&mut self, (old, new): Ranges, is_leaf: bool) {
        self.diff.splices.push(Splice { old, new, is_leaf });
    }

    fn element(&mut self, old: Node, new: Node) -> Result<(), Fault> {
        let (before, after) = (self.old.element(old)?, self.new.element(new)?);
        if (before.name, before.start_space, before.end_space) != (after.name, after.start_space, after.end_space) {
            self.old.budget.allocate(2 * size_of::<Splice>() + after.name.len() + after.start_space.len())?;
            self.record(Change::Tags {
                old: old.start(),
                new: new.start(),
                name: (before.name != after.name).then(|| after.name.into()),
                start: after.start_space.into(),
                end: after.end_space.map(String::from),
            })?;
            self.splice((old.start() + 1..before.attributes.start, new.start() + 1..after.attributes.start), false);
            self.splice(
                (before.attributes.end..before.content.start, after.attributes.end..after.content.start),
                false,
            );
            self.splice((before.content.end..old.end(), after.content.end..new.end()), false);
        }
        let attributes = (before.attributes, after.attributes);
        if self.differ(&attributes) {
            self.attributes((old.start(), new.start()), attributes)?;
        }
        self.children(Some(old.start()), (before.content, after.content))
    }

    /// Attributes are paired by name. One that changed its place among the others is removed and added.
    fn attributes(&mut self, elements: (usize, usize), (old, new): Ranges) -> Result<(), Fault> {
        let before: Vec<_> = self.old.attributes(elements.0).collect();
        let after: Vec<_> = self.new.attributes(elements.1).collect();
        let pairs = anchors(before.iter().map(|old| old.name), after.iter().map(|new| new.name), self.old.budget)?;
        let pairs = pairs.into_iter().map(|pair| (before[pair.0].range.clone(), after[pair.1].range.clone()));
        let mut next = (old.start, new.start);
        for pair in pairs.chain([(old.end..old.end, new.end..new.end)]) {
            let gap = (next.0..pair.0.start, next.1..pair.1.start);
            next = (pair.0.end, pair.1.end);
            if self.differ(&gap) {
                self.record(Change::Attributes { element: elements.0, old: gap.0, new: gap.1 })?;
            }
            if self.differ(&pair) {
                self.record(Change::Leaf { old: pair.0, new: pair.1 })?;
            }
        }
        Ok(())
    }

    fn children(&mut self, parent: Option<usize>, (old, new): Ranges) -> Result<(), Fault> {
        let (before, after) = (Siblings::list(self.old, old.clone())?, Siblings::list(self.new, new.clone())?);
        let mut end = (old.end, new.end);
        for pair in align(&before, &after)?.into_iter().rev() {
            let (old, new) = (before.nodes[pair.0], after.nodes[pair.1]);
            self.plan_gap(parent, (old.end()..end.0, new.end()..end.1))?;
            if old.hash != new.hash {
                self.held.push(&mut self.tasks, Task::Pair(old, new))?;
            }
            end = (old.start(), new.start());
        }
        self.plan_gap(parent, (old.start..end.0, new.start..end.1))
    }

    fn plan_gap(&mut self, parent: Option<usize>, gap: Ranges) -> Result<(), Fault> {
        if self.differ(&gap) { self.held.push(&mut self.tasks, Task::Gap(parent, gap)) } else { Ok(()) }
    }

    /// Narrows a gap by the equal nodes at its ends. A text that stands alone on both sides is the same text. One that
    /// markup has cut in pieces is replaced, for none of the pieces has its place between both of its neighbours.
    fn gap(&mut self, parent: Option<usize>, (mut old, mut new): Ranges) -> Result<(), Fault> {
        let (mut held, mut lists) = (Held::new(self.old.budget), [Vec::new(), Vec::new()]);
        for (list, nodes) in lists.iter_mut().zip([self.old.nodes(old.clone()), self.new.nodes(new.clone())]) {
            nodes.into_iter().try_for_each(|node| held.push(list, node?))?;
        }
        let (mut before, mut after) = (&lists[0][..], &lists[1][..]);
        let equal = |old: &Node, new: &Node| old.hash == new.hash && self.old.of(*old) == self.new.of(*new);
        // A removed line takes the indentation before it along, and an added one brings that of the next line.
        let shrinks = after.len() < before.len();
        for from_end in [shrinks, !shrinks] {
            loop {
                match (before, after) {
                    ([olds @ .., last], [news @ .., other]) if from_end && equal(last, other) => {
                        (before, after, old.end, new.end) = (olds, news, last.start(), other.start());
                    }
                    ([first, olds @ ..], [other, news @ ..]) if !from_end && equal(first, other) => {
                        (before, after, old.start, new.start) = (olds, news, first.end(), other.end());
                    }
                    _ => break,
                }
            }
        }
        let is_text =
            matches!((before, after), ([_], [_])) && self.old.is_text(old.start) && self.new.is_text(new.start);
        self.record(if is_text { Change::Leaf { old, new } } else { Change::Children { parent, old, new } })
    }
}
