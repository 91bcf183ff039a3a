//! Locks on label paths that do not exist yet.
//!
//! `//price` must hold against a `price` on a new path, so a reader keeps the pattern itself, as a lock on
//! [`Resource::Pattern`]. When the guide grows, that lock yields one on each new path that the pattern reaches.
//!
//! **Invariant.** The table does so before any other lock on the new path enters it, so these locks never wait.

use std::ops::Range;

use dataguide::{Guide, GuideId, Kind};
use smallvec::SmallVec;

use crate::lock::{Lock, Reach, Resource, Values};
use crate::mode::{IS, IU, Mode, S, U};

impl Reach {
    pub fn paths(&self, guide: &Guide) -> Vec<GuideId> {
        let mut paths = self.pattern.resolve(guide, self.anchor);
        paths.retain(|&id| self.depths.contains(&guide.node(id).depth));
        paths
    }

    pub fn among<'a>(&'a self, guide: &'a Guide, ids: Range<usize>) -> impl Iterator<Item = GuideId> + 'a {
        ids.map(|id| GuideId(id as u32)).filter(|&id| self.includes(guide, id))
    }

    /// Matches from the last step up. `open` holds the numbers of steps that the path's ancestors may still take.
    fn includes(&self, guide: &Guide, id: GuideId) -> bool {
        let steps = self.pattern.steps();
        let node = guide.node(id);
        let Some(last) = steps.last() else { return id == self.anchor };
        if !self.depths.contains(&node.depth) || !last.test.matches(node.kind, &node.name) {
            return false;
        }
        // A state is (steps left, whether this ancestor may be skipped).
        let mut open: SmallVec<[(usize, bool); 8]> = SmallVec::from_slice(&[(steps.len() - 1, last.deep)]);
        for above in guide.ancestors(id) {
            if above == self.anchor {
                return open.iter().any(|&(left, _)| left == 0);
            }
            let node = guide.node(above);
            for (left, skip) in std::mem::take(&mut open) {
                if skip {
                    open.push((left, true));
                }
                if left > 0 && steps[left - 1].test.matches(node.kind, &node.name) {
                    open.push((left - 1, steps[left - 1].deep));
                }
            }
            open.sort_unstable();
            open.dedup();
        }
        false
    }
}

impl Lock {
    /// This read lock, on one path. A text node is not there or gone but joins and splits, so to see it is to read it.
    pub fn on_path(&self, id: GuideId, guide: &Guide) -> Lock {
        let mut lock = Lock { resource: Resource::Path(id), ..self.clone() };
        if guide.node(id).kind == Kind::Text {
            lock.mode = if self.mode.covers(&IU) { &U } else { &S };
            if !matches!(lock.values, Values::Range(_)) {
                lock.values = Values::Any;
            }
        }
        lock
    }

    /// The same for a lock that is in the table already. It is not for update, which could make it wait.
    pub fn on_new_path(&self, id: GuideId, guide: &Guide) -> Lock {
        let lock = self.on_path(id, guide);
        let mode: &Mode = if lock.mode.covers(&S) { &S } else { &IS };
        Lock { mode, ..lock }
    }
}

#[cfg(test)]
mod tests {
    use dataguide::{Pattern, Step, Test};

    use super::*;

    #[test]
    fn matching_one_path_agrees_with_resolving_all() {
        let mut random = fastrand::Rng::with_seed(1);
        let guide = Guide::new(1000);
        for _ in 0..200 {
            let parent = GuideId(random.u32(..guide.size() as u32));
            guide.child(parent, Kind::Element, "", ["a", "b", "c"][random.usize(..3)]).unwrap();
        }
        let tests = [Test::default(), Test::named(Kind::Element, "", "a"), Test::named(Kind::Element, "", "b")];
        let mut reached = 0;
        for _ in 0..500 {
            let steps = (0..random.usize(..5))
                .map(|_| Step { deep: random.bool(), test: tests[random.usize(..3)].clone() })
                .collect();
            let reach = Reach { anchor: GuideId(random.u32(..6)), pattern: Pattern::new(steps), depths: 0..=6 };
            let paths = reach.paths(&guide);
            assert_eq!(reach.among(&guide, 0..guide.size()).collect::<Vec<_>>(), paths, "{}", reach.pattern);
            reached += paths.len();
        }
        assert!(reached > 1000);
    }
}
