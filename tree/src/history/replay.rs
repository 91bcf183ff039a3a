//! Taking one document back through its commits, one by one, to verify their records.
//!
//! ```text
//! parts            a-------c-------e-------g        as the document is after the commit
//! a step's range       b-------d
//! cut              a---b---c---d---e-------g        so that each part lies wholly in the range or outside it
//! undone           a---b===c===d---e-------g        a part that is now empty joins the one before it
//! ```
//!
//! A past read goes to one version directly, and passes over most steps. This uses every step, and so finds a damaged
//! one that only a few versions depend on.

use std::collections::BTreeMap;
use std::mem::take;
use std::ops::Bound::{Excluded, Unbounded};

use dataguide::Guide;

use super::touched::TouchedRange;
use super::{Earlier, StepId, Touched};
use crate::context::StoredImage;
use crate::fragment::state::Identity;
use crate::fragment::summary::Summary;
use crate::fragment::text::{KeyRange, Outline, Undo};
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::verify::{FragmentRows, RedoLog, verify};

/// A document at the version that it has been taken back to.
pub struct Replay {
    identity: Identity,
    label: Label,
    revision: u64,
    bytes: u64,
    /// By the key at which each starts.
    parts: BTreeMap<Label, StoredImage>,
    has_changed: bool,
}

fn damaged(what: impl Into<String>) -> Fault {
    Fault::Damaged(what.into())
}

impl Touched {
    /// The id of each document that the commits have touched, with what it was before them.
    pub fn documents(&self) -> impl Iterator<Item = (u64, Earlier)> {
        self.documents.iter().map(|(&id, document)| (id, document.earlier))
    }
}

impl Replay {
    /// Starts from a document's committed images.
    pub fn new(identity: Identity, revision: u64, rows: Vec<FragmentRows>) -> Result<Replay, Fault> {
        let (label, mut parts, mut bytes) = (Label::document(identity.id), BTreeMap::new(), 0);
        for row in rows {
            let start = Label::parse(&row.start).filter(|start| label.contains(start));
            let start = start.ok_or_else(|| damaged("its fragments do not start at labels of its own"))?;
            let image = row.before_image.or(row.image).filter(|image| image.piece.xml.get(image.own.clone()).is_some());
            let image = image.ok_or_else(|| damaged(format!("fragment {start} has no sound image")))?;
            bytes += image.own.len() as u64;
            parts.insert(start, image);
        }
        if !parts.contains_key(&label) {
            return Err(damaged("its first fragment is missing"));
        }
        Ok(Replay { identity, label, revision, bytes, parts, has_changed: false })
    }

    /// Undoes what one commit did to the document, which was there before it. `step` gives the bytes of a step.
    pub fn undo<'a>(&mut self, commit: &Touched, step: impl Fn(StepId) -> Option<&'a [u8]>) -> Result<(), Fault> {
        let Some(touches) = commit.documents.get(&self.identity.id) else { return Ok(()) };
        let Earlier::Was { revision, bytes } = touches.earlier else { return Ok(()) };
        // The parts disagree about their ghosts until all steps are undone, so none is cut or joined in between.
        for keys in touches.ranges.keys() {
            self.cut_at(&keys.start)?;
            self.cut_at(&keys.end)?;
        }
        for (keys, range) in &touches.ranges {
            self.undo_range(keys, range, &step)?;
        }
        touches.ranges.keys().for_each(|keys| self.join_empty_parts(keys));
        if self.bytes != bytes {
            return Err(damaged(format!("undoing the commit leaves {} bytes, but it lists {bytes}", self.bytes)));
        }
        if revision > self.revision || revision == self.revision && !touches.is_gone || revision < self.identity.id {
            return Err(damaged("the revision before the commit does not fit the one after it"));
        }
        self.revision = revision;
        self.has_changed |= !touches.ranges.is_empty();
        Ok(())
    }

    /// Whether a step has been undone.
    pub fn has_changed(&self) -> bool {
        self.has_changed
    }

    /// What is wrong with the document as it now is. `guide` is that of its version.
    pub fn verify(self, guide: &Guide) -> Vec<String> {
        let row = |(start, image): (Label, StoredImage)| FragmentRows {
            start: start.as_bytes().into(),
            summary: Summary::everything(),
            image: Some(image),
            before_image: None,
        };
        verify(guide, &RedoLog::default(), &self.identity, self.bytes, self.parts.into_iter().map(row).collect())
    }

    fn range_from(&self, start: &Label) -> KeyRange {
        let next = self.parts.range::<Label, _>((Excluded(start), Unbounded)).next();
        let end = next.map_or_else(|| KeyRange::of_document(&self.label).end, |(end, _)| end.clone());
        KeyRange { start: start.clone(), end }
    }

    fn remove(&mut self, start: &Label) -> StoredImage {
        let image = self.parts.remove(start).expect("only the start of a part is asked for");
        self.bytes -= image.own.len() as u64;
        image
    }

    fn insert(&mut self, range: &KeyRange, mut outline: Outline) -> Result<(), Fault> {
        outline.verify_labels(range)?;
        let own = outline.own(range);
        self.bytes += own.len() as u64;
        self.parts.insert(range.start.clone(), StoredImage { own, piece: take(&mut outline.piece) });
        Ok(())
    }

    fn cut_at(&mut self, key: &Label) -> Result<(), Fault> {
        let (start, _) = self.parts.range::<Label, _>(..=key).next_back().expect("a range lies within its document");
        let range = self.range_from(start);
        if range.start == *key || range.end == *key {
            return Ok(());
        }
        let whole = Outline::scan(self.remove(&range.start).piece, self.label.clone())?;
        whole.verify_labels(&range)?;
        for half in range.cut(std::slice::from_ref(key)) {
            self.insert(&half, Outline::scan(whole.clip(&half), self.label.clone())?)?;
        }
        Ok(())
    }

    fn undo_range<'a>(
        &mut self,
        keys: &KeyRange,
        range: &TouchedRange,
        step: impl Fn(StepId) -> Option<&'a [u8]>,
    ) -> Result<(), Fault> {
        let [id] = range.steps[..] else { return Err(damaged("the commit lists several steps for one range")) };
        let bytes = step(id).ok_or_else(|| damaged(format!("undo step {} is missing", id.number)))?;
        let undo = Undo::decode(bytes, &self.label)?;
        if matches!(undo, Undo::Image(_)) != range.ends_in_image {
            return Err(damaged(format!("undo step {} is not of the kind that the commit lists", id.number)));
        }
        let starts = self.parts.range::<Label, _>(&keys.start..&keys.end).map(|(start, _)| start);
        let parts: Vec<KeyRange> = starts.map(|start| self.range_from(start)).collect();
        if range.ends_in_image {
            parts.iter().for_each(|part| drop(self.remove(&part.start)));
            return self.insert(keys, undo.apply(None, keys, &self.label)?);
        }
        for part in parts {
            let later = Outline::scan(self.remove(&part.start).piece, self.label.clone())?;
            let earlier = Undo::decode(bytes, &self.label)?.apply(Some(later), &part, &self.label)?;
            self.insert(&part, earlier)?;
        }
        Ok(())
    }

    /// Without this, each step of a document that has grown at one spot would meet every part that it ever had there.
    fn join_empty_parts(&mut self, keys: &KeyRange) {
        let parts = self.parts.range::<Label, _>(&keys.start..=&keys.end);
        let empty = parts.filter(|(start, image)| image.own.is_empty() && **start != self.label);
        for start in Vec::from_iter(empty.map(|(start, _)| start.clone())) {
            self.remove(&start);
        }
    }
}
