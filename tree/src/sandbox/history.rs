//! The sandbox's history.

use std::collections::BTreeMap;

use super::Sandbox;
use crate::budget::Budget;
use crate::fragment::state::{Identity, State};
use crate::history::{Commit, NewCommit, PastDocument, Record, Remains, Replay, Touched};
use crate::model::fault::Fault;
use crate::view::{Recording, View};

#[derive(Default)]
pub(super) struct Log {
    /// That of version 1 is the first.
    pub records: Vec<Record>,
    /// The last one, as it was when it was new.
    pub latest: Option<NewCommit>,
}

impl Log {
    pub fn add(&mut self, commit: NewCommit) {
        self.records.push(commit.record(self.records.len() as u64 + 1));
        self.latest = Some(commit);
    }
}

impl Sandbox {
    /// Keeps the commits from now on. The present state is version 0.
    pub fn with_history(mut self) -> Sandbox {
        self.versions.keep_history(true);
        self
    }

    pub fn version(&self) -> u64 {
        self.rows.lock().log.records.len() as u64
    }

    /// The last commit as the writer gets it, with its record. It can be taken only once.
    pub fn take_latest_commit(&self) -> Option<(Commit, Record)> {
        let (version, latest) = (self.version(), self.rows.lock().log.latest.take()?);
        let record = latest.record(version);
        Some((latest.commit, record))
    }

    /// What the commits after one version and up to another have touched. Runs of `run` commits are summarized first.
    fn touched(&self, from: u64, to: u64, run: usize) -> Result<Touched, Fault> {
        let rows = self.rows.lock();
        let records = Vec::from_iter((1..).zip(&rows.log.records).take(to as usize).skip(from as usize));
        let mut all = Touched::default();
        for records in records.chunks(run) {
            let (mut summary, last) = (Touched::default(), records[records.len() - 1].0);
            records.iter().try_for_each(|(version, record)| summary.add_later(&record.touched, *version))?;
            all.add_later(&summary.encode(last), last)?;
        }
        Ok(all)
    }

    pub fn past(&self, version: u64) -> Result<State, Fault> {
        let touched = self.touched(version, self.version(), 1 + version as usize % 7)?;
        let rows = self.rows.lock();
        let gone = BTreeMap::from_iter(rows.log.records.iter().flat_map(|record| &record.gone).map(|it| (it.id, it)));
        let document = |id| {
            let Identity { name, doctype, .. } = &**gone[&id];
            let fragments = rows.fragments.range((id, 0)..(id + 1, 0)).map(|(key, row)| (key.1, row.0.clone(), row.1));
            let identity = Identity { id, name: name.clone(), doctype: doctype.clone() };
            PastDocument { identity, fragments: fragments.collect() }
        };
        let documents = touched.gone().map(document).collect();
        self.versions.committed().at(version, Remains { touched, documents, ..Remains::default() }, &self.context)
    }

    pub fn past_view(&self, version: u64) -> Result<View, Fault> {
        Ok(View::new(self.context.clone(), self.past(version)?, None, Recording::Nothing, Budget::unlimited()))
    }

    /// Takes a document back to a version by every undo step, and says what is wrong with it there. `harm` may change the
    /// bytes of each record first.
    pub fn replay(&self, name: &str, version: u64, mut harm: impl FnMut(&mut Vec<u8>)) -> Result<Vec<String>, Fault> {
        let document = self.versions.committed().document(name).expect("the document exists");
        let (Identity { id, name, doctype }, rows) = (&*document.identity, self.rows.lock());
        let identity = Identity { id: *id, name: name.clone(), doctype: doctype.clone() };
        let mut replay = Replay::new(identity, document.revision, rows.of_document(*id))?;
        for (position, record) in rows.log.records.iter().enumerate().skip(version as usize).rev() {
            let (mut touched, mut steps) = (record.touched.clone(), record.steps.clone());
            steps.iter_mut().chain([&mut touched]).for_each(&mut harm);
            let touched = Touched::decode(&touched, position as u64 + 1)?;
            replay.undo(&touched, |step| steps.get(step.number as usize).map(Vec::as_slice))?;
        }
        Ok(replay.verify(self.guide()))
    }

    /// The commit that made a version, from the history.
    pub fn past_commit(&self, version: u64) -> Result<Commit, Fault> {
        Ok(Commit::between(self.past(version - 1)?, self.past(version)?, &self.touched(version - 1, version, 1)?))
    }
}
