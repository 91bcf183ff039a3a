//! Reading the commits from the oldest on, without their undo steps.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use futures_util::TryStreamExt;
use rustc_hash::FxHashMap;
use sqlx::{query_as, query_scalar};
use tree::history::{Description, Earlier, Touched};

use super::HistoryCheck;
use crate::error::Result;
use crate::timestamp::Timestamp;

/// The documents of one group have about this many bytes, unless one alone has more.
const GROUP_BYTES: u64 = 64 << 20;
/// What a document takes in memory beside its text.
const DOCUMENT_BYTES: u64 = 1024;

/// A document that some version of the history has.
pub(super) struct Kept {
    pub name: String,
    /// The revision, the size and the DOCTYPE in its row.
    pub revision: u64,
    pub bytes: u64,
    pub doctype: Option<String>,
    /// The commit that has deleted or replaced it.
    pub until: Option<u64>,
    /// Its past before this version is forgotten, and its text is erased from the commits up to `erased`.
    pub forgotten: u64,
    erased: u64,
    is_touched: bool,
    has_ended: bool,
    /// Its group, and the first of the commits that can be undone for it.
    pub replay: Option<(usize, u64)>,
}

#[derive(Default)]
pub(super) struct Group {
    pub documents: Vec<u64>,
    /// The commits that must be undone for them, in order.
    pub commits: Vec<RangeInclusive<u64>>,
    bytes: u64,
}

#[derive(Default)]
pub(super) struct Survey {
    pub documents: FxHashMap<u64, Kept>,
    pub groups: Vec<Group>,
    /// How many undo steps the commits list, without those that must have been erased.
    steps: u64,
}

type DocumentRow = (i64, String, i64, i64, Option<String>, Option<i64>, Option<i64>, Option<i64>);

impl Kept {
    fn of((id, name, revision, bytes, doctype, until, forgotten, erased): DocumentRow) -> (u64, Kept) {
        let kept = Kept {
            name,
            revision: revision as u64,
            bytes: bytes as u64,
            doctype,
            until: until.map(|until| until as u64),
            forgotten: forgotten.unwrap_or(0) as u64,
            erased: erased.unwrap_or(0) as u64,
            is_touched: false,
            has_ended: false,
            replay: None,
        };
        (id as u64, kept)
    }
}

impl HistoryCheck<'_> {
    pub(super) async fn survey(&mut self, mut last_time: Timestamp) -> Result<Survey> {
        let (sql, oldest) = (&self.store.sql, self.oldest as i64);
        let rows = query_as(sql.history_documents()).bind(self.collection).bind(oldest).fetch(&mut *self.snapshot);
        let mut survey = Survey { documents: rows.map_ok(Kept::of).try_collect().await?, ..Survey::default() };

        let commits = query_as::<_, (i64, Timestamp, String, Vec<u8>)>(sql.history_commits());
        let mut commits =
            commits.bind(self.collection).bind(oldest).bind(self.present as i64).fetch(&mut *self.snapshot);
        let gap = |first, last| format!("the commits from {first} to {last} are missing");
        let mut next = self.oldest + 1;
        while let Some((version, time, changes, touched)) = commits.try_next().await? {
            let version = version as u64;
            if version > next {
                self.problems.add(gap(next, version - 1));
            }
            if time < last_time {
                self.problems.add(format_args!("commit {version}: its time is before that of the version before it"));
            }
            if let Err(problem) = survey.add(version, &changes, &touched) {
                self.problems.add(format_args!("commit {version}: {problem}"));
            }
            (next, last_time) = (version + 1, time);
        }
        drop(commits);
        if next <= self.present {
            self.problems.add(gap(next, self.present));
        }
        if !self.problems.is_empty() {
            return Ok(survey);
        }

        for kept in survey.documents.values().filter(|kept| !kept.has_ended) {
            if let Some(until) = kept.until {
                self.problems.add(format_args!("commit {until}: it has not ended the past document {:?}", kept.name));
            }
        }
        let steps = query_scalar::<_, i64>(sql.count_history_steps()).bind(self.collection).bind(oldest);
        let spare = (steps.fetch_one(&mut *self.snapshot).await? as u64).saturating_sub(survey.steps);
        if spare > 0 {
            self.problems
                .add(format_args!("undo steps that no commit lists, or that should have been erased: {spare}"));
        }
        Ok(survey)
    }
}

impl Survey {
    fn add(&mut self, version: u64, changes: &str, touched: &[u8]) -> Result<(), String> {
        let touched = Touched::decode(touched, version).map_err(|fault| fault.to_string())?;
        let gone = BTreeSet::from_iter(touched.gone());
        for (id, earlier) in touched.documents() {
            let kept = self.documents.get_mut(&id).ok_or_else(|| format!("it names the missing document {id}"))?;
            let is_gone = gone.contains(&id);
            if kept.has_ended
                || is_gone != (kept.until == Some(version))
                || kept.is_touched && earlier == Earlier::Absent
            {
                return Err(format!("it does not agree with the others on when {:?} came and went", kept.name));
            }
            (kept.is_touched, kept.has_ended) = (true, is_gone);
            if let Earlier::Was { bytes, .. } = earlier
                && version > kept.forgotten
            {
                let size = bytes.max(kept.bytes).saturating_add(DOCUMENT_BYTES);
                let (group, _) = *kept.replay.get_or_insert_with(|| (join_group(&mut self.groups, id, size), version));
                match self.groups[group].commits.last_mut() {
                    Some(run) if *run.end() + 1 >= version => *run = *run.start()..=version,
                    _ => self.groups[group].commits.push(version..=version),
                }
            }
        }
        if touched.steps().any(|(_, step)| step.version != version) {
            return Err("it lists an undo step of another commit".into());
        }
        self.steps += touched.steps().filter(|(id, _)| version > self.documents[id].erased).count() as u64;
        self.compare_names(version, changes, &touched)
    }

    /// The changes must name the documents that the commit has touched, but for those that are forgotten.
    fn compare_names(&self, version: u64, changes: &str, touched: &Touched) -> Result<(), String> {
        let Description { changes, omissions } = Description::from_json(changes).map_err(|fault| fault.to_string())?;
        let named = changes.iter().map(|change| &change.document).chain(omissions.iter().map(|it| &it.document));
        let named = BTreeSet::from_iter(named.map(|name| &**name));
        let documents = || touched.documents().map(|(id, _)| &self.documents[&id]);
        if let Some(kept) = documents().find(|kept| version > kept.forgotten && !named.contains(&*kept.name)) {
            return Err(format!("its changes leave out the document {:?}", kept.name));
        }
        let allowed = BTreeSet::from_iter(documents().filter(|kept| version > kept.erased).map(|kept| &*kept.name));
        match named.difference(&allowed).next() {
            Some(name) => Err(format!("its changes name {name:?}, which it has not touched or which is forgotten")),
            None => Ok(()),
        }
    }
}

fn join_group(groups: &mut Vec<Group>, id: u64, bytes: u64) -> usize {
    if groups.last().is_none_or(|last| last.bytes.saturating_add(bytes) > GROUP_BYTES) {
        groups.push(Group::default());
    }
    let last = groups.len() - 1;
    groups[last].documents.push(id);
    groups[last].bytes += bytes;
    last
}
