//! Turning a new commit into what is stored of it.

use std::hash::BuildHasher;
use std::sync::Arc;

use dataguide::Kind;
use rustc_hash::FxBuildHasher;

use super::touched::{ChangedPaths, Earlier, TouchedRange};
use super::{Difference, NewCommit, StepId, Touched};
use crate::fragment::image::Image;
use crate::fragment::state::Identity;
use crate::fragment::text::{Mismatch, Undo};
use crate::model::label::Label;

/// On average, one of so many steps of a fragment is its whole image. That is also the mean way back to any version.
const STEPS_PER_IMAGE: u64 = 256;

pub struct Record {
    /// The bytes of the commit's [`Touched`].
    pub touched: Vec<u8>,
    /// The undo steps, by their numbers.
    pub steps: Vec<Vec<u8>>,
    /// The documents that it has deleted or replaced. Their rows must be kept.
    pub gone: Vec<Arc<Identity>>,
    /// What it has changed in the documents that it has edited, in the order of the labels.
    pub differences: Vec<Difference>,
}

impl NewCommit {
    /// About how many bytes [`NewCommit::record`] must compare.
    pub fn size(&self) -> usize {
        self.images.iter().flatten().map(|image| image.stored_len()).sum()
    }

    pub fn record(&self, version: u64) -> Record {
        let (mut touched, mut gone) = (Touched::default(), Vec::new());
        for document in &self.commit.documents {
            let is_edited = document.edited().is_some();
            if let Some(old) = &document.before {
                touched.add_document(
                    old.identity.id,
                    Earlier::Was { revision: old.revision, bytes: old.bytes },
                    !is_edited,
                );
                gone.extend((!is_edited).then(|| old.identity.clone()));
            }
            if let Some(new) = document.after.as_ref().filter(|_| !is_edited) {
                touched.add_document(new.identity.id, Earlier::Absent, false);
            }
        }
        let (mut steps, mut differences) = (Vec::new(), Vec::new());
        for (range, [old, new]) in self.commit.ranges.iter().zip(&self.images) {
            let id = range.start.document_id().expect("a fragment lies in a document");
            let (document, mismatches) = (Label::document(id), old.outline.mismatches(&new.outline));
            if mismatches.is_empty() {
                continue;
            }
            let mut step = Undo::edits(&old.outline, &new.outline, &mismatches).encode(&document);
            // Chance needs no counter, which every fragment would have to keep across restarts.
            let is_due =
                (FxBuildHasher.hash_one((version, range.start.as_bytes())) >> 32).is_multiple_of(STEPS_PER_IMAGE);
            let is_image = is_due || 2 * step.len() > old.stored_len();
            if is_image {
                step = Undo::Image(old.piece().clone()).encode(&document);
            }
            let step_id = StepId { version, number: steps.len() as u32 };
            let paths = changed_paths([old, new], &mismatches);
            touched.add_range(id, range.clone(), TouchedRange::new(paths, step_id, is_image));
            steps.push(step);
            if self.commit.after.documents.get(&id).is_some_and(|document| document.listed) {
                differences.extend(Difference::in_range([&old.outline, &new.outline], range, &mismatches));
            }
        }
        Difference::put_in_order(&mut differences);
        Record { touched: touched.encode(version), steps, gone, differences }
    }
}

/// The paths on which the old image has nodes, or values, that the new one may lack.
fn changed_paths([old, new]: [&Image; 2], mismatches: &[Mismatch]) -> ChangedPaths {
    let mut paths = ChangedPaths::default();
    // The next fragment's first byte may have been escaped for the sake of this one's last.
    if old.summary().may_end_in_seam() {
        paths.lose_seam();
    }
    for &mismatch in mismatches {
        let (image, node) = match mismatch {
            Mismatch::Added(node) => (new, node),
            Mismatch::Removed(node) | Mismatch::Rewritten(node, _) | Mismatch::Renamed(node, _) => (old, node),
            Mismatch::Retagged(node, _) => (old, node),
        };
        let (outline, kind) = (&image.outline, image.outline.kinds[node]);
        // A name or a declaration decides the paths of all that lies below its element.
        if kind == Kind::Namespace || matches!(mismatch, Mismatch::Renamed(..)) {
            old.guides[old.first..].iter().for_each(|&path| paths.lose(path));
            break;
        }
        if matches!(mismatch, Mismatch::Removed(_) | Mismatch::Rewritten(..)) {
            (node.max(old.first)..outline.next(node)).for_each(|lost| paths.lose(old.guides[lost]));
        }
        // An index has the ghosts among its candidates anyway, since their values go on in another fragment.
        if matches!(kind, Kind::Element | Kind::Text) {
            let above = outline.lineage(node).skip(usize::from(!matches!(mismatch, Mismatch::Retagged(..))));
            above.take_while(|&above| above >= image.first).for_each(|above| paths.revalue(image.guides[above]));
        }
    }
    paths
}
