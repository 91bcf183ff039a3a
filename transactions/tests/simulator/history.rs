//! The history's tables, and past states that are made of them as in the server's `history/`.

use std::collections::BTreeMap;
use std::sync::Arc;

use tree::history::{Commit, Description, PastDocument, Record, Remains, StepId, Touched};
use tree::{Budget, Context, Recording, View};
use xmltm_transactions::{KeptCommit, Snapshot, Version};

use crate::database::Database;

#[derive(Default)]
pub struct History {
    /// The setting, which is stored with a batch.
    pub is_kept: bool,
    /// The oldest version that can be read. Nothing trims the rows before it.
    pub oldest: Version,
    commits: BTreeMap<u64, CommitRow>,
    /// The names of the documents that commits have deleted or replaced, by id.
    pub past_documents: BTreeMap<u64, Arc<str>>,
}

pub struct CommitRow {
    pub version: Version,
    pub changes: String,
    touched: Vec<u8>,
    steps: Vec<Vec<u8>>,
    gone: Vec<(u64, Arc<str>)>,
}

impl CommitRow {
    /// It may load fragments, so the tables must not be locked.
    pub fn new(KeptCommit { version, commit, .. }: &KeptCommit, context: &Arc<Context>) -> Result<CommitRow, String> {
        let Record { touched, steps, gone, differences } = commit.record(version.0);
        let commit = &commit.commit;
        let view = View::new(context.clone(), commit.after.clone(), None, Recording::Nothing, Budget::unlimited());
        let changes = commit
            .describe(&view, &differences)
            .as_ref()
            .map(Description::to_json)
            .map_err(|fault| format!("version {version} cannot be described: {fault}"))?;
        let gone = gone.iter().map(|document| (document.id, document.name.clone())).collect();
        Ok(CommitRow { version: *version, changes, touched, steps, gone })
    }
}

impl History {
    pub fn add(&mut self, row: CommitRow) {
        for (id, name) in row.gone.clone() {
            assert!(self.past_documents.insert(id, name).is_none(), "a document goes only once");
        }
        assert!(self.commits.insert(row.version.0, row).is_none(), "a version is stored only once");
    }

    pub fn versions(&self) -> Vec<Version> {
        self.commits.values().map(|row| row.version).collect()
    }

    pub fn step(&self, step: &StepId) -> Option<Vec<u8>> {
        self.commits.get(&step.version)?.steps.get(step.number as usize).cloned()
    }

    /// What the commits after one version and up to another have touched. Those of each run, which ends at a multiple
    /// of `run`, are made into a summary first.
    fn touched(&self, from: Version, to: Version, run: u64) -> Touched {
        let (mut all, mut summary) = (Touched::default(), Touched::default());
        for version in from.0 + 1..=to.0 {
            let touched = &self.commits[&version].touched;
            if run == 1 {
                all.add_later(touched, version).unwrap();
                continue;
            }
            summary.add_later(touched, version).unwrap();
            if version % run == 0 || version == to.0 {
                all.add_later(&std::mem::take(&mut summary).encode(version), version).unwrap();
            }
        }
        all
    }
}

impl Database {
    /// The collection at a version, unless the history does not have it.
    pub fn past(&self, present: &Snapshot, version: Version, run: u64, context: &Context) -> Option<Snapshot> {
        if version == present.version {
            return Some(present.clone());
        }
        let tables = self.0.lock().unwrap();
        if !(tables.history.oldest..present.version).contains(&version) {
            return None;
        }
        let touched = tables.history.touched(version, present.version, run);
        let documents: Vec<PastDocument> = touched.gone().filter_map(|id| tables.past_document(id)).collect();
        drop(tables);
        let remains = Remains { touched, documents, ..Remains::default() };
        Some(Snapshot { state: present.state.at(version.0, remains, context).unwrap(), version })
    }

    /// The commit that made a version.
    pub fn commit(&self, present: &Snapshot, version: Version, context: &Context) -> Option<Commit> {
        let after = self.past(present, version, 2, context)?;
        let before = self.past(present, Version(version.0 - 1), 2, context)?;
        let touched = self.0.lock().unwrap().history.touched(before.version, version, 1);
        Some(Commit::between(before.state, after.state, &touched))
    }
}
