//! How many children of one name or kind an element has in a stretch of a document.
//!
//! A fragment or a branch of a directory never changes, so it remembers its tallies, also while no image is in memory.

use dataguide::GuideId;

/// The children on one path among some neighbouring children. Tallies of neighbouring stretches can be joined.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tally {
    pub count: u32,
    /// Whether the first and the last child are pieces of text, which join those beside them. `None` without children.
    ends: Option<[bool; 2]>,
}

impl Tally {
    pub const TEXT: Tally = Tally { count: 1, ends: Some([true; 2]) };

    /// Of children of which so many are on the path, and none is text that counts.
    pub fn of(count: usize) -> Tally {
        Tally { count: count as u32, ends: Some([false; 2]) }
    }

    /// Whether the last child is known, and is no text.
    pub fn ends_in_markup(self) -> bool {
        matches!(self.ends, Some([_, false]))
    }

    pub fn then(self, next: Tally) -> Tally {
        let (Some([first, left]), Some([right, last])) = (self.ends, next.ends) else {
            return if self.ends.is_some() { self } else { next };
        };
        Tally { count: self.count.saturating_add(next.count - u32::from(left && right)), ends: Some([first, last]) }
    }
}

/// Whose children a stretch is asked for. It may hold those of many elements on the same path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Parent {
    /// The element that is open where the stretch starts.
    AtStart,
    AtEnd,
}

/// A few remembered tallies.
pub(crate) struct Tallies<const SLOTS: usize>([Option<(GuideId, Parent, Tally)>; SLOTS]);

impl<const SLOTS: usize> Default for Tallies<SLOTS> {
    fn default() -> Self {
        Tallies([None; SLOTS])
    }
}

impl<const SLOTS: usize> Tallies<SLOTS> {
    pub fn get(&self, path: GuideId, parent: Parent) -> Option<Tally> {
        self.0.iter().flatten().find(|slot| (slot.0, slot.1) == (path, parent)).map(|slot| slot.2)
    }

    /// The smallest tally makes room: a long list of siblings is what would take many fragments to count again.
    pub fn keep(&mut self, path: GuideId, parent: Parent, tally: Tally) {
        if self.get(path, parent).is_none()
            && let Some(slot) = self.0.iter_mut().min_by_key(|slot| slot.map(|slot| slot.2.count))
        {
            *slot = Some((path, parent, tally));
        }
    }
}
