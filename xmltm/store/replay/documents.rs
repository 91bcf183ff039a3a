//! Taking a group of documents back to the oldest version that the history has of each.

use futures_util::TryStreamExt;
use rustc_hash::FxHashMap;
use sqlx::{query_as, query_scalar};
use tree::history::{Replay, StepId, Touched};
use tree::{RedoLog, Summary};

use super::survey::{Group, Kept};
use super::{HistoryCheck, Problems};
use crate::error::{Code, Result};
use crate::store::guide::guide_of;
use crate::store::recovery::identity;

const COMMITS_PER_READ: usize = 1024;

/// The DataGuides of the history. Only the one that was last asked for is in memory.
pub(super) struct Guides {
    /// The versions at which the guide was made anew, in order.
    ends: Vec<u64>,
    /// Its position among `ends`, or one after them for the present guide.
    loaded: Option<(usize, dataguide::Guide)>,
}

impl Guides {
    fn position(&self, version: u64) -> usize {
        self.ends.partition_point(|&end| end <= version)
    }
}

/// The rows of one commit.
struct Record {
    version: u64,
    touched: Touched,
    steps: FxHashMap<u32, Vec<u8>>,
}

/// A document on its way back. It is dropped at its first problem.
struct Going {
    kept: Kept,
    replay: Replay,
}

impl HistoryCheck<'_> {
    pub(super) async fn guides(&mut self) -> Result<Guides> {
        let ends = query_scalar::<_, i64>(self.store.sql.list_past_guides()).bind(self.collection);
        let ends = ends.bind(self.oldest as i64).fetch_all(&mut *self.snapshot).await?;
        let mut guides = Guides { ends: ends.into_iter().map(|end| end as u64).collect(), loaded: None };
        // A guide may serve only documents that no commit has changed, and must be readable all the same.
        for end in guides.ends.clone() {
            self.guide(&mut guides, end - 1).await?;
        }
        Ok(guides)
    }

    async fn guide<'g>(&mut self, guides: &'g mut Guides, version: u64) -> Result<&'g dataguide::Guide> {
        let position = guides.position(version);
        let guide = match guides.loaded.take().filter(|(loaded, _)| *loaded == position) {
            Some((_, guide)) => guide,
            None if position == guides.ends.len() => self.store.read_guide(self.snapshot, self.collection).await?,
            None => {
                let rows = query_as(self.store.sql.read_past_paths()).bind(self.collection).bind(version as i64);
                let named = |error| Code::Internal.because(format!("version {version}: {error}"));
                guide_of(rows.fetch_all(&mut *self.snapshot).await?).map_err(named)?
            }
        };
        Ok(&guides.loaded.insert((position, guide)).1)
    }

    pub(super) async fn replay(
        &mut self,
        group: Group,
        documents: &mut FxHashMap<u64, Kept>,
        guides: &mut Guides,
    ) -> Result<()> {
        let mut members = Vec::from_iter(group.documents.iter().filter_map(|id| documents.remove_entry(id)));
        // Both times the documents are put in the order of their guides, so that each of those is read once.
        members.sort_by_key(|(_, kept)| kept.until);
        let mut going = FxHashMap::default();
        for (id, kept) in members {
            going.extend(self.start(id, kept, guides).await?.map(|document| (id, document)));
        }

        let mut versions = group.commits.into_iter().flatten().rev().map(|version| version as i64).peekable();
        while versions.peek().is_some() && !going.is_empty() {
            let wanted = Vec::from_iter(versions.by_ref().take(COMMITS_PER_READ));
            let rows = query_as::<_, (i64, i32, Option<Vec<u8>>, Option<Vec<u8>>)>(self.store.sql.history_records());
            let mut rows = rows.bind(self.collection).bind(wanted).fetch(&mut *self.snapshot);
            let mut record: Option<Record> = None;
            while let Some((version, step, touched, undo)) = rows.try_next().await? {
                if let Some(touched) = touched {
                    let (version, steps) = (version as u64, FxHashMap::default());
                    let next = Record { version, touched: Touched::decode(&touched, version)?, steps };
                    record.replace(next).inspect(|later| later.undo(&mut going, &mut self.problems));
                }
                if let (Some(record), Some(undo)) = (&mut record, undo) {
                    record.steps.insert(step as u32, undo);
                }
            }
            record.inspect(|last| last.undo(&mut going, &mut self.problems));
        }

        let mut arrived = Vec::from_iter(going.into_values().filter(|document| document.replay.has_changed()));
        arrived.sort_by_key(|document| document.kept.replay);
        for Going { kept, replay } in arrived {
            let version = kept.replay.map_or(self.oldest, |(_, first)| first - 1);
            for problem in replay.verify(self.guide(guides, version).await?) {
                self.problems.add(format_args!("{:?} at version {version}: {problem}", kept.name));
            }
        }
        Ok(())
    }

    /// Reads a document as it last was. One that is gone has not been verified yet.
    async fn start(&mut self, id: u64, mut kept: Kept, guides: &mut Guides) -> Result<Option<Going>> {
        let identity = identity(id as i64, kept.name.clone(), kept.doctype.take())?;
        let mut rows = self.store.fragment_rows(self.snapshot, self.collection, id).await?;
        if let Some(last) = kept.until.map(|until| until - 1) {
            if guides.position(last) < guides.ends.len() {
                rows.iter_mut().for_each(|row| row.summary = Summary::everything());
            }
            let guide = self.guide(guides, last).await?;
            let found = tree::verify(guide, &RedoLog::default(), &identity, kept.bytes, rows.clone());
            if let Some(problem) = found.first() {
                self.problems.add(format_args!("{:?} at version {last}: {problem}", kept.name));
                return Ok(None);
            }
        }
        Ok(Some(Going { replay: Replay::new(identity, kept.revision, rows)?, kept }))
    }
}

impl Record {
    fn undo(&self, going: &mut FxHashMap<u64, Going>, problems: &mut Problems) {
        let step = |step: StepId| self.steps.get(&step.number).map(Vec::as_slice);
        for (id, _) in self.touched.documents() {
            let Some(document) = going.get_mut(&id).filter(|it| self.version > it.kept.forgotten) else { continue };
            if let Err(fault) = document.replay.undo(&self.touched, step) {
                problems.add(format_args!("commit {}: {:?}: {fault}", self.version, document.kept.name));
                going.remove(&id);
            }
        }
    }
}
