//! Dividing a batch among statements. PostgreSQL takes no message of 1 GiB, and each is copied twice on its way.

use std::ops::Range;
use std::sync::Arc;

use dataguide::{Guide, GuideId};
use transactions::Outcome;
use tree::{Address, Document, Image, Redo, Summary, TransactionId};

use super::{BatchRows, CommitRow, PastDocumentRow, StepRow};

/// A statement ends with the row that takes it to this size.
const STATEMENT_BYTES: usize = 4 << 20;
/// What a row takes beside its texts, at most: its numbers, the lengths of its values, and a summary.
const ROW_BYTES: usize = 192;

/// The rows of one statement, in the order in which it writes them. Parts that are written one after the other
/// therefore do what one statement would.
pub(super) struct Part<'a> {
    pub paths: Range<usize>,
    pub documents: &'a [(Arc<Document>, bool)],
    pub fragments: &'a [(Arc<Address>, Summary)],
    pub images: &'a [(Arc<Address>, Arc<Image>)],
    pub before_images: &'a [(Arc<Address>, Arc<Image>)],
    pub redo: &'a [Redo],
    pub outcomes: &'a [Outcome],
    pub commits: &'a [CommitRow],
    pub steps: &'a [StepRow],
    pub gone: &'a [PastDocumentRow],
    pub settled: &'a [Arc<Address>],
    pub dropped: &'a [Arc<Address>],
    pub ended: &'a [TransactionId],
    pub purged: &'a [u64],
}

/// The bytes that a statement still has room for.
struct Room(usize);

impl Room {
    /// How many rows of these sizes still go into the statement.
    fn fill(&mut self, mut sizes: impl Iterator<Item = usize>) -> usize {
        let mut rows = 0;
        while self.0 > 0
            && let Some(bytes) = sizes.next()
        {
            self.0 = self.0.saturating_sub(ROW_BYTES + bytes);
            rows += 1;
        }
        rows
    }

    fn take<'a, T>(&mut self, rows: &mut &'a [T], size: impl Fn(&T) -> usize) -> &'a [T] {
        let taken;
        (taken, *rows) = rows.split_at(self.fill(rows.iter().map(size)));
        taken
    }
}

fn commit_bytes(CommitRow { authorship, changes, touched, undo, .. }: &CommitRow) -> usize {
    let texts: usize = [&authorship.author, &authorship.message].into_iter().flatten().map(|text| text.len()).sum();
    texts + changes.len() + touched.len() + undo.as_ref().map_or(0, Vec::len)
}

impl BatchRows<'_> {
    /// The JSON of a document's DOCTYPE, if its row is new and needs it.
    pub(super) fn doctype(&self, document: &Document) -> Option<String> {
        let identity = &document.identity;
        (!identity.doctype.is_empty() && self.changes.staged.contains(&identity.id))
            .then(|| serde_json::json!(identity.doctype).to_string())
    }

    /// Divides the batch into statements. All but large batches give one part, and the last of several may be empty.
    pub(super) fn parts(&self, guide: &Guide) -> Vec<Part<'_>> {
        let changes = self.changes;
        let mut rest = Part {
            paths: changes.paths.clone(),
            documents: &changes.documents,
            fragments: &changes.fragments,
            images: &changes.images,
            before_images: &changes.before_images,
            redo: &changes.redo,
            outcomes: self.outcomes,
            commits: &self.history.commits,
            steps: &self.history.steps,
            gone: &self.history.gone,
            settled: &changes.settled,
            dropped: &changes.dropped,
            ended: &changes.ended,
            purged: &changes.purged,
        };
        let path_bytes = |id| {
            let name = &guide.node(GuideId(id as u32)).name;
            name.namespace.len() + name.local.len()
        };
        let document_bytes = |(document, _): &(Arc<Document>, bool)| {
            document.identity.name.len() + self.doctype(document).map_or(0, |json| json.len())
        };
        let mut parts = Vec::new();
        loop {
            let (mut room, first_path) = (Room(STATEMENT_BYTES), rest.paths.start);
            rest.paths.start += room.fill(rest.paths.clone().map(path_bytes));
            parts.push(Part {
                paths: first_path..rest.paths.start,
                documents: room.take(&mut rest.documents, document_bytes),
                fragments: room.take(&mut rest.fragments, |row| row.0.start.as_bytes().len()),
                images: room.take(&mut rest.images, |row| row.1.stored_len()),
                before_images: room.take(&mut rest.before_images, |row| row.1.stored_len()),
                redo: room.take(&mut rest.redo, Redo::encoded_len),
                outcomes: room.take(&mut rest.outcomes, |outcome| outcome.key.len() + outcome.answer.len()),
                commits: room.take(&mut rest.commits, commit_bytes),
                steps: room.take(&mut rest.steps, |step| step.undo.len()),
                gone: room.take(&mut rest.gone, |document| document.name.len()),
                settled: room.take(&mut rest.settled, |_| 0),
                dropped: room.take(&mut rest.dropped, |_| 0),
                ended: room.take(&mut rest.ended, |_| 0),
                purged: room.take(&mut rest.purged, |_| 0),
            });
            if room.0 > 0 {
                return parts;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::Oldest;
    use crate::timestamp::Timestamp;

    /// The numbers of outcomes and of purged documents in each part.
    fn divided(answers: &[usize]) -> Vec<(usize, usize)> {
        let outcome = |&bytes| Outcome { key: String::new(), fingerprint: Vec::new(), answer: "x".repeat(bytes) };
        let outcomes = Vec::from_iter(answers.iter().map(outcome));
        let mut changes = tree::Changes::default();
        changes.purged.push(7);
        let batch = BatchRows {
            changes: &changes,
            version: Default::default(),
            time: Timestamp(0),
            oldest: Oldest { version: Default::default(), time: Timestamp(0) },
            history: Default::default(),
            outcomes: &outcomes,
            settings: None,
            seen_rows: vec![],
        };
        batch.parts(&Guide::new(1)).iter().map(|part| (part.outcomes.len(), part.purged.len())).collect()
    }

    #[test]
    fn an_ordinary_batch_is_one_statement() {
        assert_eq!(divided(&[100; 1000]), [(1000, 1)]);
    }

    #[test]
    fn a_statement_ends_with_the_row_that_fills_it_and_deletes_come_last() {
        let half = STATEMENT_BYTES / 2;
        assert_eq!(divided(&[half, half, 3 * half, 1, half, half]), [(2, 0), (1, 0), (3, 0), (0, 1)]);
    }
}
