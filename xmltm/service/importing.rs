//! Taking in the rows that SQL has changed, as one transaction of many evaluations.
//!
//! A row is compared with its document, so that only the nodes that differ are locked and the others keep their ids.
//! SQL has committed already, so this transaction never waits and never loses: whoever is in its way is rolled back.

use std::sync::Arc;

use transactions::Evaluated;
use tree::intake::{self, Source};
use tree::merge::{Merge, Outcome};
use tree::{Budget, Fault, Identity, Loading, Staged, View, WriteSet};

use super::documents::{Documents, StagedDocument};
use crate::error::{Code, Error, Result};
use crate::manager::RequestGuard;
use crate::relational::Importer;
use crate::store::{Noted, SeenRow, SourceReading};

pub const DOCUMENT_NAME_BYTES: usize = 1024;
/// A new document up to this size is cut into fragments together with the other rows of its portion.
const SMALL_BYTES: usize = 256 << 10;

/// How the rows are brought in. If one way fails, the next is tried.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Way {
    Compare,
    Replace,
}

/// What a row is found to need.
enum Need {
    Edit(Box<Merge>),
    Small(Arc<Identity>, Vec<Staged>),
    Large(Source),
    /// It is gone or, with a reason, no document.
    Nothing(Option<String>),
}

/// The same, once new documents are staged.
enum Change {
    Edit(Box<Merge>),
    Put(Arc<Identity>),
    Delete,
}

struct Import<'a> {
    documents: &'a Documents,
    guard: RequestGuard<'a>,
    staged: Vec<StagedDocument<'a>>,
    seen: Vec<SeenRow>,
    first_way: Way,
}

impl Importer for Documents {
    async fn import(
        &self,
        reading: &mut SourceReading,
        message: String,
        saves_memory: bool,
        announce: impl FnOnce(&[SeenRow]) + Send,
    ) -> Result<()> {
        let guard = self.requests.open_overtaking(message)?;
        let first_way = if saves_memory { Way::Replace } else { Way::Compare };
        let mut import = Import { documents: self, guard, staged: Vec::new(), seen: Vec::new(), first_way };
        let mut rows = reading.next().await?;
        while !rows.is_empty() {
            rows = tokio::try_join!(import.add(rows), reading.next())?.1;
        }
        if import.seen.is_empty() {
            return Ok(());
        }
        let Import { guard, seen, .. } = &mut import;
        announce(seen);
        let batch = self.manager.step_attaching(|manager, attachments| {
            manager.commit(&mut guard.request)?;
            attachments.seen_rows.append(seen);
            Ok(manager.request_batch())
        })?;
        self.manager.stored(batch).await
    }
}

impl Import<'_> {
    /// Rows that fail together are tried in halves, until the one at fault is found.
    async fn add(&mut self, rows: Vec<Noted>) -> Result<()> {
        let cache = &self.documents.shared.cache;
        let mut tries = vec![(Vec::from_iter(rows.into_iter().map(Arc::new)), self.first_way)];
        while let Some((mut rows, way)) = tries.pop() {
            // Edited fragments stay in memory until the commit, and new documents do not.
            let way = if cache.pinned() < cache.budget() / 2 { way } else { Way::Replace };
            let error = match self.attempt(&rows, way).await {
                Ok(()) => continue,
                Err(error @ Error { code: Code::LimitExceeded | Code::Conflict | Code::InvalidDocument, .. }) => error,
                Err(error) => return Err(error),
            };
            match (&rows[..], way) {
                ([_], Way::Compare) => tries.push((rows, Way::Replace)),
                // A limit counts as a row's own only if open transactions have no part in it.
                ([_], _) if self.guard.step(|manager, request| manager.overtake_writers(request))? => {
                    tries.push((rows, way))
                }
                ([_], _) if cache.pinned() > cache.budget() => return Err(error),
                ([row], _) => self.apply(vec![(row.clone(), Need::Nothing(Some(error.detail)))]).await?,
                _ => tries.extend([(rows.split_off(rows.len() / 2), way), (rows, way)]),
            }
        }
        Ok(())
    }

    async fn attempt(&mut self, rows: &[Arc<Noted>], way: Way) -> Result<()> {
        let Documents { shared, manager, .. } = self.documents;
        let (rows, context, snapshot) = (rows.to_vec(), manager.context.clone(), manager.snapshot());
        let (limits, memory) = (shared.settings.intake_limits(), shared.scheduler.most_loading_memory());
        let examine = move |budget: Budget| {
            let view = snapshot.view(&context, budget);
            let need = |row: &Noted| {
                let source = match read(row, &limits)? {
                    Ok(source) => source,
                    Err(problem) => return Ok(Need::Nothing(problem)),
                };
                if let Some(document) = view.whole(&row.key).filter(|_| way == Way::Compare) {
                    match Merge::new(&view, &document, &source) {
                        Ok(merge) if !merge.replaces_document() => return Ok(Need::Edit(merge.into())),
                        // A damaged document is mended by being replaced.
                        Ok(_) | Err(Fault::Damaged(_)) => {}
                        Err(fault) => return Err(fault.into()),
                    }
                }
                if source.text.len() > SMALL_BYTES {
                    return Ok(Need::Large(source));
                }
                let (mut loading, mut fragments) =
                    (Loading::new(context.clone(), &row.key, source, memory)?, Vec::new());
                while !loading.is_done() {
                    fragments.push(loading.next_batch(usize::MAX)?);
                }
                Ok(Need::Small(loading.identity().clone(), fragments))
            };
            rows.into_iter().map(|row| need(&row).map(|need| (row, need))).collect::<Result<Vec<_>>>()
        };
        self.apply(shared.scheduler.elsewhere(examine).await?).await
    }

    /// Nothing is changed if it fails.
    async fn apply(&mut self, needs: Vec<(Arc<Noted>, Need)>) -> Result<()> {
        let Documents { manager, requests, shared, .. } = self.documents;
        let (mut changes, mut staged, mut seen) = (Vec::new(), Vec::new(), Vec::new());
        for (row, need) in needs {
            let (change, problem) = match need {
                Need::Edit(merge) => (Change::Edit(merge), None),
                Need::Small(identity, fragments) => {
                    staged.push(StagedDocument::new(manager, identity.clone(), fragments)?);
                    (Change::Put(identity), None)
                }
                Need::Large(source) => {
                    staged.push(self.documents.stage(row.key.as_str().into(), source).await?);
                    (Change::Put(staged[staged.len() - 1].identity.clone()), None)
                }
                Need::Nothing(problem) => (Change::Delete, problem),
            };
            changes.push((row.key.clone(), change));
            seen.push(SeenRow { key: row.key.clone(), digest: row.digest.clone(), problem });
        }
        // New documents can leave memory once they are stored.
        if !staged.is_empty() && shared.cache.pinned() > shared.cache.budget() / 8 {
            manager.flush().await?;
        }
        requests.apply_part(&mut self.guard, move |view: &View| plan(view, &changes)).await?;
        self.staged.append(&mut staged);
        self.seen.append(&mut seen);
        Ok(())
    }
}

/// A row's document. If it has none, the reason, or no reason if the row is gone.
fn read(row: &Noted, limits: &intake::Limits) -> Result<Result<Source, Option<String>>> {
    let is_name = (1..=DOCUMENT_NAME_BYTES).contains(&row.key.len()) && !row.key.contains(char::is_control);
    Ok(Err(match (&row.text, row.bytes) {
        _ if row.digest.is_none() => None,
        _ if !is_name => Some(format!(
            "its key is no document's name, which has 1 to {DOCUMENT_NAME_BYTES} bytes and no control characters"
        )),
        (_, None) => Some("it is NULL".into()),
        (None, Some(bytes)) => Some(format!("it has {bytes} bytes, more than a document may (max_document_mb)")),
        (Some(text), _) => match intake::read(text.clone().into_bytes(), Some("utf-8"), limits) {
            Ok(source) => return Ok(Ok(source)),
            Err(intake::Error::Limit { detail }) => Some(detail),
            Err(intake::Error::Malformed { detail, line, column }) => {
                Some(format!("it is malformed at line {line}, column {column}: {detail}"))
            }
        },
    }))
}

fn plan(view: &View, changes: &[(String, Change)]) -> Result<Evaluated<()>> {
    let (mut all, mut updates) = (WriteSet::default(), 0);
    for (name, change) in changes {
        let (write_set, count) = match change {
            Change::Put(identity) => (WriteSet::put(view, identity)?, 1),
            Change::Delete => {
                let write_set = WriteSet::vacate(view, name)?;
                let count = usize::from(write_set.deletes());
                (write_set, count)
            }
            // What it collides with is not committed. The locks for this result roll that back, and it is tried again.
            Change::Edit(merge) => match merge.plan(view, None)? {
                Outcome::Changes(write_set, count) => (write_set, count),
                Outcome::Conflicts(_) => return Err(Code::Conflict.because(format!("{name:?} cannot be edited"))),
            },
        };
        all.extend(write_set);
        updates += count;
    }
    Ok(Evaluated::write((), all, updates))
}
