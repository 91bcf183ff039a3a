//! Splitting a fragment that has grown, while transactions are open on it: the before-image is cut, each redo record
//! is divided among the parts, and their working images are rebuilt.

use super::{Pair, VersionStore, rebuild};
use crate::edit::Step;
use crate::fragment::text::KeyRange;
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::model::transaction::TransactionId;

impl VersionStore {
    pub(super) fn split(&mut self, start: &Label) -> Result<(), Fault> {
        let Pair { identity, committed, working } = self.pair(start);
        let (before, image) = (committed.pinned_image(), working.pinned_image());
        let size = self.context.fragment_nodes(image.outline.len());
        let keys =
            if image.outline.outgrows(image.first, size) { image.outline.cuts(image.first, size) } else { vec![] };
        if keys.is_empty() {
            return Ok(());
        }
        let ranges = self.range(&working).cut(&keys);
        let records = self.redo.remove(start).unwrap_or_default();
        for (transaction, _) in &records {
            self.open.entry(*transaction).or_default().fragments.remove(start);
        }
        let (mut committed_parts, mut working_parts) = (Vec::new(), Vec::new());
        for (range, records) in ranges.iter().zip(divide(&records, &ranges)?) {
            let is_first = range.start == *start;
            let address =
                if is_first { working.address.clone() } else { self.context.new_address(&identity, &range.start) };
            if !is_first {
                self.unwritten.add(&address);
            }
            let part = self.context.clip(&before.outline, range, &identity)?;
            // The part's working image is rebuilt, not cut from the old one. That may hold an escaped character which
            // only an edit in another part made necessary.
            let rebuilt = rebuild(&part.outline, records.iter().map(|record| &record.1))?;
            let part = self.fragment(&identity, address.clone(), part);
            working_parts.push(match rebuilt {
                Some(outline) => self.fragment(&identity, address, self.context.make_image(outline, range, &identity)?),
                None => part.clone(),
            });
            committed_parts.push(part);
            self.note_redo(&range.start, records);
        }
        self.committed.replace(&committed, before.own().len(), committed_parts);
        self.working.replace(&working, image.own().len(), working_parts);
        committed.retire();
        Ok(())
    }
}

/// Divides a fragment's redo records among the key ranges into which it is split.
pub(crate) fn divide(
    records: &[(TransactionId, Step)],
    ranges: &[KeyRange],
) -> Result<Vec<Vec<(TransactionId, Step)>>, Fault> {
    let mut divided = vec![Vec::new(); ranges.len()];
    for (transaction, step) in records {
        let mut shares = vec![Vec::new(); ranges.len()];
        for edit in step.iter() {
            let (first, last) = edit.keys();
            let met =
                ranges.partition_point(|range| range.end <= first)..ranges.partition_point(|range| range.start <= last);
            for (edits, share) in shares[met.clone()].iter_mut().zip(edit.divide(&ranges[met])?) {
                edits.extend(share);
            }
        }
        for (records, edits) in divided.iter_mut().zip(shares).filter(|(_, edits)| !edits.is_empty()) {
            records.push((*transaction, edits.into()));
        }
    }
    Ok(divided)
}
