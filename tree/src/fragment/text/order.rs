//! What every search in an outline relies on, and what is therefore verified of each image before it can be stored.

use dataguide::Kind;

use super::clip::KeyRange;
use super::outline::Outline;
use crate::model::fault::Fault;

impl Outline {
    /// Whether each node's label is below that of its next sibling.
    pub fn is_in_order(&self) -> bool {
        let marks = &self.piece.marks;
        self.slots.iter().enumerate().skip(1).all(|(node, slot)| match self.slots.get(slot.next as usize) {
            // The first bytes of two steps mostly decide.
            Some(next) if next.parent == slot.parent && marks[slot.mark as usize] >= marks[next.mark as usize] => {
                self.step(node) < self.step(slot.next as usize)
            }
            _ => true,
        })
    }

    /// Fails unless the labels are in order, and all but those of the ghosts lie in the range.
    pub fn verify_labels(&self, range: &KeyRange) -> Result<(), Fault> {
        if !self.is_in_order() {
            return Err(Fault::disordered(&range.start, "out of order"));
        }
        let first = self.cut(&range.start);
        let declarations = |element| self.in_tag(element).filter(|&node| self.kinds[node] == Kind::Namespace);
        let ghosts: usize = self.lineage(first.within).map(|element| 1 + declarations(element).count()).sum();
        if first.node != 1 + ghosts || self.lower_bound(&range.end) != self.len() {
            return Err(Fault::disordered(&range.start, "outside its key range"));
        }
        Ok(())
    }
}
